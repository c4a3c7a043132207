"""Recovery of a problem's solution: one response for a whole field."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..approximation.approximation import Approximation
from ..checks import check_switch
from ..data.spaces import logs_by_name
from ..errors import SolveError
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
from ..hilbert.transforms import Transform
from ..inputs.designs import design_weights
from ..keywords import checks_keywords
from ..parallel.layout import in_runs
from ..sampling.interface import FIELD_OF_PEAK, ModelLike
from ..sampling.sampler import Snapshots
from ..surrogate.surrogate import Surrogate, surrogates_of
from ..types import Array, Indices
from .point_choice import STARTS, PointChoice, can_choose
from .rounds import Rounds, check_tolerance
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
    run, chosen = split_options(dict(options))
    check_switch("derivatives", derivatives)
    fitter = fitter_for(chosen, derivatives=derivatives)
    rounds = rounds_of(samples, tolerance, design)
    with studying(problem, run, design, for_tails=fitter.is_contest) as study:
        tangents = TangentChoice(study) if derivatives else None
        recovery = RecoveryRounds(study, chosen, rounds, tangents, log)
        return recovery.finish(recovery.run())


def split_options(given: dict[str, Any]) -> tuple[RunOptions, FitSettings]:
    run = RunOptions(**{k: v for k, v in given.items() if k in RunKeywords.__annotations__})
    return run, FitSettings(**{k: v for k, v in given.items() if k in FitKeywords.__annotations__})


def rounds_of(samples: int | None, tolerance: float | None, design: str | None) -> Rounds:
    budget = (200 if tolerance is None else 2000) if samples is None else samples
    check_samples(budget)
    check_tolerance(tolerance, design)
    return Rounds(budget, tolerance)


class RecoveryRounds:
    """The solves and fits of a study, which this prepares. All ranks call each method together.

    The `hidden` readouts are no outputs, and are not fitted. There must be room for `kept`
    snapshots, by default the budget.
    """

    def __init__(
        self,
        study: Study,
        chosen: FitSettings,
        rounds: Rounds,
        tangents: TangentChoice | None,
        log: bool | Sequence[str] | None,
        *,
        hidden: Collection[str] = (),
        kept: int | None = None,
    ) -> None:
        self._study, self._chosen, self.rounds = study, chosen, rounds
        self.tangents, self._hidden = tangents, hidden
        self.snapshots: Snapshots | None = None
        budget = rounds.budget
        check_fit(chosen, study.inputs, budget, study.comm)
        if tangents:
            rows = budget + min(MOST_ROWS, budget * len(study.inputs))
            check_fit(chosen, study.inputs, rows, study.comm)
        chooses = study.is_design_open and fitter_for(chosen).is_contest
        # A reduced model, which is better where there can be one, needs the design's solves.
        chooses = (
            chooses and can_choose(study.inputs) and not study.sampler.model.is_linear_system()
        )
        study.sampler.solver.read_fields_of_peaks(
            lambda field: (
                budget * math.prod(field.shape) <= MOST_PEAK_VALUES
                and (field.is_affine or not tangents)
            )
        )
        study.planned = budget if rounds.tolerance is None else 0
        first = min(STARTS[0], budget) if chooses else None
        study.prepare(budget, kept=kept or budget, partial=True, lenient=True, first_batch=first)
        check_alignment(self._spaces, chosen.align)
        study.logs = logs_by_name(log, self._spaces)
        self.may_choose = chooses and not study.has_other_laws
        self._choice = PointChoice(study, chosen, chooses=self.may_choose)

    @property
    def _spaces(self) -> dict[str, Space]:
        return {k: v for k, v in self._study.sampler.spaces.items() if k not in self._hidden}

    def run(self) -> list[Approximation]:
        """Solve and fit until the rounds are over, and return the last fits."""
        while True:
            fits = self.round()
            if self.rounds.is_over:
                return fits

    def round(self) -> list[Approximation]:
        """Solve as far as the tolerance seems to need, or else the whole budget, and fit."""
        rounds = self.rounds
        count = rounds.budget if rounds.tolerance is None else FIRST_BATCH
        if rounds.tolerance and rounds.history:
            count = _next_count(rounds.history, rounds.tolerance)
        fits = self.fit(self.solve(min(count, rounds.budget)))
        rounds.add(self._study.attempted, error_vs_std=self.worst_error(fits))
        return fits

    def keep_to_design(self) -> None:
        """Let no kernel choose points. None must have done so yet."""
        self.may_choose = False
        self._choice = PointChoice(self._study, self._chosen, chooses=False)

    def solve(self, count: int) -> Snapshots:
        """Solve until that many samples have been tried."""
        study = self._study
        while (done := study.attempted) < count:
            shown = self.snapshots and self.snapshots.without(self._hidden)
            if self.tangents:
                batch = study.design_points(done, count - done)
            else:
                batch = self._choice.next_points(shown, count)
            is_last = done + len(batch) == self.rounds.budget
            solved = (self.tangents or study).solve(batch, last=is_last)
            solved = replace(solved, numbers=done + solved.numbers)
            self.snapshots = solved if self.snapshots is None else self.snapshots.joined(solved)
            del solved, shown
        assert self.snapshots is not None
        return self.snapshots

    def fit(self, snapshots: Snapshots | None = None) -> list[Approximation]:
        """Fit its own snapshots, or some others that are at the design's points."""
        study, choice = self._study, self._choice
        snapshots = snapshots or self.snapshots
        assert snapshots is not None
        with study.phase("recovery"):
            weighted = choice.weighted(snapshots)
            fits = []
            for name in self._spaces:
                own = snapshots.having(name)
                if own is snapshots or choice.has_enough(own):
                    points = weighted if own is snapshots else choice.weighted(own)
                    fits.append(_fit_output(study, points, own, name, self._chosen))
                    _note_gaps(study, choice, snapshots, own, fits[-1])
            fits = _with_peaks(study, fits)
        if not fits:
            raise SolveError("every output is missing in too many samples to be fitted.")
        return fits

    def worst_error(self, outputs: Sequence[Approximation]) -> float:
        return self._study.comm.bcast(max(each.accuracy.estimate_vs_std for each in outputs))

    @property
    def chosen(self) -> Indices:
        """The numbers of the samples at points that a kernel has chosen."""
        return self._choice.numbers

    def settings(self) -> dict[str, Any]:
        rounds = self.rounds
        given = {
            "samples": rounds.budget,
            "tolerance": rounds.tolerance,
            "design": self._study.design,
        }
        return given | ({"derivatives": True} if self.tangents else {})

    def finish(self, fits: list[Approximation], **more: Any) -> Surrogate:
        study, choice = self._study, self._choice
        study.unanswered.chosen = self.chosen
        record = self.rounds.record() | ({"samples_chosen": choice.chosen} if choice.chosen else {})
        if self.tangents:
            record["derivatives"] = self.tangents.describe()
        settings = self.settings() | self._chosen.describe()
        method = fitter_for(self._chosen, derivatives=bool(self.tangents)).method
        return study.finish(method, surrogates_of(fits), settings, **record, **more)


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
    return fit_surrogate(
        weighted,
        data,
        space,
        chosen,
        seed=study.seed,
        name=name,
        derivatives=derivatives,
        positive=source if is_positive(values) else None,
    )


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
