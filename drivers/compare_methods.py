"""Recovery against Galerkin, collocation and Monte Carlo: Figures 6.10 to 6.13, and (5.43)."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

import hvrecovery as hv
from hvrecovery import builtin, theory
from studies import in_parallel, is_root, options, publish, show

METHODS = {
    "auto": lambda problem, size, order, **rest: hv.recover(problem, samples=size, **rest),
    "HV-TD": lambda problem, size, **rest: hv.recover(problem, samples=size, solver="bpdn", **rest),
    "CS-TD": lambda problem, size, **rest: hv.recover(
        problem, samples=size, solver="pointwise", **rest
    ),
    "MC": lambda problem, size, order, **rest: hv.monte_carlo(problem, samples=size, **rest),
    "SG-TD": lambda problem, size, order, **rest: hv.galerkin(problem, order=size, **rest),
    "SC-CC": lambda problem, size, order, **rest: hv.collocate(problem, level=size, **rest),
}
VIEWS = [("SDOF", "error of the mean"), ("SDOF", "error of the std")]
CLASSICAL = {"SG-TD": (1, 2), "SC-CC": (1, 2)}  # their orders and levels


@dataclass(frozen=True)
class Size:
    """Counts of samples are in eighths of the basis. Fields that start with `log` are log-KL's."""

    dimensions: Sequence[int] = (20, 60, 100)
    cells: int = 16
    eighths: Sequence[int] = range(1, 8)
    pointwise_eighths: Sequence[int] = range(1, 8)
    log_dimension: int = 17
    log_cells: int = 26
    log_eighths: Sequence[int] = range(1, 5)
    reference_points: int = 100_000


FULL = Size()
LARGE = Size(
    dimensions=[100],
    eighths=(1, 2, 3),
    pointwise_eighths=[1],
    log_eighths=(1, 2),
    reference_points=40_000,
)
SMALL = Size(
    dimensions=[20],
    cells=8,
    eighths=(1, 3, 7),
    pointwise_eighths=(1, 3, 7),
    log_dimension=7,
    log_cells=8,
    log_eighths=(1, 2, 4),
    reference_points=5000,
)


def trial(case, comm):
    problem, moments, method, size, order, seed = case
    s = METHODS[method](problem, size=size, order=order, seed=seed, comm=comm)
    found = s.mean(), s.std()
    errors = [
        s.norm(ours - exact) / s.norm(exact) for ours, exact in zip(found, moments, strict=True)
    ]
    return s.info["samples"] or s.terms, *errors


def compare(title, problem, order, sizes, trials, reference_points):
    """The relative H¹₀ errors of (6.15), averaged over trials, for each method at its `sizes`."""
    reference = hv.collocate(problem, adaptive=True, samples=reference_points, tolerance=1e-9)
    show(f"{title}: the reference has an estimated error of {reference.error_estimate:.1e}")
    moments = reference.mean(), reference.std()
    runs = [(method, size) for method in sizes for size in sizes[method]]
    seeds = [range(1 if method in CLASSICAL else trials) for method, _ in runs]
    cases = [
        (problem, moments, *run, order, seed)
        for run, each in zip(runs, seeds, strict=True)
        for seed in each
    ]
    results = iter(in_parallel(trial, cases, title))
    means = [np.mean([next(results) for _ in each], axis=0) for each in seeds]
    keys = "SDOF", "error of the mean", "error of the std"
    return [
        {"case": title, "method": run[0], **dict(zip(keys, mean, strict=True))}
        for run, mean in zip(runs, means, strict=True)
    ]


def sampled(dimension, order, eighths):
    """The methods that sample, at m = k N / 8 for a basis of N terms."""
    counts = [math.ceil(k * math.comb(dimension + order, order) / 8) for k in eighths]
    return dict.fromkeys(("auto", "HV-TD", "MC"), counts)


def rates():
    """The measured error beside (5.43) with s = m, scaled to the first measurement."""
    problem, counts = partial(builtin.affine, mesh=8, dim=4), [20, 40, 80, 160, 320]
    reference = hv.galerkin(problem, order=4)
    sizes = dict(
        zip(reference.basis.indices, np.linalg.norm(reference.coefficients, axis=1), strict=True)
    )
    decays = [np.log(sizes[((j, 1),)] / sizes[((j, 2),)]) for j in range(4)]

    def measured(m, comm):
        return hv.recover(problem, samples=m, test_samples=300, comm=comm).test_error

    errors = in_parallel(measured, counts, "rate")
    bound = np.array([theory.convergence_rate(m, decays) for m in counts])
    curves = {"auto": errors, "(5.43)": bound * errors[0] / bound[0]}
    return [
        {"method": k, "samples": m, "error": e}
        for k in curves
        for m, e in zip(counts, curves[k], strict=True)
    ]


def main():
    flags = {"--large": "the thesis's highest dimensions, with fewer samples"}
    parts = ["affine", "smooth", "log-kl", "rate"]
    arguments = options(__doc__, "compare-methods", parts=parts, trials=(2, 24), flags=flags)
    size = FULL if arguments.full else LARGE if arguments.large else SMALL
    measured = partial(compare, trials=arguments.trials, reference_points=size.reference_points)
    largest = size.dimensions[-1]

    def write(name, rows):
        if is_root():
            publish(arguments.out / f"figure-{name}.csv", rows, VIEWS, panel="case")

    if "affine" in arguments.parts:
        rows = []
        for d in size.dimensions:
            sizes = sampled(d, 2, size.eighths) | CLASSICAL
            if d == largest:
                sizes["CS-TD"] = sampled(d, 2, size.pointwise_eighths)["HV-TD"]
            latest = measured(f"d = {d}", partial(builtin.affine, mesh=size.cells, dim=d), 2, sizes)
            rows += latest
            write("6.11", rows)
        write("6.10", [row for row in latest if row["method"] in ("HV-TD", "CS-TD")])
    if "smooth" in arguments.parts:
        problem = partial(builtin.affine, mesh=size.cells, dim=largest, corr_length=1 / 2)
        sizes = sampled(largest, 2, size.eighths) | CLASSICAL
        write("6.12", measured(f"d = {largest}, L = 1/2", problem, 2, sizes))
    if "log-kl" in arguments.parts:
        problem = partial(builtin.log_kl, mesh=size.log_cells, dim=size.log_dimension)
        sizes = sampled(size.log_dimension, 4, size.log_eighths) | {"SC-CC": (1, 2, 3)}
        write("6.13", measured("log-KL", problem, 4, sizes))
    if "rate" in arguments.parts:
        convergence = rates()
        if is_root():
            publish(arguments.out / "rate.csv", convergence, [("samples", "error")])


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=hv.AccuracyWarning):
        main()
