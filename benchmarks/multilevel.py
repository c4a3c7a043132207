"""Several meshes against the finest alone, and whether the estimates hold.

`benchmarks/run multilevel PART` runs one of these:

- `square [SEED]`: the solves' time on the affine and the log-KL problem, at the same true error.
- `cube`: the whole run on the 3-D problem of `large_run`, at the error of 200 fine solves.
- `honesty [SEED]`: estimates against true errors, on the responses of `honesty`. It times nothing.
- `meshes`: the mesh's estimated error against a manufactured solution's. It times nothing.
- `means`: the standard errors of multilevel Monte Carlo against true errors. It times nothing.
"""

import itertools
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from honesty import SMALL, TOLERANCES, count
from scipy.special import ndtr

import hvrecovery as hv
from responses import LAWS, RESPONSES, Case
from timing import table

MESHES = (16, 32, 64, 128)
COUNTS = ([100, 40, 15], [200, 50, 12], [400, 100, 30], [60, 30, 20])
SEQUENCES = ((5, 10, 20), (7, 11, 17), (6, 10, 25), (11, 16, 22), (6, 12, 18), (9, 13, 26))
COSTS = (0.01, 0.08, 0.64)


def square(seed=0):
    row = table(
        *("Problem", "True error", "Estimate", "Solves by mesh", "Their time, s"),
        *("Fine solves alone", "Their time, s", "Ratio", "Set-up and fits, s", "Alone, s"),
    )
    cases = (hv.builtin.affine, 0.01, (280, 200, 140)), (hv.builtin.log_kl, 0.15, (480, 340, 240))
    for problem, tolerance, sizes in cases:
        models = [partial(problem, mesh=mesh) for mesh in MESHES]
        options = {"seed": seed, "test_samples": 150}
        s = hv.multilevel(models, tolerance=tolerance, **options)
        with tempfile.TemporaryDirectory() as store:
            plain = [hv.recover(models[-1], samples=n, store=store, **options) for n in sizes]
        # The solves that the default fit needs for the same true error, by a power law.
        errors = [each.test_error_vs_std for each in plain]
        line = np.polyfit(np.log(errors), np.log(sizes), 1)
        needed = float(np.exp(np.polyval(line, np.log(s.test_error_vs_std))))
        ours, theirs = s.info["seconds"], plain[0].info["seconds"]
        alone = needed * theirs["sampling"] / sizes[0]
        row(
            *(problem.__name__, s.test_error_vs_std, s.error_vs_std, solves_by_level(s)),
            *(ours["sampling"], round(needed), alone, ours["sampling"] / alone),
            ours["setup"] + ours["recovery"],
            theirs["setup"] + plain[1].info["seconds"]["recovery"],
        )


def solves_by_level(s):
    return ", ".join(str(level["samples"]) for level in s.info["multilevel"])


def cube(tolerance=None):
    """Given the default fit's true error from an earlier call, this skips that fit."""
    from large_run import SAMPLES, problem

    def run(label, method):
        wall, processor = time.perf_counter(), time.process_time()
        s = method(test_samples=20)
        testing = s.info["seconds"]["testing"]
        wall = time.perf_counter() - wall
        processor = (time.process_time() - processor) * (1 - testing / wall)
        phases = ", ".join(f"{phase} {spent:.1f}" for phase, spent in s.info["seconds"].items())
        solves = solves_by_level(s) if "multilevel" in s.info else SAMPLES
        row(label, s.test_error_vs_std, s.error_vs_std, solves, wall - testing, processor, phases)
        return s.test_error_vs_std

    row = table("Run", "True error", "Estimate", "Solves", "Wall, s", "Processor, s", "By phase")
    tolerance = tolerance or run("one mesh", partial(hv.recover, problem, samples=SAMPLES))
    models = [partial(problem, mesh=mesh) for mesh in (8, 16, 31, 62)]
    run("four meshes", partial(hv.multilevel, models, tolerance=tolerance))


class Discretised(Case):
    """A response whose arguments are shifted and stretched by an error that falls as h²."""

    def __init__(self, response, laws, h):
        super().__init__(response, laws)
        self._error = h**2

    def _arguments(self, points):
        return [x + self._error * (0.1 * x + 0.15) for x in super()._arguments(points)]

    def model(self):
        return hv.Model(lambda y: hv.Output(self(y[None])[0], log=self.response.log), self.laws)


def on_three_levels(response, laws, **options):
    """The result, and its true error."""
    cases = [Discretised(response, laws, h) for h in (1, 0.5, 0.25)]
    s = hv.multilevel([case.model() for case in cases], costs=COSTS, **options)
    return s, max(cases[-1].error_of(s), SMALL)


def honesty(first=0):
    misses = table("Run that misses", "Estimate", "True error")
    runs = []
    cases = zip(itertools.product(RESPONSES, LAWS), itertools.cycle(COUNTS))
    for seed, ((response, laws), counts) in enumerate(cases, first):
        design = "weighted" if seed % 3 == 2 else "random"
        s, true = on_three_levels(response, laws, samples=counts, seed=seed, design=design)
        estimate = max(s.error_vs_std, SMALL)
        runs.append(estimate / true)
        if not 1 / 3 <= runs[-1] <= 5:
            misses((response, laws, design, counts, seed), float(estimate), float(true))
    met = []
    for seed, (response, laws) in enumerate(itertools.product(TOLERANCES, LAWS), first):
        tolerance = TOLERANCES[response]
        s, true = on_three_levels(response, laws, tolerance=tolerance, samples=900, seed=seed)
        if s.info["stopped_by"] == "tolerance":
            met.append(true <= 2 * tolerance)
            if not met[-1]:
                misses((response, laws, solves_by_level(s), seed), s.error_vs_std, float(true))
    row = table("", "Runs")
    row("True error within 3 times the estimate", count(ratio >= 1 / 3 for ratio in runs))
    row("Estimate within 5 times the true error", count(ratio <= 5 for ratio in runs))
    row("Median of estimate over true error", float(np.median(runs)))
    row("Tolerance truly met within a factor of 2, where it ended the run", count(met))


def meshes():
    from firedrake import UnitSquareMesh

    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from levels import manufactured, on_meshes, true_mesh_errors

    def skewed(cells, _, comm):
        mesh = UnitSquareMesh(cells, cells, comm=comm, diagonal=("left", "right")[cells % 2])
        nodes = mesh.coordinates.dat.data
        is_inside = (np.abs(nodes - 0.5) < 0.499).all(axis=1)
        shifts = np.random.default_rng(cells).uniform(-0.2, 0.2, nodes.shape) / cells
        nodes[is_inside] += shifts[is_inside]
        return mesh

    domains = {
        "regular triangles": UnitSquareMesh,
        "skewed triangles": skewed,
        "squares": partial(UnitSquareMesh, quadrilateral=True),
    }
    row = table("Cells", "Degree", "Norm", "mesh_error over the truth", "mesh_error_vs_std")
    for (name, domain), degree, norm in itertools.product(domains.items(), (1, 2), ("H10", "L2")):
        ratios = []
        for sizes in SEQUENCES:
            models = on_meshes(manufactured, *sizes, degree=degree, norm=norm, domain=domain)
            s = hv.multilevel(models, costs=(1, 1, 1))
            ratios.append(np.divide([s.mesh_error, s.mesh_error_vs_std], true_mesh_errors(s, norm)))
        ranges = (f"{min(each):.2f} to {max(each):.2f}" for each in np.transpose(ratios))
        row(name, degree, norm, *ranges)


def means(runs=40):
    """The responses' exact means are known on every level."""

    def level(h):
        def solve(y):
            x = y[0] + h**2 * (0.3 + 0.2 * y[1])
            return {"exponential": np.exp(x / 2), "kink": abs(x), "event": float(x > 1)}

        return hv.Model(solve, [hv.Normal(0, 1)] * 2)

    centre, spread = 0.3 / 16, np.hypot(1, 0.2 / 16)
    z = centre / spread
    exact = {
        "exponential": np.exp(centre / 2 + spread**2 / 8),
        "kink": spread * np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) + centre * (2 * ndtr(z) - 1),
        "event": ndtr((centre - 1) / spread),
    }
    scores = {name: [] for name in exact}
    for seed in range(runs):
        models = [level(h) for h in (1, 0.5, 0.25)]
        m = hv.multilevel(models, method="mc", tolerance=0.03, costs=(1, 30, 900), seed=seed)
        for name, mean in exact.items():
            scores[name].append(abs(m[name].mean() - mean) / m[name].standard_error())
    row = table("Response", "Error over standard error, root mean square", "Within two")
    for name, each in scores.items():
        row(name, float(np.sqrt(np.mean(np.square(each)))), count(score <= 2 for score in each))


if __name__ == "__main__":
    part, *numbers = sys.argv[1:] or ["square"]
    parts = {"square": square, "cube": cube, "honesty": honesty, "meshes": meshes, "means": means}
    with warnings.catch_warnings(action="ignore", category=hv.AccuracyWarning):
        parts[part](*(int(word) if word.isdigit() else float(word) for word in numbers))
