"""`hv.multilevel`."""

from collections.abc import Sequence
from typing import Any, Literal, Unpack, overload

import numpy as np

from ...checks import check_choice, check_count, check_positive, positive_array
from ...data.spaces import logs_by_name
from ...errors import InputError
from ...fitting.alignment.lines import check_alignment
from ...fitting.registry import check_fit, fitter_for
from ...fitting.settings import LEAST_SAMPLES, MOST_SAMPLES, FitKeywords, FitSettings
from ...keywords import checks_keywords
from ...sampling.interface import ModelLike
from ...surrogate.estimate import Estimate
from ...surrogate.moments import Moments
from ...surrogate.surrogate import Surrogate
from ..recover import RecoverKeywords
from ..rounds import Rounds
from ..run_options import RunKeywords, RunOptions
from .extrapolation import mesh_error
from .levels import MOST_PILOT, PILOT, Levels, studying_levels
from .monte_carlo import MonteCarlo
from .recovery import Recovery
from .stores import level_names

TOLERANCE = 0.01
BUDGETS = {"hv": 2000, "mc": 500_000}  # by method, for each level that there is
MOST_LEVELS = 20
USUAL_SOLVES = 500  # that a level's solver gets ready for


@overload
def multilevel(
    models: Sequence[ModelLike],
    *,
    tolerance: float | None = None,
    samples: int | Sequence[int] | None = None,
    method: Literal["hv"] = "hv",
    design: str | None = None,
    log: bool | Sequence[str] | None = None,
    costs: Sequence[float] | None = None,
    resolutions: Sequence[float] | None = None,
    **options: Unpack[RecoverKeywords],
) -> Surrogate: ...


@overload
def multilevel(
    models: Sequence[ModelLike],
    *,
    tolerance: float | None = None,
    samples: int | Sequence[int] | None = None,
    method: Literal["mc"],
    design: str | None = None,
    log: bool | Sequence[str] | None = None,
    costs: Sequence[float] | None = None,
    resolutions: Sequence[float] | None = None,
    **options: Unpack[RecoverKeywords],
) -> Moments: ...


@checks_keywords
def multilevel(
    models: Sequence[ModelLike],
    *,
    tolerance: float | None = None,
    samples: int | Sequence[int] | None = None,
    method: str = "hv",
    design: str | None = None,
    log: bool | Sequence[str] | None = None,
    costs: Sequence[float] | None = None,
    resolutions: Sequence[float] | None = None,
    **options: Unpack[RecoverKeywords],
) -> Estimate:
    """Recover a fine model mostly from solves of coarser ones, and estimate its mesh's error.

    All ranks call this together.

    Parameters
    ----------
    models : sequence
        Two or more, from coarse to fine, with the same inputs and outputs. Each is as for
        `recover`. Their meshes and times may differ.
    tolerance : float, optional
        Add solves until every output's `error_vs_std` is below this: 0.01 by default, unless
        `samples` is given. For "mc" it bounds the mean's standard error, over the standard
        deviation. `info["stopped_by"]` says whether that or the budget ended the run.
    samples : int or sequence of int, optional
        The budget of solves on all levels together; by default 2000 times the number of levels, or
        500,000 times for "mc". A sequence fixes each level's samples, and takes no tolerance.
    method : str
        "hv" for a surrogate, or "mc" for multilevel Monte Carlo.
    design : str, optional
        "random"; for "hv" also "sobol" or "weighted". By default it is the store's, or else as for
        `recover`, but every point is the design's.
    log : bool or sequence of str, optional
        As for `recover`.
    costs : sequence of float, optional
        The seconds of one solve on each level. By default they are measured, so that two runs
        without a common store may deal their solves differently.
    resolutions : sequence of float, optional
        Each level's cells a side, or steps, if its outputs do not show them. Without either, each
        level is taken to be twice as fine as the one before.
    **options
        As for `recover`. Each level has a folder of its own within the `store`.

    Returns
    -------
    Surrogate or Moments
        Of the first output on the finest level; index it by name for the others. Each has its
        `mesh_error`, and `info["multilevel"]` lists the levels.

    Raises
    ------
    InputError
        If an argument cannot be used; or if the levels differ in their inputs, outputs or domains,
        or are in the wrong order.
    SolveError
        If over a fifth of a level's solves fail.
    Stopped
        At the time limit or on a signal, once the solves are saved.

    Examples
    --------
    >>> import numpy as np
    >>> import hvrecovery as hv
    >>> def integral(steps):  # of exp(x y) over x from 0 to 1, by the midpoint rule
    ...     x = (np.arange(steps) + 0.5) / steps
    ...     return hv.Model(lambda y: np.exp(x * y[0]).mean(), [hv.Uniform(0, 1)])
    >>> s = hv.multilevel([integral(2), integral(4), integral(8)], tolerance=0.001)
    >>> print(f"{s.mean():.3f} {s.mesh_error:.4f}")
    1.318 0.0003
    """
    given: dict[str, Any] = dict(options)
    run = RunOptions(**{k: v for k, v in given.items() if k in RunKeywords.__annotations__})
    fitting = {k: v for k, v in given.items() if k in FitKeywords.__annotations__}
    settings = FitSettings(**fitting)
    fitter = fitter_for(settings)
    _check_models(models)
    others = {"test_samples": run.test_samples, "log": log is not None}
    _check_method(method, design, [*fitting, *filter(others.get, others)])
    design = "random" if method == "mc" else design
    if tolerance is None and samples is None:
        tolerance = TOLERANCE
    counts, budget = _counts_and_budget(samples, tolerance, method, len(models))
    if costs is not None:
        costs = positive_array("costs", costs, len(models), each="level").tolist()
    resolutions = _resolutions(resolutions, models)

    with studying_levels(
        models, level_names(models), run, design, for_tails=fitter.is_contest
    ) as levels:
        study = levels.finest
        if method == "hv":
            check_fit(settings, study.inputs, max(counts) if counts else PILOT, study.comm)
        levels.prepare(min(budget, USUAL_SOLVES), resolutions)
        for level in levels.all:
            check_alignment(level.study.sampler.spaces, settings.align)
            level.study.logs = logs_by_name(log, study.sampler.spaces)
        room = min(counts) if counts else budget // len(models)
        levels.run_pilot(min(PILOT, room), min(MOST_PILOT, room), costs)
        runner: Recovery | MonteCarlo
        rounds = Rounds(budget, tolerance, "solves on all levels")
        if method == "hv":
            runner = Recovery(levels, settings, rounds)
        else:
            runner = MonteCarlo(levels, rounds)
        results: Sequence[Estimate] = (
            runner.with_counts(counts) if counts else runner.within(budget)
        )
        with study.phase("recovery"):
            hierarchies = levels.hierarchies()
            for each in results:
                hierarchy = hierarchies[each.name]
                if found := mesh_error(hierarchy, levels.resolutions):
                    each.accuracy.mesh = found.moved(hierarchy.space, each.space)
        record = _record(levels, results, rounds)
        chosen = {"samples": counts or budget, "tolerance": tolerance, "design": study.design}
        if method == "hv":
            return study.finish(fitter.method, results, chosen | settings.describe(), **record)
        return study.finish(method, results, chosen, **record)


def _check_models(models: Any) -> None:
    if not isinstance(models, list | tuple) or not 2 <= len(models) <= MOST_LEVELS:
        raise InputError(
            f"give a list of 2 to {MOST_LEVELS} models, from coarse to fine. For one model, use "
            "hv.recover."
        )


def _check_method(method: str, design: str | None, for_surrogates: list[str]) -> None:
    check_choice("the method", method, BUDGETS)
    if design == "latin":
        raise InputError("a Latin design cannot be extended, as levels need; use sobol.")
    if method == "mc" and design not in (None, "random"):
        raise InputError("multilevel Monte Carlo takes random points only; drop --design.")
    if method == "mc" and for_surrogates:
        raise InputError(f"Monte Carlo builds no surrogate, so it cannot use {for_surrogates[0]}.")


def _counts_and_budget(
    samples: Any, tolerance: float | None, method: str, levels: int
) -> tuple[list[int] | None, int]:
    """Each level's samples, if they are fixed, and the most solves on all levels."""
    if tolerance is not None:
        check_positive("tolerance", tolerance)
    most = MOST_SAMPLES if method == "hv" else 2**33
    if samples is None:
        return None, BUDGETS[method] * levels
    if np.ndim(samples) == 0:
        check_count(
            f"the samples of {levels} levels together", samples, LEAST_SAMPLES * levels, most
        )
        return None, int(samples)
    if len(samples) != levels or tolerance is not None:
        raise InputError(
            f"a list of samples has one count for each of the {levels} levels, and takes no "
            "tolerance."
        )
    for count in samples:
        check_count("a level's samples", count, LEAST_SAMPLES, most)
    return [int(count) for count in samples], int(sum(samples))


def _resolutions(given: Any, models: Sequence[ModelLike]) -> list[float] | None:
    """Those given, or else the whole numbers that the models have for a keyword `mesh`."""
    if given is None:
        given = [getattr(model, "keywords", {}).get("mesh") for model in models]
        if not all(isinstance(each, int) for each in given) or len(set(given)) < len(given):
            return None
    values = positive_array("resolutions", given, len(models), each="level")
    if np.any(np.diff(values) <= 0):
        raise InputError(
            f"the levels are in the wrong order: they have {', '.join(f'{n:g}' for n in values)} "
            "cells a side, or steps. Give them from coarse to fine."
        )
    return values.tolist()


def _record(
    levels: Levels,
    results: Sequence[Estimate],
    rounds: Rounds,
) -> dict[str, Any]:
    used = {part["level"] for each in results for part in each.parts}
    described = [each | {"dropped": each["name"] not in used} for each in levels.describe()]
    record: dict[str, Any] = {"multilevel": described, **rounds.record()}
    record["warnings"][:0] = levels.cautions()
    for key in ("samples", "samples_reused", "samples_failed"):
        record[key] = sum(each[key] for each in described)
    return record
