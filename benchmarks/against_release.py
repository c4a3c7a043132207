"""The speed of fits, collocation and a surrogate's use, against a release in the same run.

Arguments choose among the CASES. Each runs in a process of its own, on one thread, once with the
release and once with this checkout, and gives its seconds, its true error and its estimate.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import hvrecovery as hv
from real_responses import REAL
from timing import best_of, table, timed

RELEASE = "f51f8f3"
ROOT = Path(__file__).resolve().parents[1]


def affine(**options):
    from hvrecovery.pde.builtin import affine

    return partial(affine, **options)


def main_job(samples=644, seeds=3):
    problem = affine(mesh=32 if samples == 644 else 16)
    runs = [
        hv.recover(problem, samples=samples, seed=seed, test_samples=500) for seed in range(seeds)
    ]
    rows = [(s.info["seconds"]["recovery"], s.test_error, s.error_estimate) for s in runs]
    return np.median(rows, axis=0)


def scalars(points, count):
    """Smooth responses of four kinds, each to its own mixture of the inputs."""
    random = np.random.default_rng(1)
    kinds = [np.exp, np.cos, lambda t: 1 / (2.5 + t), lambda t: np.sqrt(1 + t**2)]
    weights = [random.permutation(10) + 1.0 for _ in range(count)]
    return {f"q{k}": kinds[k % 4](points @ weights[k] ** -1.5) for k in range(count)}


def fitted_scalars(count, together):
    """The errors are those of the first 20."""
    points, fresh = np.split(np.random.default_rng(0).uniform(-1, 1, (2100, 10)), [100])
    values, truth = scalars(points, count), scalars(fresh, count)
    fit = partial(hv.fit, points, inputs=[hv.Uniform(-1, 1)] * 10)
    fit(values["q0"])  # which loads what is imported late
    if together:
        seconds, s = timed(lambda: fit(values).outputs)
    else:
        seconds, s = timed(lambda: {name: fit(each) for name, each in values.items()})
    errors = [np.std(s[k](fresh) - truth[k]) / np.std(truth[k]) for k in list(values)[:20]]
    estimates = [s[k].error_vs_std for k in list(values)[:20]]
    return seconds / count, *np.exp(np.log([errors, estimates]).mean(axis=1))


def real_fits(own_points):
    """The geometric means over the real responses that need no simulator."""
    rows = []
    for response in [each for each in REAL.values() if not each.needs]:
        for _ in range(1 + (not rows)):  # the first loads what is imported late
            if own_points:
                model = hv.Model(lambda y: response.solve(y[None])[0], response.laws)
                s = hv.recover(model, samples=response.samples)
                seconds = s.info["seconds"]["recovery"] + s.info["seconds"].get("other", 0)
            else:
                points = response.draw(response.samples, 0)
                values, axes = response.solve(points), response.axes or None
                seconds, s = timed(lambda: hv.fit(points, values, inputs=response.laws, axes=axes))
        fresh, truth = response.test_set()
        error = np.linalg.norm(s(fresh) - truth) / np.linalg.norm(truth - truth.mean(axis=0))
        rows.append((seconds, error, s.error_vs_std))
    print("seconds:", *(f"{row[0]:.2f}" for row in rows), file=sys.stderr)
    return np.exp(np.log(rows).mean(axis=0))


def collocation(samples):
    """The time outside the solves."""
    spent, s = timed(
        lambda: hv.collocate(affine(mesh=32), adaptive=True, samples=samples, test_samples=200)
    )
    solving = sum(s.info["seconds"][phase] for phase in ("setup", "sampling", "testing"))
    print(
        f"{samples} points: the solves took {s.info['seconds']['sampling']:.1f} s", file=sys.stderr
    )
    return spent - solving, s.test_error, s.error_estimate


def one_point():
    s = hv.recover(affine(mesh=32), samples=644)
    points = np.random.default_rng(0).uniform(-1, 1, (500, 100))
    print(f"one point: {s.terms} terms", file=sys.stderr)
    return best_of(3, lambda: [s(point) for point in points])[0] / len(points), None, None


def wave_runs(values):
    random = np.random.default_rng(0)
    points = random.uniform(-1, 1, (100, 30))
    modes = np.sin(np.outer(np.arange(1, 61), np.linspace(0, np.pi, values + 2)[1:-1]))
    return points, np.hstack([points, points**2]) / np.arange(1, 61) @ modes


def quantile_maps(values):
    """The error is against the sorted draws at some nodes, over their standard deviation."""
    points, snapshots = wave_runs(values)
    s = hv.fit(points, snapshots, inputs=[hv.Uniform(-1, 1)] * 30, solver="adaptive")
    seconds, maps = timed(lambda: s.quantile([0.05, 0.5, 0.95]))
    some = slice(0, values, values // 50)
    few = hv.fit(points, snapshots[:, some], inputs=s.inputs, solver="adaptive")
    draws = few.draw(2**14)
    misses = (maps[:, some] - np.quantile(draws, [0.05, 0.5, 0.95], axis=0)) / draws.std(axis=0)
    return seconds, np.abs(misses).max(), None


def field_surrogate(values=100_000):
    """Of a wave with 30 inputs."""
    points, snapshots = wave_runs(values)
    return hv.fit(points, snapshots, inputs=[hv.Uniform(-1, 1)] * 30, solver="adaptive")


def one_quantile():
    s = field_surrogate()
    return timed(lambda: s.quantile(0.99))[0], None, None


CASES = {
    "one-quantile": one_quantile,
    "main-job": main_job,
    "real-fit": partial(real_fits, own_points=False),
    "real-recover": partial(real_fits, own_points=True),
    "one-scalar": partial(fitted_scalars, 8, together=False),
    "200-scalars": partial(fitted_scalars, 200, together=True),
    "6440-samples": partial(main_job, 6440, seeds=1),
    "collocation-2000": partial(collocation, 2000),
    "collocation-20000": partial(collocation, 20_000),
    "one-point": one_point,
    "quantiles-100000": partial(quantile_maps, 100_000),
    "quantiles-1000000": partial(quantile_maps, 1_000_000),
}


def measured(case, package):
    environment = {**os.environ, "PYTHONPATH": str(package), "OMP_NUM_THREADS": "1"}
    words = [sys.executable, __file__, "measure", case]
    return json.loads(subprocess.check_output(words, env=environment).splitlines()[-1])


def of_the_release(case):
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE, "hvrecovery"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
        return measured(case, release)


def compare(cases):
    row = table("Case", "Version", "Seconds", "Speed-up", "Error", "Estimate", "Peak GB")
    for case in cases:
        before, now = of_the_release(case), measured(case, ROOT)
        row(case, RELEASE, before[0], "", *before[1:])
        row("", "this", now[0], before[0] / now[0], *now[1:])


if sys.argv[1:2] == ["measure"]:
    warnings.simplefilter("ignore")
    figures = [value and float(value) for value in CASES[sys.argv[2]]()]
    print(json.dumps([*figures, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]))
elif __name__ == "__main__":
    compare(sys.argv[1:] or CASES)
