"""Outputs under other laws of their inputs, or with some of those fixed, without a new solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..approximation.accuracy import Accuracy, Diagnostics
from ..approximation.approximation import Approximation
from ..approximation.composite import ChangedResponse
from ..approximation.draws import draw_points
from ..approximation.polynomial import Polynomial
from ..approximation.response import Response
from ..approximation.validation import ErrorMeasure
from ..errors import InputError
from ..inputs.changes import Changes, changed, changes_of, in_old_codes, share_outside
from ..inputs.distributions import Distribution
from ..inputs.inputs import Inputs
from ..polynomials.basis import Basis
from ..polynomials.index_sets import IndexSet
from ..polynomials.transfer import Transfer, transfer, transferred
from ..types import Indices
from ..wording import percent
from .adaptive.candidates import needed_tame
from .carried_solves import carry_solves
from .emulation import emulation_points, polynomial_for, polynomial_of

MOST_OUTSIDE = 0.25  # of a new law, beyond the old one's range
REFITTED = 600  # values of the surrogate, where its coefficients cannot be transformed


@dataclass(frozen=True, eq=False)
class Changed:
    """The new outputs, the share of each new law beyond the solves, and any cautions about that."""

    outputs: list[Approximation]
    shares_outside: dict[str, dict[str, float]]
    cautions: list[str]


def with_changes(
    outputs: Sequence[Approximation], given: Mapping[str, Any], solves: int | None
) -> Changed:
    """`given` has a law, a number or a label for some inputs. All ranks call this."""
    old = outputs[0].inputs
    changes = changes_of(old, given)
    new = changed(old, changes)
    reaches = {j: _reach(old, solves, j, change) for j, change in changes.items()}
    results = [_changed_output(output, changes, new) for output in outputs]
    cautions = [caution for _, caution in reaches.values() if caution]
    if share := max(
        (each.accuracy.failed.attempts.share for each in results if each.accuracy.failed), default=0
    ):
        cautions.append(
            f"{percent(share)} of the new law lies where solves failed. The errors and intervals "
            "allow for any values there within the range of the others."
        )
    return Changed(
        results,
        {old.names[j]: {"share_outside": share} for j, (share, _) in reaches.items()},
        cautions,
    )


def _reach(
    inputs: Inputs, solves: int | None, column: int, new: Distribution | float
) -> tuple[float, str]:
    """Return the share of a new law beyond the solves, and a caution if it is more than before."""
    name, old = inputs.names[column], inputs.laws[column]
    if old.labels:
        return 0.0, ""
    lower, upper = old.support
    if (share := share_outside(new, lower, upper)) > MOST_OUTSIDE:
        what = (
            f"{name} = {new:g}"
            if isinstance(new, float)
            else f"{share:.0%} of the new law of {name}"
        )
        raise InputError(
            f"{what} lies outside {lower:g} to {upper:g}, where all solves were. Solve under a law "
            "that covers it; with a store, --reuse keeps the solves that suit it."
        )
    usual = 0.0
    if not old.family.bounded:  # the outermost of m samples lies at about 1 / (m + 1)
        tail = 1 / (1 + (solves or 1000))
        ends = old.quantile(np.array([tail, 1 - tail]))
        lower, upper = np.where(np.isinf(old.support), ends, old.support).tolist()
        share, usual = share_outside(new, lower, upper), 3 * share_outside(old, lower, upper)
    if share <= max(usual, 1e-4):
        return share, ""
    what = (
        f"{name} = {new:g}" if isinstance(new, float) else f"{share:.2%} of the new law of {name}"
    )
    return share, (
        f"{what} lies beyond the solves, which reach from {lower:.4g} to {upper:.4g}. The "
        "surrogate extrapolates there, and its error estimate only guesses at that."
    )


def _changed_output(output: Approximation, changes: Changes, new: Inputs) -> Approximation:
    old = output.inputs
    kept = [j for j in range(len(old)) if not isinstance(changes.get(j), float)]
    if output.response.expansion or output.response.solves_equations:
        result = _as_polynomial(output, changes, new, kept)
    else:
        result = _as_it_is(output, changes, new, kept)
    result.accuracy.diagnostics.derived_from = output.accuracy.diagnostics.derived_from
    result.accuracy.diagnostics.masks_gaps = output.accuracy.diagnostics.masks_gaps
    as_it_was = Polynomial.constant(old, np.zeros(0))  # which has not been changed before
    carry_solves(output, result, _changed_response(as_it_was, changes, new, kept).original_points)
    return result


def _as_polynomial(
    output: Approximation, changes: Changes, new: Inputs, kept: list[int]
) -> Approximation:
    old = output.inputs
    tied = {j for pair in old.correlations for j in pair[:2]}
    moved = dict(changes)  # with the correlated inputs whose laws have become conditional ones
    moved |= {j: law for j, law in zip(kept, new.laws, strict=True) if law != old.laws[j]}
    guide = polynomial_for(output)
    assert guide.response.expansion is not None
    polynomial = Polynomial(*guide.response.expansion)
    transfers = {j: _transfer(polynomial.basis, j, change) for j, change in moved.items()}
    if tied & changes.keys() or guide is not output:
        result = _refitted(output, changes, new, kept)
    else:
        result = _transformed(output, polynomial, transfers, new, kept)
    error = guide.accuracy.worst_vs_std
    growth = np.prod([_growth(polynomial, error, j, each) for j, each in transfers.items()])
    at_draws = _growth_at_draws(guide, _changed_response(guide.response, changes, new, kept))
    _carry_error(output, result, max(float(np.sqrt(growth)), at_draws))
    return result


def _growth_at_draws(output: Approximation, changed: ChangedResponse) -> float:
    """Return that of the error, by the response's own guesses under the old and the new laws."""
    error = output.accuracy.worst_vs_std
    old, new = (
        np.linalg.norm(each.error_growth(draw_points(each.inputs, 1024), error))
        for each in (output.response, changed)
    )
    return output.space.comm.bcast(max(1.0, float(new / old)))


def _growth(polynomial: Polynomial, error_vs_std: float, column: int, change: Transfer) -> float:
    """Return that of the squared error, which lies in the last degree resolved and in the next."""
    indices, energies = polynomial.basis.indices, polynomial.energies
    degrees = np.sum(indices.degrees * (indices.variables == column), axis=1)
    noise = error_vs_std**2 * energies.sum()
    last = np.flatnonzero(np.bincount(degrees, energies) > noise).max(initial=0)
    return max(1.0, float(change.squares[last : last + 2].mean()))


def _transfer(basis: Basis, column: int, new: Distribution | float) -> Transfer:
    old = basis.inputs.laws[column]
    degree = 1 + int(np.max(basis.indices.degrees * (basis.indices.variables == column), initial=0))
    ours, theirs = (
        Inputs.of([law]).families_for(needed_tame(basis) or 0.0)[0]
        if isinstance(law, Distribution)
        else None
        for law in (old, new)
    )
    assert ours is not None
    return transfer(old, ours, degree, new, theirs)


def _transformed(
    output: Approximation,
    polynomial: Polynomial,
    transfers: dict[int, Transfer],
    new: Inputs,
    kept: list[int],
) -> Approximation:
    """The same function, by its coefficients in the new laws' own functions."""
    indices, coefficients = polynomial.basis.indices, polynomial.coefficients
    lost = 0.0
    for column, each in transfers.items():
        indices, coefficients, square = transferred(indices, coefficients, column, each)
        lost += square
    variables = np.searchsorted(kept, indices.variables) * (indices.degrees > 0)
    terms = IndexSet(len(new), variables.astype(indices.variables.dtype), indices.degrees)
    basis = Basis(new, terms, tame=needed_tame(polynomial.basis) or 0.0)
    variance = np.sum(coefficients[terms.total_degrees > 0] ** 2)
    error = ErrorMeasure(float(np.sqrt(lost)), 0.0, float(np.sqrt(variance + lost)))
    diagnostics = Diagnostics(output.accuracy.diagnostics.solver or "transformed")
    parts = Polynomial(basis, coefficients), output.fields, output.offset, output.space
    return Approximation(output.name, *parts, Accuracy(error, diagnostics=diagnostics))


def _changed_response(
    response: Response, changes: Changes, new: Inputs, kept: list[int]
) -> ChangedResponse:
    columns: Indices = np.arange(len(response.inputs))
    fixed = response.inputs.centre_and_step()[0]
    laws = response.inputs.laws
    if isinstance(response, ChangedResponse):
        columns, fixed = response.columns, response.fixed.copy()
        response = response.original
    for j, change in changes.items():
        if isinstance(change, float):
            law = response.inputs.laws[columns[j]]
            fixed[columns[j]] = in_old_codes(law, laws[j], np.array([change]))[0]
    return ChangedResponse(new, response, columns[kept], fixed)


def _as_it_is(
    output: Approximation, changes: Changes, new: Inputs, kept: list[int]
) -> Approximation:
    """The same function, which has no coefficients to be transformed."""
    response = _changed_response(output.response, changes, new, kept)
    accuracy = Accuracy(diagnostics=Diagnostics(output.accuracy.diagnostics.solver))
    result = Approximation(
        output.name, response, output.fields, output.offset, output.space, accuracy
    )
    _carry_error(output, result, _growth_at_draws(output, response))
    return result


def _refitted(
    output: Approximation, changes: Changes, new: Inputs, kept: list[int]
) -> Approximation:
    """A fit to the output's own values under the new laws."""
    samples = emulation_points(new, REFITTED, seed=0)
    response = _changed_response(output.response, changes, new, kept)
    arrays = response(samples.points[samples.group]), output.fields, output.offset
    result = polynomial_of(samples, *arrays, output.space, output.name)
    own = result.accuracy
    result.accuracy = Accuracy(own.validation, diagnostics=Diagnostics(own.diagnostics.solver))
    return result


def _carry_error(output: Approximation, result: Approximation, growth: float) -> None:
    """The old error, grown by that factor, joins the share that the change itself has made."""
    accuracy, statistics = result.accuracy, result.statistics
    own = accuracy.estimate_vs_std
    accuracy.validation = None
    if not output.accuracy.measures:
        return
    error = max(output.accuracy.measures, key=lambda each: each.absolute)
    moments = np.array([statistics.mean(), np.sqrt(statistics.variance())])
    level, fluctuation = result.space.inner.norms(moments).tolist()
    size = float(np.hypot(level, fluctuation))
    scale = 1.0 if output.space.transform.is_linear else size / error.size  # of a relative error
    absolute = float(np.hypot(growth * scale * error.absolute, own * fluctuation))
    accuracy.validation = replace(
        error,
        absolute=absolute,
        size=size,
        fluctuation=float(np.hypot(fluctuation, absolute)),
        doubt=0.0,
        varying_size=None,
    )
    accuracy.diagnostics.error_growth = growth
    if output.accuracy.nodal is not None:
        accuracy.nodal = output.accuracy.nodal * (
            absolute / error.absolute if error.absolute else 1
        )
