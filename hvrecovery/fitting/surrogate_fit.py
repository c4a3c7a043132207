"""From compressed snapshots to a validated approximation."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..approximation.accuracy import Diagnostics, LevelReport
from ..approximation.approximation import Approximation
from ..approximation.moments import nodal_energy
from ..approximation.polynomial import Polynomial
from ..approximation.validation import (
    ErrorMeasure,
    SampleMoments,
    Tally,
    along,
    held_out_error,
    held_out_pairs,
)
from ..approximation.witnesses.solves import KeptSolves
from ..hilbert.compression import BATCH, Compressed
from ..hilbert.places import place_of
from ..hilbert.space import Space
from ..hilbert.transforms import LOGARITHM, Transform
from ..parallel.comm import allsum
from ..parallel.layout import in_runs
from ..types import Array, Indices
from .alignment.lines import has_axis
from .by_quantity import MOST_QUANTITIES, fit_by_quantity, split_by_quantity
from .contest import MARGIN, Contest
from .enumeration import fit_by_enumeration
from .law_error import Exponential, Parseval, law_error, measure_for
from .registry import fitter_for
from .settings import FitSettings
from .slope_fit import Derivatives, fit_with_derivatives
from .task import Fit, LawError, Task, all_errors
from .weighted_points import WeightedPoints

EXACT = 1e-7  # of the standard deviation: a fit of all quantities that needs no improving

#: Gives an output's snapshots in the transform of a space, with their derivatives if it has any.
Source: TypeAlias = Callable[[Space], tuple[Compressed, Derivatives | None]]


def fit_surrogate(
    samples: WeightedPoints,
    data: Compressed,
    space: Space,
    settings: FitSettings,
    *,
    seed: int,
    name: str,
    derivatives: Derivatives | None = None,
    positive: Source | None = None,
) -> Approximation:
    """All ranks of the space call this, with the same points.

    An output that is `positive` gives its source, so that the default fit can try its logarithm.
    """
    return fit_with_errors(
        samples, data, space, settings, seed, name, positive=positive, derivatives=derivatives
    )[0]


def _task_for(
    samples: WeightedPoints, centred: Compressed, space: Space, settings: FitSettings, seed: int
) -> Task:
    """A fold that lacks a fifth of few samples says little about the fit to all of them."""
    few = 300 if samples.inputs.unbounded else 99
    folds = 10 if fitter_for(settings).finds_terms and len(samples.points) <= few else 5
    return samples.task(centred, folds, seed, space)


def fit_with_errors(
    samples: WeightedPoints,
    data: Compressed,
    space: Space,
    settings: FitSettings,
    seed: int,
    name: str,
    *,
    positive: Source | None = None,
    derivatives: Derivatives | None = None,
    tame: float | None = None,
) -> tuple[Approximation, Array]:
    """Return the approximation, and the held-out samples' errors as coordinates along its fields.

    `tame` is the task's.
    """
    fitter = fitter_for(settings)
    if settings.align and not has_axis(space, settings.align):  # another output has it
        settings = replace(settings, align=None)
    count = 0 if space.quantities is None else space.quantities.max() + 1
    is_split = (
        0 < count <= MOST_QUANTITIES and len(data.fields) and not (derivatives or settings.align)
    )
    if is_split := is_split and fitter.is_contest and space.transform.is_linear:
        data, quantities = split_by_quantity(data, space)
    data = samples.centred(data)
    task = replace(_task_for(samples, data, space, settings, seed), tame=tame)
    sources = {task: (data, derivatives)}

    def logarithm(error: float) -> Task | None:
        if not (positive and space.transform.is_open and _bend_of_logarithm(task) > error):
            return None
        own = replace(space, transform=LOGARITHM)
        logs, slopes = positive(own)
        found = _task_for(samples, logs := samples.centred(logs), own, settings, seed)
        sources[found] = logs, slopes
        return found

    if not task.data.any():
        fit: Fit = constant_fit(task, settings.solver)
    elif samples.are_all:
        fit = fit_by_enumeration(task)
    elif fitter.is_contest:
        plain, (task, fit) = task, Contest(task, settings, logarithm).winner()
        if is_split and fit.error and fit.error.versus_std > EXACT:
            apart = fit_by_quantity(plain, quantities, settings)
            if apart.error and apart.error.versus_std < MARGIN * fit.error.versus_std:
                task, fit = plain, apart
        data, derivatives = sources[task]
        fit = fit_with_derivatives(task, derivatives, settings, fit) if derivatives else fit
    elif derivatives:
        fit = fit_with_derivatives(task, derivatives, settings)
    else:
        fit = fitter.fit(task, settings)

    fields = (fit.fields or data.fields).block
    output = Approximation(name, fit.response, fields, data.offset, task.space)
    output.accuracy.diagnostics = replace(fit.diagnostics, design=samples.design)
    _validate(output, samples, data, task, fit)
    output.accuracy.held_out = _held_out(task.space, task, fit, fields)
    output.accuracy.solves = _kept(samples, data, task, fit)
    return output, fit.errors


def _bend_of_logarithm(task: Task) -> float:
    """Return how far a positive output's logarithm is from linear in it, over its deviation.

    At a node that is about its deviation over its mean. A fit that errs by more gains little.
    """
    variances = nodal_energy(task.data, task.fields.block) / len(task.data)
    weights = variances * np.abs(task.space.inner.diagonal())
    bends = variances / np.maximum(task.offset**2, variances + 1e-300)
    bend, total = task.comm.bcast(allsum(task.comm, [weights @ bends, weights.sum()]))
    return float(np.sqrt(bend / total))


def constant_fit(task: Task, solver: str) -> Fit[Polynomial]:
    """Return the fit of data that never vary."""
    constant = Polynomial.constant(task.inputs, task.data[0])
    return Fit(constant, task.data, [constant], Diagnostics(solver))


def _validate(
    output: Approximation, samples: WeightedPoints, data: Compressed, task: Task, fit: Fit
) -> None:
    """Give the output its error estimate, its nodal errors and the samples' own moments."""
    accuracy, diagnostics = output.accuracy, output.accuracy.diagnostics
    measure = measure_for(task, fit.fields)
    parts: LawError = fit.error or task.comm.bcast(law_error(task, fit, measure))
    errors = fit.gain * fit.errors
    scatter = samples.scatter(data.coordinates)
    deviations = samples.roots[:, None] * data.coordinates
    error = held_out_error(errors, deviations, data, np.sum(scatter**2) / len(scatter))
    if not task.transform.is_linear:
        unseen = law_error(task, fit, Parseval(task)).unseen
        diagnostics.log_error_vs_std = error.with_unseen(unseen).versus_std
        error, tally = _undo_transform(error, samples, data, fit, output.fields, task.transform)
        squares, moments = tally.nodal_squares(), tally.moments()
    else:
        squares = nodal_energy(errors, output.fields) / len(errors)
        squares += nodal_energy(scatter[scatter.any(axis=1)], data.fields.block) / len(scatter)
        variance = nodal_energy(deviations, data.fields.block) / len(deviations)
        moments = SampleMoments.of(data.offset, variance, samples.roots**2)

    if (share := samples.independent_share) < 1:
        moments = replace(moments, count=max(2.0, share * moments.count))
        error = replace(error, doubt=error.doubt / share**0.5)
    accuracy.validation = error.with_unseen(parts.unseen)
    if error.absolute:  # where the unseen error lies is not known, so it is placed like the rest
        squares *= (accuracy.validation.absolute / error.absolute) ** 2
    accuracy.nodal = np.sqrt(squares)
    if output.space.quantities is not None:
        diagnostics.quantities = _errors_by_quantity(output.space, squares, moments.variance)
    if task.levels.unseen:
        diagnostics.unseen_values = _unseen_values(task)
    if samples.are_all:
        return
    if task.levels.are_crossed:  # the moments of a sweep are not those of the law
        accuracy.samples = moments
    if task.levels.axes:  # whose points are no draws, so that their moments prove little
        _add_levels(diagnostics, task, fit, parts)
    elif task.data.any():
        accuracy.samples = moments
        if isinstance(measure, Exponential):
            accuracy.validation = _with_known_tail(accuracy.validation, moments, fit, measure, task)
        diagnostics.beyond_samples = parts.beyond_samples / (parts.versus_std**2 or 1)


def _errors_by_quantity(space: Space, squares: Array, variances: Array) -> dict[str, float]:
    """Return each quantity's error over its own standard deviation, by its first value's place."""
    assert space.quantities is not None
    labels, firsts = np.unique(space.quantities, return_index=True)
    own = space.quantities[space.inner.layout.owned]
    sums = allsum(
        space.comm, [np.bincount(own, each, labels[-1] + 1) for each in (squares, variances)]
    )
    firsts = firsts if space.mask is None else np.flatnonzero(~space.mask)[firsts]
    counts = np.bincount(space.quantities)
    return {
        str(place_of(space, first)) + " and its like" * int(counts[k] > 1): float(
            np.sqrt(sums[0, k] / sums[1, k])
        )
        for first, k in sorted(zip(firsts.tolist(), labels, strict=True))
        if sums[1, k]
    }


def _held_out(space: Space, task: Task, fit: Fit, fields: Array) -> Array:
    rows = np.arange(len(fit.errors)) if fit.held_out is None else fit.held_out
    true = along(task.data[rows] / task.scale[rows, None], task.fields.block, task.offset)
    errors = along(fit.errors / task.scale[rows, None], fields)
    return held_out_pairs(space, len(rows), true, lambda *at: true(*at) - errors(*at), task.offset)


def _kept(samples: WeightedPoints, data: Compressed, task: Task, fit: Fit) -> KeptSolves:
    rank = fit.errors.shape[1]

    def padded(coordinates: Array) -> Array:  # a fit's own fields begin with the task's
        return np.pad(coordinates, [(0, 0), (0, rank - coordinates.shape[1])])

    predicted = (padded(task.data) - all_errors(task, fit)) / task.scale[:, None]
    chosen = padded(data.chosen) if len(data.chosen) else np.zeros((0, rank))
    return KeptSolves(
        np.vstack([samples.points[samples.group], samples.chosen]),
        np.r_[samples.weights, np.zeros(len(chosen))],
        np.vstack([padded(data.coordinates), chosen]),
        np.vstack([predicted[samples.group], chosen]),
        np.ones(len(samples.group) + len(chosen), bool),
    )


def _with_known_tail(
    error: ErrorMeasure, moments: SampleMoments, fit: Fit, measure: Exponential, task: Task
) -> ErrorMeasure:
    """Samples of a log-normal output miss most of its variance, which a sure fit knows."""
    fluctuations = measure.fluctuations()
    noise = max(np.std(fluctuations) / 2 / np.sqrt(len(fluctuations)), moments.count**-0.5)
    sure = np.sqrt(task.comm.bcast(measure.variance(fit))) - 3 * error.versus_std
    if sure <= 1 + 3 * noise:
        return error
    fluctuation = float(sure * error.fluctuation)
    size = float(np.sqrt(error.size**2 + fluctuation**2 - error.fluctuation**2))
    return replace(error, size=size, fluctuation=fluctuation)


def _unseen_values(task: Task) -> dict[str, list[object]]:
    found = {}
    for j, which in task.levels.unseen.items():
        law = task.inputs.discrete[j]
        found[task.inputs.names[j]] = np.array(law.labels or law.atoms[0])[which].tolist()
    return found


def _add_levels(diagnostics: Diagnostics, task: Task, fit: Fit, parts: LawError) -> None:
    """Note what a grid's levels cannot resolve."""
    names = task.inputs.names
    expansion = fit.response.expansion
    highest = task.levels.highest_degrees(expansion[0].tame if expansion else 0.0)
    levels: dict[str, LevelReport] = {
        names[j]: {
            "count": len(axis),
            "highest_degree": highest[j],
            "error_vs_std": float(np.sqrt(parts.between_levels[j])),
        }
        for j, axis in task.levels.axes.items()
        if highest[j] < task.inputs.highest_degrees[j]  # else they are all that it can be
    }
    pairs = task.levels.unresolved_pairs()
    diagnostics.levels = levels
    diagnostics.unresolved_pairs = [[names[i], names[j]] for i, j in pairs[:100]]
    diagnostics.unresolved_order = task.levels.unresolved_order


def _undo_transform(
    of_fitted: ErrorMeasure,
    samples: WeightedPoints,
    data: Compressed,
    fit: Fit,
    fields: Array,
    transform: Transform,
) -> tuple[ErrorMeasure, Tally]:
    """Return the output's error, and its sums at the nodes, from those of the fitted values."""
    inner = data.fields.inner
    held_out = np.arange(len(fit.errors)) if fit.held_out is None else fit.held_out
    used = np.flatnonzero(np.isin(samples.group, held_out))
    scatter = samples.scatter(data.coordinates)
    tally = Tally(inner)
    for rows in _batches(used, data):
        roots = samples.roots[rows, None]
        truth = transform.values(data.offset + data.coordinates[rows] @ data.fields.block)
        misses = fit.gain * fit.errors[np.searchsorted(held_out, samples.group[rows])] @ fields
        if scatter[rows].any():
            misses += scatter[rows] @ data.fields.block
        errors = transform.changes(truth, -misses / roots)
        tally.add(truth, errors, roots[:, 0] ** 2)
    error, moments = tally.error(), tally.moments()

    # What compression cut is multiplied by u, but where it lay is not known. Count the worse of
    # two cases: evenly spread like noise, or placed like the fluctuation that was kept.
    sizes = moments.mean**2 + moments.variance
    energy, volume = allsum(inner.layout.comm, [inner.diagonal() @ sizes, inner.diagonal().sum()])
    like_the_rest = error.fluctuation / of_fitted.fluctuation if of_fitted.fluctuation else 0
    cut = data.cut * max(np.sqrt(energy / (volume or 1)), like_the_rest)
    absolute, size, fluctuation = np.hypot([error.absolute, error.size, error.fluctuation], cut)
    return replace(error, absolute=absolute, size=size, fluctuation=fluctuation), tally


def _batches(rows: Indices, data: Compressed) -> list[Indices]:
    step = int(np.clip(2**22 // data.fields.inner.layout.total, 1, BATCH))
    return in_runs(rows, step)
