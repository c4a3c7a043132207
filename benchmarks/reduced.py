"""Reduced models: accuracy for each solve, honesty, and speed.

Arguments choose among the PARTS.
"""

import sys
import warnings
from functools import partial
from unittest.mock import patch

import firedrake as fd
import numpy as np

import hvrecovery as hv
from hvrecovery.inputs.designs import Stream, random_points
from hvrecovery.pde.builtin import affine, inclusions, log_kl
from large_run import problem as cube
from timing import best_of, table, timed


def rough(comm):
    """exp(S), where S has variance 1 and 100 slowly falling terms."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(40, 40, comm=comm), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    field = hv.random_field(V.mesh(), terms=100, length=0.3)
    y = hv.Parameters(xi=field.laws)
    k = fd.exp(field(y["xi"]) / np.sqrt(field.captured))
    F = (k * fd.inner(fd.grad(u), fd.grad(v)) - v) * fd.dx
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), norm="H10")


def normal(comm):
    """Six normal inputs in an exponent, whose tails hold much of the error."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(24, 24, comm=comm), "CG", 1)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    y = hv.Parameters(y=[hv.Normal(0, 1)] * 6)
    waves = (fd.cos(fd.pi * (1 + j // 2) * x[j % 2]) * y["y"][j] / (1 + j) for j in range(6))
    F = (fd.exp(sum(waves)) * fd.inner(fd.grad(u), fd.grad(v)) - v) * fd.dx(degree=2)
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), norm="H10")


def accuracy(cases, seeds=5):
    row = table(
        "Problem", "Solves", "Median test error", "Estimate over it", "From ⅓ to 5", "Terms"
    )
    for name, problem, samples in cases:
        options = {"samples": samples, "test_samples": 500, "draws": 512}
        runs = [hv.reduce(problem, seed=seed, **options) for seed in range(seeds)]
        ratios = [r.error_vs_std / r.test_error_vs_std for r in runs]
        terms = runs[0].info["reduced"]["terms"]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        held = f"{sum(1 / 3 <= ratio <= 5 for ratio in ratios)} of {seeds}"
        row(name, samples, np.median([r.test_error for r in runs]), spread, held, str(terms))


def on_rough():
    accuracy([("rough", rough, 350)])
    fits = [hv.recover(rough, samples=350, seed=seed, test_samples=500) for seed in range(5)]
    print(f"The default fit: {np.median([s.test_error for s in fits]):.2g}")


def beside_quadrature():
    """Linear problems with long expansions, reduced as nonlinear ones are."""
    row = table("Problem", "By", "Test error", "Seconds", "A reduced solve, ms")
    for name, problem in (("rough", rough), ("3-D", partial(cube, mesh=16))):
        for by in ("expansion", "quadrature"):
            with patch.object(hv.Problem, "is_linear_system", return_value=by == "expansion"):
                r = hv.reduce(problem, samples=140, derivatives=False, test_samples=100, draws=1024)
            times = r.info["seconds"]["reduction"], 1e3 * r.info["reduced"]["seconds_per_solve"]
            row(name, by, r.test_error_vs_std, *times)


def solve_times():
    row = table("Cells", "Full solve, ms", "Reduced, ms", "In a batch, ms", "With its field, ms")
    for mesh in (64, 192):
        r = hv.reduce(partial(log_kl, mesh=mesh), tolerance=1e-3, draws=256)
        points = random_points(r.inputs, 200, stream=Stream.TEST)
        full = r.info["seconds"]["sampling"] / r.info["samples"]
        tasks = (
            lambda r=r, points=points: [r.approximation.response(point[None]) for point in points],
            partial(r.approximation.response, points),
            partial(r, points),
        )
        row(f"{mesh}²", 1e3 * full, *(1e3 * best_of(3, task)[0] / len(points) for task in tasks))


def time_to(problem, mesh, tolerance, coarse_mesh, counts, timed_count):
    """The default fit's time is extrapolated, in its favour.

    Its solves follow from its errors at two `counts` on the coarse mesh, where errors are no
    greater. Its time is taken to grow in proportion from `timed_count` solves, though a fit's
    grows faster.
    """
    fine, coarse = partial(problem, mesh=mesh), partial(problem, mesh=coarse_mesh)
    errors = [
        hv.recover(coarse, samples=count, test_samples=500).test_error_vs_std for count in counts
    ]
    rate = np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0])
    solves = counts[1] * (errors[1] / tolerance) ** (1 / rate)
    hv.reduce(coarse, samples=10, draws=64)  # which compiles
    spent = hv.recover(fine, samples=timed_count).info["seconds"]
    fit = spent["setup"] + (spent["sampling"] + spent["recovery"]) * solves / timed_count
    print("The default fit:", errors, spent, flush=True)

    seconds, r = timed(lambda: hv.reduce(fine, tolerance=tolerance, samples=1000, test_samples=50))
    seconds -= r.info["seconds"]["testing"]
    print("The reduced model:", r.info["seconds"], r.info["reduced"])
    row = table("Solves", "Seconds", "Estimate", "Test", "Default fit's solves", "Seconds", "Ratio")
    reached = r.error_vs_std, r.test_error_vs_std
    row(r.info["samples"], seconds, *reached, round(solves), fit, fit / seconds)


PARTS = {
    "accuracy": partial(
        accuracy,
        [
            ("affine", partial(affine, mesh=16), 60),
            ("log-KL", partial(log_kl, mesh=28), 180),
            ("inclusions", partial(inclusions, mesh=40, fitted=False), 180),
        ],
    ),
    "normal": partial(accuracy, [("normal", normal, count) for count in (15, 40, 100)], 10),
    "rough": on_rough,
    "quadrature": beside_quadrature,
    "solves": solve_times,
    "log-kl": partial(time_to, log_kl, 192, 0.05, 48, (100, 400), 400),
    "cube": partial(time_to, cube, 62, 1e-3, 20, (400, 1200), 120),
}

warnings.simplefilter("ignore")
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
