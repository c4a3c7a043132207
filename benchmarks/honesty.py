"""Whether the error estimate, the tolerance and the Sobol intervals hold. This times nothing.

`benchmarks/run honesty [SEED]` makes about 500 fits, on all cores, and lists those that miss.
"""

import itertools
import sys
import warnings
from multiprocessing import Pool

import numpy as np

import hvrecovery as hv
from real_responses import REAL
from responses import LAWS, RESPONSES, Case, RealCase
from timing import table

DESIGNS = ("random", None)
SIZES = (50, 100, 200, 100, 400, 50, 200, 100, 800)
SMALL = 1e-7  # errors below this count as equal
TOLERANCES = {"beam": 1e-3, "sine": 0.02, "tanh": 0.03, "exponential": 0.02, "diffusion": 0.05}


def recovered(case, **options):
    def solve(y):
        value = case(y[None])[0]
        norm = None if times is None else np.ones(value.size)  # in which the truth is measured
        return hv.Output(value, log=case.response.log or None, times=times, norm=norm)

    times = next(iter(case.real.axes.values()), None) if isinstance(case, RealCase) else None

    with warnings.catch_warnings(action="ignore", category=hv.AccuracyWarning):
        return hv.recover(hv.Model(solve, case.laws), **options)


def trial(response, laws, design, samples, seed):
    """The figures of one run."""
    case = Case(response, laws) if laws else RealCase(response)
    s = recovered(case, design=design, samples=samples, seed=seed)
    sobol, indices = s.sobol(), case.total_indices()
    low, high = sobol.interval(sobol.total).T
    slack = case.slack[0] * indices + case.slack[1]
    return {
        "run": (response, laws, design, samples, seed),
        "estimate": max(s.error_vs_std, SMALL),
        "true": max(case.error_of(s), SMALL),
        "std": np.linalg.norm(s.std()) / case.std,
        "covered": np.all((low <= indices + slack) & (indices - slack <= high)),
        "warned": bool(s.info["warnings"]),
        "winner": s.approximation.response.kind,
    }


def to_tolerance(response, laws, design, seed):
    """The true error over the tolerance, or None if the budget ended the run."""
    case, tolerance = Case(response, laws), TOLERANCES[response]
    s = recovered(case, design=design, tolerance=tolerance, samples=500, seed=seed)
    return case.error_of(s) / tolerance if s.info["stopped_by"] == "tolerance" else None


def sine(design, seed):
    case = Case("sine", "normal")
    return case.error_of(recovered(case, design=design, samples=100, seed=seed))


def count(flags):
    flags = list(flags)
    return f"{sum(flags)} of {len(flags)}"


def report(runs, stops, sines):
    def each(figure):
        return [figure([run for run in runs if run["run"][2] == design]) for design in DESIGNS]

    row = table("", "Random points", "The default's points")
    checks = {
        "True error within 3 times the estimate": lambda r: r["true"] <= 3 * r["estimate"],
        "Estimate within 5 times the true error": lambda r: r["estimate"] <= 5 * r["true"],
        "All total Sobol indices in their intervals": lambda r: r["covered"],
    }
    for label, check in checks.items():
        row(label, *each(lambda some: count(map(check, some))))
    for kind in ("polynomial", "kernel", "aligned"):
        within = checks["True error within 3 times the estimate"]
        row(
            f"The first, where the winner is {kind}",
            *each(lambda some: count(within(r) for r in some if r["winner"] == kind)),
        )
    row(
        "Standard deviation within a factor of 2, where the estimate is below 30%",
        *each(lambda some: count(0.5 < r["std"] < 2 for r in some if r["estimate"] < 0.3)),
    )
    row(
        "Median of estimate over true error",
        *each(lambda some: float(np.median([r["estimate"] / r["true"] for r in some]))),
    )
    row(
        "Runs with a warning, where the estimate is below 1%",
        *each(lambda some: count(r["warned"] for r in some if r["estimate"] < 0.01)),
    )
    met = [count(ratio <= 2 for ratio in stops[design] if ratio is not None) for design in DESIGNS]
    row("Tolerance truly met within a factor of 2, where it ended the run", *met)
    row("Median true error of the sine, 100 solves", *(float(np.median(sines[d])) for d in DESIGNS))

    row = table(
        "Run that misses", "Estimate", "True error", "Std over the true one", "Covered", "Winner"
    )
    for r in runs:
        wrong_std = r["estimate"] < 0.3 and not 0.5 < r["std"] < 2
        if wrong_std or not all(check(r) for check in checks.values()):
            row(
                r["run"],
                float(r["estimate"]),
                float(r["true"]),
                float(r["std"]),
                r["covered"],
                r["winner"],
            )


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    cases = zip(2 * list(itertools.product(RESPONSES, LAWS)), itertools.cycle(SIZES))
    jobs = [
        (response, laws, design, samples, first + number)
        for number, ((response, laws), samples) in enumerate(cases)
        for design in DESIGNS
    ]
    quick = [name for name, each in REAL.items() if not each.needs]
    jobs += [
        (name, None, design, REAL[name].samples, first + seed)
        for seed in range(3)
        for name in quick
        for design in DESIGNS
    ]
    pairs = list(enumerate(itertools.product(TOLERANCES, LAWS), first))
    with Pool() as pool:
        runs = pool.starmap(trial, jobs, 1)
        stops = {
            design: pool.starmap(to_tolerance, [(*pair, design, k) for k, pair in pairs], 1)
            for design in DESIGNS
        }
        sines = {d: pool.starmap(sine, [(d, first + k) for k in range(15)]) for d in DESIGNS}
    report(runs, stops, sines)
