"""Hilbert-valued recovery of a problem's solution: one sparse polynomial for a whole field."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import check_choice, check_positive
from ..errors import InputError
from ..fitting.settings import FitSettings, check_samples
from ..fitting.surrogate_fit import fitted
from ..inputs.designs import DESIGNS, design_points
from ..parallel.comm import Comm
from ..sampling.sampler import Snapshots
from ..surrogate.logarithmic import compress_output
from ..surrogate.surrogate import Surrogate
from .run_options import RunOptions
from .study import Study, studying

FIRST_BATCH = 50


def recover(
    problem: Callable[[Comm], Any],
    *,
    samples: int | None = None,
    tolerance: float | None = None,
    design: str = "random",
    **options: Any,
) -> Surrogate:
    """Solve `problem` at `samples` points (default 200), and recover its solution.

    `problem(comm)` returns a `Problem` whose mesh is on `comm`, or a `Model`; a `Model` that
    needs no communicator may be given itself. All ranks call this together.
    `design` is "random", "sobol", "latin", or "weighted" for points that reach the inputs' tails.

    With `tolerance`, samples are added in batches until every output's `error_vs_std` is below it,
    or until `samples` (default 2000) are spent; `info["stopped_by"]` says which.

    The `options` are those of `RunOptions`, such as `seed` and `store`, and those of the fit:

    - `solver`: "auto", "adaptive", "bpdn", "sr-lasso", "bregman"; "pointwise" to recover each node
      by itself; or "nisp" for Monte Carlo projection.
    - `order`, `index_set`, `anisotropy`: the candidate terms. `index_set` is "total-degree",
      "hyperbolic-cross", "smolyak", "tensor" or an `IndexSet`.
    - `weights`: "peak" for ‖Ψ_ν‖∞, "none", "power-1" and the like for ∏(νⱼ + 1)¹, an array, or a
      function of the `IndexSet`.
    - `eta`, for bpdn and bregman: the root-mean-square residual that a sample may keep, in
      the problem's norm. Cross-validation chooses it by default.
    """
    run = RunOptions.taken_from(options)
    chosen = FitSettings(**options)
    budget = (200 if tolerance is None else 2000) if samples is None else samples
    check_samples(budget)
    check_choice("the design", design, DESIGNS)
    if tolerance is not None:
        check_positive("tolerance", tolerance)
        if design == "latin":
            raise InputError("a Latin design cannot be extended, as a tolerance needs; use sobol.")
    with studying(problem, run, design) as study:
        chosen.check(study.inputs, budget, study.comm)
        study.prepare(budget, kept=budget)
        surrogates, record = _sample_and_fit(study, chosen, design, budget, tolerance)
        given = {"samples": budget, "tolerance": tolerance, "design": design, **chosen.describe()}
        return study.finish(chosen.method, surrogates, given, **record)


def _sample_and_fit(
    study: Study, chosen: FitSettings, design: str, budget: int, tolerance: float | None
) -> tuple[list[Surrogate], dict[str, Any]]:
    """The surrogates, and the record of how the sampling ended."""
    count = budget if tolerance is None else min(FIRST_BATCH, budget)
    snapshots: Snapshots | None = None
    history: list[dict[str, Any]] = []
    while True:
        where: dict[str, Any] = {"design": design, "seed": study.seed, "start": study.attempted}
        points = design_points(study.inputs, count - study.attempted, **where)
        solved = study.solve(points, last=count == budget)
        snapshots = solved if snapshots is None else snapshots.joined(solved)
        with study.phase("recovery"):
            surrogates = [
                _fit_output(study, snapshots, name, chosen, last=count == budget)
                for name in study.sampler.spaces
            ]
        error = study.comm.bcast(max(each.error_vs_std or 0 for each in surrogates))
        history.append({"samples": count, "error_vs_std": error})
        if tolerance is None or error <= tolerance or count == budget:
            break
        count = min(budget, _next_count(history, tolerance))

    record: dict[str, Any] = {}
    if tolerance is not None:
        record = {"stopped_by": "tolerance" if error <= tolerance else "budget", "history": history}
        if error > tolerance:
            record["warnings"] = [
                f"The budget of {budget:,} solves ended the run, at an error of {error:.2g} and "
                f"not the {tolerance:g} asked for. Raise --samples."
            ]
    return surrogates, record


def _fit_output(
    study: Study, snapshots: Snapshots, name: str, chosen: FitSettings, *, last: bool
) -> Surrogate:
    screen = study.screens[name]
    values, space = screen.usable(snapshots.outputs[name])
    return fitted(
        study.inputs,
        snapshots.points,
        compress_output(values, space, name),
        space,
        chosen,
        design=study.design,
        seed=study.seed,
        name=name,
        positive=last and screen.positive,  # advice on the logarithm is for the end
    )


def _next_count(history: list[dict[str, Any]], tolerance: float) -> int:
    """Where the recent rate of convergence meets the tolerance, but 15% to 100% further."""
    last, earlier = history[-1], history[max(0, len(history) - 3)]
    rate = 1.0
    if earlier is not last:
        fall = math.log(earlier["error_vs_std"] / last["error_vs_std"])
        rate = max(1.0, fall / math.log(last["samples"] / earlier["samples"]))
    factor = 1.05 * (last["error_vs_std"] / tolerance) ** (1 / rate)
    return 10 * math.ceil(last["samples"] * np.clip(factor, 1.15, 2) / 10)
