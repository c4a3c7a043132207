"""An output that is a function of others: through their responses, or fitted to their solves.

A file cannot hold the user's function. So a peak and a linear function are recognised by their
values, and kept exactly. Any other function is fitted to many of its values, which cost no solve.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..approximation.accuracy import Accuracy, Diagnostics
from ..approximation.approximation import Approximation
from ..approximation.composite import ExtremeResponse, SumResponse
from ..approximation.draws import draw_points
from ..approximation.peaks import Peak, probes
from ..approximation.polynomial import Polynomial
from ..approximation.reduced.response import ReducedResponse
from ..approximation.response import Response
from ..approximation.validation import Tally, pairs_with_solves
from ..approximation.witnesses.failures import FailedSolves
from ..approximation.witnesses.solves import KeptSolves, in_common
from ..errors import InputError
from ..hilbert.compression import compress
from ..hilbert.transforms import IDENTITY
from ..hilbert.vector import HilbertVector
from ..parallel.layout import in_runs
from ..parallel.memory import require_memory
from ..types import Array
from .contest import GOOD, MARGIN
from .emulation import emulation_points, polynomial_for
from .gaps import fit_with_gaps, note_gaps
from .output_function import OutputFunction
from .settings import FitSettings

DRAWS = (400, 2000)  # to which a function is fitted: the second if the first leave it rough
EXACT = 1e-9  # of the values' range


def derived(
    name: str, function: Callable[[Mapping[str, Any]], Any], outputs: Mapping[str, Approximation]
) -> Approximation:
    """Return the function of those outputs as one more. All ranks call this."""
    derivation = Derivation(name, OutputFunction(function, outputs))
    output = derivation.through_responses()
    if derivation.comm.bcast(output.accuracy.estimate_vs_std > GOOD) and (
        fit := derivation.by_solves()
    ):
        output = _better(output, fit)
    derivation.allow_for_failures(output)
    for each in filter(None, (output, output.stand_in)):
        each.accuracy.diagnostics.derived_from = list(derivation.function.sources)
    return output


def peak_or_fit(fit: Approximation, field: Approximation, sign: int) -> Approximation:
    """Return the greatest or least value of a field, unless its own `fit` is clearly better."""
    function = OutputFunction(lambda o: sign * np.nanmax(sign * o[field.name]), {field.name: field})
    derivation = Derivation(fit.name, function)
    output = derivation.as_peak()
    return fit if output is None else _better(derivation.validated(output), fit)


def _better(output: Approximation, fit: Approximation) -> Approximation:
    """A fit cannot see a kink that no solve has met, but its distance from the other shows it."""
    own, theirs = output.accuracy.validation, fit.accuracy.validation
    if own is None or theirs is None:
        return output
    points = emulation_points(output.inputs, DRAWS[1], seed=4)
    tally = Tally(output.space.inner)
    for rows in in_runs(np.arange(len(points.points)), 64):
        values = output(points.points[rows])
        tally.add(
            values, np.minimum(fit(points.points[rows]), 1e100) - values, points.scale[rows] ** 2
        )
    error = max(theirs.absolute, tally.error().absolute - own.absolute)
    if output.space.comm.bcast(own.absolute <= MARGIN * error):
        return output
    fit.accuracy.validation = replace(theirs, absolute=error)
    if fit.accuracy.nodal is not None and theirs.absolute:
        fit.accuracy.nodal *= error / theirs.absolute
    return fit


class Derivation:
    """The ways to one derived output. All ranks call each method together."""

    def __init__(self, name: str, function: OutputFunction) -> None:
        self._name = name
        self.function = function
        self.comm = function.comm
        self._sources = list(function.sources.values())
        needed = 40.0 * function.size * self.comm.size * 3 * DRAWS[1]
        require_memory(needed, self.comm, f"deriving {function.size:,} values", "Derive fewer.")
        self._draws = emulation_points(function.inputs, DRAWS[0], seed=3)
        self._coordinates = function.coordinates(self._draws.points[self._draws.group])
        self._values = function(self._coordinates)
        never: Any = np.isnan(self._values).all(axis=0)
        if never.all():
            raise InputError(
                "the function of the outputs is NaN at every point that was tried. Missing values "
                "are NaN, which np.nanmax and np.nansum skip."
            )
        self._space = function.space()
        self._is_kept = ~never
        if never.any():
            self._space = self._space.without(never[self._space.inner.layout.owned])
        self._probes = probes(self._coordinates, max(function.width, 64 * function.size))
        self._probed = None
        with suppress(Exception):  # the user's function need not work for such wild values
            probed = function(self._probes)[:, self._is_kept]
            self._probed = probed if np.isfinite(probed).all() else None
        self._solves, self._are_real = self._solves_of_sources()
        self._true = self._mine(
            function(np.hstack([each.true for each in self._solves]), self._solves)
        )

    def _mine(self, values: Array) -> Array:
        return values[:, self._is_kept][:, self._space.inner.layout.owned]

    def _solves_of_sources(self) -> tuple[list[KeptSolves], bool]:
        """Sources that have kept none get draws, each off by its error towards another draw."""
        kept = [each.accuracy.solves for each in self._sources if each.accuracy.solves]
        if len(kept) == len(self._sources) and (shared := in_common(kept))[0].weights.any():
            return shared, True
        points, solves = self._draws.points[self._draws.group], []
        ends = np.cumsum([len(each.fields) for each in self._sources])[:-1]
        for each, own in zip(self._sources, np.hsplit(self._coordinates, ends), strict=True):
            deviations = np.roll(own - own.mean(axis=0), 1, axis=0)
            true = own + each.accuracy.worst_fitted_vs_std * deviations
            solves.append(
                KeptSolves(points, self._draws.weights, true, own, np.ones(len(own), bool))
            )
        return solves, False

    def through_responses(self) -> Approximation:
        exact = self.as_linear() or self.as_peak()
        if exact:
            return self.validated(exact)
        output = self._fitted_to(self._draws.points[self._draws.group], self._values)
        rough = output.accuracy.estimate_vs_std if len(output.fields) else np.inf
        output = self.validated(output)
        if self.comm.bcast(rough > max(GOOD / 10, output.accuracy.estimate_vs_std / 3)):
            points = emulation_points(self.function.inputs, DRAWS[1], seed=3)
            every = points.points[points.group]
            output = self.validated(
                self._fitted_to(every, self.function(self.function.coordinates(every)))
            )
        return output

    def _fitted_to(self, points: Array, values: Array) -> Approximation:
        own = HilbertVector(self._mine(values), self._space.inner)
        arguments = self._space, self._name, self._draws.design, FitSettings()
        return fit_with_gaps(own, points, self.function.inputs, *arguments)

    def _tolerance(self, values: Array) -> float:
        return EXACT * float(np.ptp(values, axis=0).max()) + 1e-13 * float(np.abs(values).max())

    def as_linear(self) -> Approximation | None:
        responses = [each.response for each in self._sources]
        matrix = np.column_stack([np.ones(len(self._probes)), self._probes])
        is_reduced = any(each.solves_equations for each in responses)
        if self._probed is None or is_reduced or 2 * matrix.shape[1] > len(matrix):
            return None
        scales = np.linalg.norm(matrix, axis=0) + 1e-300
        solution = np.linalg.lstsq(matrix / scales, self._probed, rcond=1e-13)[0] / scales[:, None]
        misses = np.abs(matrix @ solution - self._probed).max()
        if self.comm.bcast(misses > self._tolerance(self._probed)):
            return None
        space = replace(self._space, transform=IDENTITY)
        solution = self.comm.bcast(solution)[:, space.inner.layout.owned]
        sizes = self.comm.bcast(
            self._coordinates.std(axis=0) + np.abs(self._coordinates.mean(axis=0))
        )
        fields, weights = solution[:0], np.zeros((len(sizes), 0))
        if len(sizes):
            rows = HilbertVector(sizes[:, None] * solution[1:], space.inner)
            data = compress(rows, tolerance=1e-12, centre=False)
            fields, weights = (
                data.fields.block,
                data.coordinates / np.where(sizes, sizes, 1)[:, None],
            )
        response: Response = SumResponse(self.function.inputs, tuple(responses), weights)
        if len(responses) == 1 and (expansion := responses[0].expansion):
            response = Polynomial(expansion[0], expansion[1] @ weights)
        return Approximation(
            self._name, response, fields, solution[0].copy(), space, _exact("linear function")
        )

    def as_peak(self) -> Approximation | None:
        """It is one if it has some cell's value at every probe, and none of those is greater."""
        if self._probed is None or self.function.shape or len(self._sources) > 1:
            return None
        (source,), (fields,), (offset,) = (
            self._sources,
            self.function.fields.values(),
            self.function.offsets.values(),
        )
        transform = source.space.transform
        found = transform.fitted(self._probed[:, 0])
        if not np.isfinite(found).all():
            return None
        fields, offset = fields[:, ~np.isnan(offset)], offset[~np.isnan(offset)]
        tolerance, places = self._tolerance(found), []
        for rows in in_runs(np.arange(len(found)), 1 + 2**22 // len(offset)):
            values, wanted = self._probes[rows] @ fields + offset, found[rows, None]
            gaps = np.abs(values - wanted)
            if transform.is_linear and gaps.min(axis=1).max() > tolerance:  # as for abs(…).max()
                gaps = np.hstack([gaps, np.abs(values + wanted)])
            if self.comm.bcast(gaps.min(axis=1).max() > tolerance):
                return None
            places.append(gaps.argmin(axis=1))
        turns, cells = np.divmod(self.comm.bcast(np.unique(np.concatenate(places))), len(offset))
        level = self.comm.bcast(float(np.median(found[: len(self._coordinates)])))
        for sign in (1, -1):
            signs = sign * (1 - 2 * turns)
            peak = Peak(signs * fields[:, cells], signs * offset[cells] - sign * level, sign)
            if self.comm.bcast(
                np.abs(peak(self._probes)[:, 0] + level - found).max() <= 10 * tolerance
            ):
                return self._of_peak(source, peak, level)
        return None

    def _of_peak(self, source: Approximation, peak: Peak, level: float) -> Approximation | None:
        response = source.response.extreme(peak)
        if response is None and source.response.solves_equations:
            return None
        response = response or ExtremeResponse(source.inputs, source.response, *peak)
        space = replace(self._space, transform=source.space.transform)
        unit = np.ones((1, space.inner.layout.size))
        output = Approximation(
            self._name, response, unit, level * unit[0], space, _exact("peak of the field")
        )
        if source.draws is not None:
            output.draws = peak(source.draws)
        return output

    def validated(self, output: Approximation) -> Approximation:
        """Give it the error that the sources' held-out predictions make, beside its own."""
        first, space, own = self._solves[0], output.space, output.accuracy
        accuracy = Accuracy(diagnostics=replace(own.diagnostics, missing_vs_std=None))
        accuracy.diagnostics.levels = self._sources[0].accuracy.diagnostics.levels
        accuracy.diagnostics.design = self._sources[0].accuracy.diagnostics.design
        output = replace(output, accuracy=accuracy)
        if not all(each.accuracy.measures for each in self._sources):
            return output
        held_out = self._mine(self.function(np.hstack([each.predicted for each in self._solves])))
        own_values = output(first.points)
        gaps = np.isnan(self._true)
        true = np.where(gaps, own_values, self._true)
        predicted = np.where(gaps | np.isnan(held_out), own_values, np.minimum(held_out, 1e100))
        rows = np.flatnonzero(~np.all(self.comm.allgather(gaps.all(axis=1)), axis=0))
        is_solved = np.isin(np.arange(len(true)), rows)
        for each in self._solves:
            is_solved &= each.is_solved
        if not np.any(weights := first.weights * is_solved):
            raise InputError("the function of the outputs is NaN for every solve.")
        tally = Tally(space.inner)
        growth, unseen = self._unseen_error()
        tally.add(true, growth * (predicted - true), weights)
        error = tally.error().with_unseen(unseen**2)
        nodal = np.sqrt(tally.nodal_squares() + unseen**2 * tally.moments().variance)
        extra = self._own_error(output, own)
        accuracy.validation = self.comm.bcast(
            replace(error, absolute=float(np.hypot(error.absolute, extra[0])))
        )
        accuracy.nodal = np.hypot(nodal, extra[1])
        if not space.transform.is_linear:
            accuracy.diagnostics.log_error_vs_std = accuracy.estimate_vs_std
        # Where its own error is the greater, its many draws are a better witness than the solves.
        has_gaps = any(each.gaps is not None for each in self._solves)
        if own.validation and not has_gaps and self.comm.bcast(extra[0] > 2 * error.absolute):
            accuracy.validation = replace(own.validation, absolute=accuracy.worst_norm)
            accuracy.solves, accuracy.samples, accuracy.held_out = (
                own.solves,
                own.samples,
                own.held_out,
            )
            accuracy.diagnostics = replace(own.diagnostics, levels=accuracy.diagnostics.levels)
        elif self._are_real:
            self._keep_solves(output, true, predicted, is_solved, gaps, tally)
        if isinstance(output.response, ReducedResponse):
            factor = accuracy.worst_norm / (self._sources[0].accuracy.worst_norm or 1)
            output.response.per_residual *= factor
            output.response.floor *= factor
            output = replace(output, stand_in=polynomial_for(output))
        return output

    def _unseen_error(self) -> tuple[float, float]:
        """Return the most by which a source's whole error exceeds that of its held-out solves.

        Beyond a factor of 10 those do not show its shape, as of what compression has cut. The rest
        is returned too, over the standard deviation.
        """
        growth, rest = 1.0, 0.0
        for source, solves in zip(self._sources, self._solves, strict=True):
            squares = np.sum((solves.true - solves.predicted) ** 2, axis=1)
            deviations = solves.true - np.average(solves.true, axis=0, weights=solves.weights)
            whole = solves.weights @ np.sum(deviations**2, axis=1)
            seen = float(np.sqrt(solves.weights @ squares / (whole or 1)))
            stated = source.accuracy.worst_fitted_vs_std
            growth, rest = max(growth, min(stated / (seen or 1), 10)), max(rest, stated - 10 * seen)
        return self.comm.bcast((growth, rest))

    def _own_error(self, output: Approximation, own: Accuracy) -> tuple[float, Array]:
        """Return its norm and its map. A peak may miss values that the probes have not found."""
        if own.validation and own.nodal is not None:
            return own.validation.absolute, own.nodal
        points = draw_points(output.inputs, 256)
        values = self._mine(self.function(self.function.coordinates(points)))
        tally = Tally(output.space.inner)
        tally.add(values, np.nan_to_num(output(points) - values))
        return tally.error().absolute, np.sqrt(tally.nodal_squares())

    def _keep_solves(
        self,
        output: Approximation,
        true: Array,
        predicted: Array,
        is_solved: np.ndarray,
        gaps: np.ndarray,
        tally: Tally,
    ) -> None:
        """Its fields are extended, if they do not hold all that the solves show."""
        first, space, accuracy = self._solves[0], output.space, output.accuracy
        fitted = [space.transform.fitted(each) - output.offset for each in (true, predicted)]
        if not all(self.comm.allgather(bool(np.isfinite(fitted).all()))):  # one has no logarithm
            return
        if len(output.fields) < min(space.inner.layout.total, len(true)):
            _extend(output, fitted[0])
        pair = [space.inner.gram(each, output.fields) for each in fitted]
        accuracy.solves = KeptSolves(
            first.points, first.weights, pair[0], pair[1], is_solved, None, first.are_real
        )
        arrays = pair[1][is_solved], output.fields, output.offset
        accuracy.held_out = pairs_with_solves(
            space, HilbertVector(true[is_solved], space.inner), *arrays
        )
        if all(each.accuracy.samples for each in self._sources):
            moments = tally.moments()
            worth = min(each.accuracy.solves_are_worth for each in self._sources)
            accuracy.samples = replace(moments, count=min(moments.count, worth))
        note_gaps(output, gaps, first.points[:0], np.zeros(0))

    def by_solves(self) -> Approximation | None:
        """Return a fit to the function's values at the solves, if those are known."""
        first, design = self._solves[0], self._sources[0].accuracy.diagnostics.design
        if not self._are_real or design is None:
            return None
        has_gaps = [each.gaps is not None and each.gaps.sum(axis=1) > 0 for each in self._solves]
        lacks = np.any(
            self.comm.allgather(np.any(np.broadcast_arrays(*has_gaps, 0 * first.weights), axis=0)),
            axis=0,
        )
        rows = np.flatnonzero(lacks | np.all([each.is_solved for each in self._solves], axis=0))
        values = HilbertVector(self._true[rows], self._space.inner)
        if any(self.comm.allgather(np.isnan(values.block).all(axis=0).any())):
            return None
        arguments = self._space, self._name, design, FitSettings()
        with suppress(InputError):  # if too few have a value
            chosen = first.weights[rows] == 0
            return fit_with_gaps(
                values, first.points[rows], self.function.inputs, *arguments, chosen=chosen
            )
        return None

    def allow_for_failures(self, output: Approximation) -> None:
        if failed := next(filter(None, (each.accuracy.failed for each in self._sources)), None):
            true = self._true[np.all([each.is_solved for each in self._solves], axis=0)]
            ranges = np.array([np.fmin.reduce(true), np.fmax.reduce(true)])
            moments = output.statistics.mean(), output.statistics.variance()
            output.accuracy.failed = FailedSolves.of(
                failed.attempts, output.space, ranges, moments, output
            )


def _exact(what: str) -> Accuracy:
    return Accuracy(diagnostics=Diagnostics(what))


def _extend(output: Approximation, rows: Array) -> None:
    """Add fields to an output, along which its response is 0, so that they span those rows."""
    inner = output.space.inner
    rest = rows - inner.gram(rows, output.fields) @ output.fields
    size = float(np.linalg.norm(inner.norms(rows)))
    if output.space.comm.bcast(np.linalg.norm(inner.norms(rest)) <= 1e-4 * size):
        return
    tolerance = min(0.5, 1e-4 * size / float(np.linalg.norm(inner.norms(rest))))
    further = compress(HilbertVector(rest, inner), tolerance=tolerance, centre=False).fields.block
    padding = np.eye(len(output.fields), len(output.fields) + len(further))
    if expansion := output.response.expansion:
        output.response = Polynomial(expansion[0], expansion[1] @ padding)
    else:
        output.response = SumResponse(output.inputs, (output.response,), padding)
    output.fields = np.vstack([output.fields, further])
