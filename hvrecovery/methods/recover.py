"""Recovery of a problem's solution: one response for a whole field."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..approximation.approximation import Approximation
from ..checks import check_positive, check_switch
from ..data.spaces import logs_by_name
from ..errors import InputError, SolveError
from ..fitting.alignment.lines import check_alignment
from ..fitting.derived import peak_or_fit
from ..fitting.gaps import is_positive, note_gaps
from ..fitting.registry import check_fit, fitter_for
from ..fitting.settings import FitKeywords, FitSettings, check_samples
from ..fitting.slope_compression import MOST_ROWS, SlopeBatches
from ..fitting.slope_fit import Derivatives, OnConflict
from ..fitting.surrogate_fit import fit_surrogate
from ..fitting.weighted_points import WeightedPoints
from ..hilbert.compression import BATCH, Compressed, compress_output
from ..hilbert.space import Space
from ..hilbert.span import error_of_span
from ..hilbert.transforms import Transform
from ..inputs.designs import design_weights
from ..keywords import checks_keywords
from ..parallel.layout import in_runs
from ..sampling.interface import FIELD_OF_PEAK, ModelLike
from ..sampling.sampler import Snapshots
from ..surrogate.surrogate import Surrogate, surrogates_of
from ..types import Array, Indices
from .point_choice import STARTS, PointChoice, can_choose
from .rounds import Rounds
from .run_options import RunKeywords, RunOptions
from .study import Study, studying
from .tangent_choice import TangentChoice

FIRST_BATCH = 50
MOST_PEAK_VALUES = 2**27  # in all snapshots of a field that is kept only for its peak


class RecoverKeywords(RunKeywords, FitKeywords, total=False):
    """The keywords of the run, and those of the fit."""


@checks_keywords
def recover(
    problem: ModelLike,
    *,
    samples: int | None = None,
    tolerance: float | None = None,
    design: str | None = None,
    derivatives: bool = False,
    log: bool | Sequence[str] | None = None,
    **options: Unpack[RecoverKeywords],
) -> Surrogate:
    """Solve a model at some points, and recover its whole solution as one surrogate.

    All ranks call this together.

    Parameters
    ----------
    problem : callable or Model
        `problem(comm)` returns a `Problem` whose mesh is on `comm`, or a `Model`. A `Model` that
        needs no communicator may be given itself.
    samples : int, optional
        The number of solves: 200 by default. With a `tolerance` it is their budget, 2000 by
        default.
    tolerance : float, optional
        Add samples in batches until every output's `error_vs_std` is below this.
        `info["stopped_by"]` says whether that or the budget ended the run.
    design : str, optional
        "random", "sobol", "latin", or "weighted" for points that reach the tails of unbounded
        inputs. By default it is the store's, or else "weighted" if an input is unbounded; and
        where a kernel leads after 50 solves, it chooses most of the later points.
    derivatives : bool
        Also fit each solve's derivatives in the inputs, which cost far less than further solves.
        It needs a `Problem`. `info["derivatives"]` says in which inputs they were taken.
    log : bool or sequence of str, optional
        As for `fit`. It overrules what the model's outputs say.
    **options
        The keywords of `RunOptions`, such as `seed` and `store`; and `solver`, `order`,
        `index_set`, `anisotropy`, `weights`, `eta` and `align`, as for `fit`.

    Returns
    -------
    Surrogate
        Of the first output; index it by name for the others.

    Raises
    ------
    InputError
        If an argument or the model cannot be used, or the store is another problem's.
    SolveError
        If over a fifth of the solves fail.
    Stopped
        At the time limit or on a signal, once the solves are saved.

    Examples
    --------
    >>> import hvrecovery as hv
    >>> model = hv.Model(lambda y: y[0] + 2 * y[1], [hv.Normal(0, 1)] * 2)
    >>> hv.recover(model, samples=20).sobol().total.round(3)
    array([0.2, 0.8])
    """
    given: dict[str, Any] = dict(options)
    run = RunOptions(**{k: v for k, v in given.items() if k in RunKeywords.__annotations__})
    chosen = FitSettings(**{k: v for k, v in given.items() if k in FitKeywords.__annotations__})
    check_switch("derivatives", derivatives)
    fitter = fitter_for(chosen, derivatives=derivatives)
    budget = (200 if tolerance is None else 2000) if samples is None else samples
    check_samples(budget)
    if tolerance is not None:
        check_positive("tolerance", tolerance)
        if design == "latin":
            raise InputError("a Latin design cannot be extended, as a tolerance needs; use sobol.")
    with studying(problem, run, design, for_tails=fitter.is_contest) as study:
        check_fit(chosen, study.inputs, budget, study.comm)
        tangents = TangentChoice(study) if derivatives else None
        if tangents:
            rows = budget + min(MOST_ROWS, budget * len(study.inputs))
            check_fit(chosen, study.inputs, rows, study.comm)
        chooses = not (design or tangents) and fitter.is_contest
        # A reduced model, which is better where there can be one, needs the design's solves.
        chooses = chooses and can_choose(study.inputs) and not study.sampler.model.is_reducible()
        study.sampler.solver.read_fields_of_peaks(
            lambda field: (
                budget * math.prod(field.shape) <= MOST_PEAK_VALUES
                and (field.is_affine or not tangents)
            )
        )
        study.planned = budget if tolerance is None else 0
        first = min(STARTS[0], budget) if chooses else None
        study.prepare(budget, kept=budget, partial=True, lenient=True, first_batch=first)
        check_alignment(study.sampler.spaces, chosen.align)
        study.logs = logs_by_name(log, study.sampler.spaces)
        choice = PointChoice(study, chosen, chooses=chooses and not study.has_other_laws)
        rounds = Rounds(budget, tolerance)
        surrogates = surrogates_of(_sample_and_fit(study, chosen, choice, tangents, rounds))
        study.unanswered.chosen = choice.numbers
        record = rounds.record() | ({"samples_chosen": choice.chosen} if choice.chosen else {})
        given = {"samples": budget, "tolerance": tolerance, "design": study.design}
        given |= chosen.describe()
        if tangents:
            given["derivatives"] = True
            record["derivatives"] = tangents.describe()
        return study.finish(fitter.method, surrogates, given, **record)


def _sample_and_fit(
    study: Study,
    chosen: FitSettings,
    choice: PointChoice,
    tangents: TangentChoice | None,
    rounds: Rounds,
) -> list[Approximation]:
    """Solve and fit until the `rounds` are over, and return the last fits."""
    budget, tolerance = rounds.budget, rounds.tolerance
    count = budget if tolerance is None else min(FIRST_BATCH, budget)
    snapshots: Snapshots | None = None
    while True:
        while (done := study.attempted) < count:
            batch = choice.next_points(snapshots, count)
            solved = (tangents or study).solve(batch, last=done + len(batch) == budget)
            solved = replace(solved, numbers=done + solved.numbers)
            snapshots = solved if snapshots is None else snapshots.joined(solved)
            del solved
        assert snapshots is not None
        with study.phase("recovery"):
            weighted = choice.weighted(snapshots)
            surrogates = []
            for name in study.sampler.spaces:
                own = snapshots.having(name)
                if own is snapshots or choice.has_enough(own):
                    points = weighted if own is snapshots else choice.weighted(own)
                    surrogates.append(_fit_output(study, points, own, name, chosen))
                    _note_gaps(study, choice, snapshots, own, surrogates[-1])
            surrogates = _with_peaks(study, surrogates)
        if not surrogates:
            raise SolveError("every output is missing in too many samples to be fitted.")
        error = max(each.accuracy.estimate_vs_std for each in surrogates)
        rounds.add(count, error_vs_std=study.comm.bcast(error))
        if tolerance is None or rounds.is_over:
            return surrogates
        count = min(budget, _next_count(rounds.history, tolerance))


def _fit_output(
    study: Study,
    weighted: WeightedPoints,
    snapshots: Snapshots,
    name: str,
    chosen: FitSettings,
) -> Approximation:
    values, space = study.usable(snapshots, name)

    def source(space: Space) -> tuple[Compressed, Derivatives | None]:
        if not snapshots.columns:
            return compress_output(values, space, name), None
        batches = SlopeBatches(weighted, snapshots.columns, study.comm)
        slopes = batches.scaled(_fitted_tangents(snapshots, batches.wanted, name, space.transform))
        data = compress_output(values, space, name, slopes=slopes)
        return data, batches.derivatives(data, "the tangents", OnConflict.LEAVE_OUT)

    data, derivatives = source(space)
    surrogate = fit_surrogate(
        weighted,
        data,
        space,
        chosen,
        seed=study.seed,
        name=name,
        derivatives=derivatives,
        positive=source if is_positive(values) else None,
    )
    if study.sampler.model.is_reducible() and space.shape and not snapshots.columns:
        # For the advice on a reduced model, which comes close to it.
        surrogate.accuracy.diagnostics.error_of_span = error_of_span(data)
    return surrogate


def _with_peaks(study: Study, fits: list[Approximation]) -> list[Approximation]:
    """Take each `Maximum` and `Minimum` from its field if that is better. Hidden fields go."""
    solver, outputs = study.sampler.solver, {each.name: each for each in fits}
    for name, (field, sign) in solver.peaks.items():
        if name in outputs and field in outputs:
            outputs[name] = peak_or_fit(outputs[name], outputs[field], sign)
    return [each for name, each in outputs.items() if not name.endswith(FIELD_OF_PEAK)]


def _note_gaps(
    study: Study, choice: PointChoice, every: Snapshots, own: Snapshots, output: Approximation
) -> None:
    """Its `own` solves are those that have any value. Stored ones may lack a new output."""
    screen = study.screens[output.name]
    if not screen.has_gaps():
        return
    gaps = np.isnan(screen.usable(own.outputs[output.name], always=True)[0].block)
    order = np.argsort(choice.are_chosen(own), kind="stable")
    lacks = ~np.isin(every.numbers, own.numbers) & ~choice.are_chosen(every)
    lacking = every.points[lacks & bool(screen.share_missing)]
    note_gaps(output, gaps[order], lacking, design_weights(study.inputs, lacking, study.design))


def _fitted_tangents(
    snapshots: Snapshots, samples: Indices, name: str, transform: Transform
) -> Iterator[Array]:
    """Yield the tangents in batches. A constant value has none, though √0 would make it NaN."""
    values = snapshots.outputs[name].block
    never_varies = np.ptp(values, axis=0) == 0
    count = len(snapshots.columns)
    every = np.add.outer(count * samples, np.arange(count)).ravel()
    for rows in in_runs(every, BATCH):
        batch = snapshots.tangents[name].block[rows]
        batch[never_varies & ~np.isfinite(batch)] = 0
        yield batch if transform.is_linear else batch / transform.slopes(values[rows // count])


def _next_count(history: list[dict[str, Any]], tolerance: float) -> int:
    """Where the recent rate of convergence meets the tolerance, but 15% to 100% further."""
    last = history[-1]
    earlier = history[max(0, len(history) - 3)]
    rate = 1.0
    if earlier is not last:
        fall = math.log(earlier["error_vs_std"] / last["error_vs_std"])
        rate = max(1.0, fall / math.log(last["samples"] / earlier["samples"]))
    factor = 1.05 * (last["error_vs_std"] / tolerance) ** (1 / rate)
    return 10 * math.ceil(last["samples"] * np.clip(factor, 1.15, 2) / 10)
