"""What derivatives gain, what they cost, and whether they and the error estimate can be believed.

`benchmarks/run derivatives [accuracy] [cost] [honesty] [check]` runs those parts, or all.
"""

import itertools
import runpy
import sys
import warnings
from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx, grad, inner

import hvrecovery as hv
from hvrecovery.inputs.designs import design_points, random_points
from hvrecovery.pde.builtin.inclusions import inclusions
from hvrecovery.pde.builtin.karhunen_loeve import affine, log_kl
from hvrecovery.sampling.sampler import Sampler
from responses import LAWS, RESPONSES, Case
from timing import table, timed

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
SOLVES = 60
SEEDS = range(5)
SMALL = 1e-7  # errors below this count as equal


def navier_stokes(comm, *, mesh=12):
    """Steady flow along a channel at a Reynolds number of about 100, past five porous blocks.

    The nine inputs are the viscosity, the inflow's speed and skew, a jet, and the blocks' drag.
    """
    domain = fd.RectangleMesh(3 * mesh, mesh, 3, 1, comm=comm)
    velocities = fd.VectorFunctionSpace(domain, "CG", 2, name="velocity")
    W = velocities * fd.FunctionSpace(domain, "CG", 1, name="pressure")
    w = fd.Function(W)
    (u, p), (v, q), x = fd.split(w), fd.TestFunctions(W), fd.SpatialCoordinate(domain)
    y = hv.Parameters(
        viscosity=hv.LogNormal(mean=0.01, std=0.002),
        speed=hv.Normal(1, 0.1),
        skew=hv.Uniform(-0.5, 0.5),
        jet=hv.Uniform(0, 0.3),
        drag=[hv.Uniform(2, 20)] * 5,
    )
    centres = [(0.5 + 0.45 * k, (0.3, 0.7)[k % 2]) for k in range(5)]
    blocks = [fd.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / 0.15**2) for a, b in centres]
    drag = sum(y["drag"][k] * block for k, block in enumerate(blocks))
    F = y["viscosity"] * inner(grad(u), grad(v)) + inner(dot(grad(u), u) + drag * u, v)
    F = (F - p * div(v) - q * div(u)) * dx(degree=5)
    profile = 6 * y["speed"] * x[1] * (1 - x[1]) * (1 + y["skew"] * (2 * x[1] - 1))
    jet = y["jet"] * fd.exp(-(((x[0] - 1) / 0.15) ** 2))
    bcs = [
        fd.DirichletBC(W.sub(0), fd.as_vector([profile, 0]), 1),
        fd.DirichletBC(W.sub(0), fd.as_vector([0, jet]), 3),
        fd.DirichletBC(W.sub(0), 0, 4),
    ]
    return hv.Problem(F, w, y, bcs=bcs, norm=["H1", "L2"], outputs={"drop": p * fd.ds(1)})


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["problem"]


def accuracy():
    problems = {
        "inclusions": partial(inclusions, mesh=40),
        "nonlinear_diffusion.py": example("nonlinear_diffusion"),
        "Navier-Stokes": navier_stokes,
        "log-kl": partial(log_kl, mesh=28),
        "affine, 100 inputs": partial(affine, mesh=16),
    }
    row = table("Problem", "Without", "With", "Ratio", "Estimate over test error", "Fit, s")
    for name, problem in problems.items():
        solve = partial(hv.recover, problem, samples=SOLVES, test_samples=100)
        without = np.median([solve(seed=seed).test_error for seed in SEEDS])
        runs = [solve(seed=seed, derivatives=True) for seed in SEEDS]
        error = np.median([s.test_error for s in runs])
        honesty = np.median([s.error_vs_std / s.test_error_vs_std for s in runs])
        seconds = np.median([s.info["seconds"]["recovery"] for s in runs])
        row(name, without, error, without / error, honesty, seconds)


def cost():
    problems = {"log-kl, 128²": partial(log_kl, mesh=128), "Navier-Stokes": navier_stokes}
    row = table("Problem", "Inputs", "Plain, ms", "With all, ms", "Ratio", "Off differences by")
    for name, problem in problems.items():
        sampler = Sampler(problem, fd.COMM_SELF)
        columns = range(len(sampler.inputs))
        points = random_points(sampler.inputs, 5)
        sampler.prepare(SOLVES, columns)
        turns = [  # in turn, so that a slow moment of the machine does not fall on one side
            [timed(partial(sampler.solve, points, columns=each))[0] for each in ((), columns)]
            for _ in range(6)
        ]
        plain, both = 1e3 * np.min(turns, axis=0) / len(points)
        row(name, len(columns), plain, both, both / plain, off_differences(sampler, points[0]))


def off_differences(sampler, point):
    """The worst output's relative distance of its tangents from central differences."""
    steps = np.diag(1e-3 * sampler.inputs.centre_and_step()[1])
    tangents = sampler.solve(point[None], columns=range(len(point))).tangents
    above, below = (sampler.solve(point + sign * steps).outputs for sign in (1, -1))
    return max(
        (each.combine(2 * steps) - (above[name] - below[name])).norm()
        / each.combine(2 * steps).norm()
        for name, each in tangents.items()
    )


def runs_of(case, design, samples, seed):
    """Points, values and derivatives, by central differences, of a response."""
    inputs = hv.Inputs.of(case.laws)
    points = design_points(inputs, samples, design=design, seed=seed)
    steps = np.diag(1e-6 * inputs.centre_and_step()[1])
    slopes = [(case(points + step) - case(points - step)) / (2 * step.sum()) for step in steps]
    return points, case(points), np.stack(slopes, axis=1)


def cases():
    """Each response under each kind of law, with 20 to 100 solves, and every fourth weighted."""
    for seed, names in enumerate(itertools.product(RESPONSES, LAWS)):
        case = Case(*names)
        design = "weighted" if seed % 4 == 3 else "random"
        samples = (40, 20, 100)[seed % 3] if len(case.laws) < 20 else 40
        options = {"inputs": case.laws, "design": design, "log": case.response.log, "seed": seed}
        yield (*names, design, samples), case, runs_of(case, design, samples, seed), options


def honesty():
    """The responses of the honesty benchmark, with and without their derivatives."""
    runs = {"Without": [], "With": []}
    misses = table("Run that misses", "Estimate", "True error")
    for label, case, (points, values, slopes), options in cases():
        for kind, given in zip(runs, (None, slopes), strict=True):
            s = hv.fit(points, values, derivatives=given, check=False, **options)
            estimate, true = max(s.error_vs_std, SMALL), max(case.error_of(s), SMALL)
            runs[kind].append((estimate, true))
            if kind == "With" and not 1 / 3 <= estimate / true <= 5:
                misses(label, float(estimate), float(true))
    estimates, errors = np.transpose(list(runs.values()))
    row = table(f"Of {len(errors)} runs", *runs)
    row("True error within 3 times the estimate", *np.sum(errors <= 3 * estimates, axis=0))
    row("Estimate within 5 times the true error", *np.sum(estimates <= 5 * errors, axis=0))
    row("Median of estimate over true error", *np.median(estimates / errors, axis=0))
    row("Median true error", *np.median(errors, axis=0))
    row("Over 1.5 times the other's true error", *np.sum(errors > 1.5 * errors[:, ::-1], axis=0))


def check():
    """How often derivatives are refused: right ones, and with a fault in the strongest input."""

    def spoiled(slopes, factor, swap):
        strongest, *_, weakest = np.argsort(-np.sum(slopes**2, axis=(0, *range(2, slopes.ndim))))
        slopes = slopes.copy()
        slopes[:, strongest] *= factor
        if swap:
            slopes[:, [strongest, weakest]] = slopes[:, [weakest, strongest]]
        return slopes

    faults = {"None": (1, False), "Sign": (-1, False), "× 1000": (1e3, False), "Swap": (1, True)}
    outcomes = {"Below 10%": [], "10% to 40%": [], "Above 40%": []}
    for _, _, (points, values, slopes), options in cases():
        refused = []
        for fault in faults.values():
            try:
                hv.fit(points, values, derivatives=spoiled(slopes, *fault), order=1, **options)
                refused.append(False)
            except hv.InputError as error:
                refused.append("disagree with the values" in str(error))
        error = hv.fit(points, values, check=False, **options).error_vs_std
        list(outcomes.values())[np.searchsorted([0.1, 0.4], error)].append(refused)
    row = table("Error of the values' own fit", "Runs", *faults)
    for label, refused in outcomes.items():
        row(label, len(refused), *np.sum(refused, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hv.AccuracyWarning)
    parts = {each.__name__: each for each in (accuracy, cost, honesty, check)}
    for part in sys.argv[1:] or parts:
        parts[part]()
