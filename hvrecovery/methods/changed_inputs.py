"""A surrogate under other laws of its inputs, or with some of them fixed, without a new solve."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..fitting.adaptive.candidates import needed_tame
from ..fitting.emulation import polynomial_of
from ..fitting.weighted_points import WeightedPoints
from ..inputs.changes import Changes, changed, changes_of, in_old_codes, share_outside
from ..inputs.designs import Stream, random_points
from ..inputs.distributions import Distribution
from ..inputs.inputs import Inputs
from ..parallel.progress import Stopwatch
from ..polynomials.basis import Basis
from ..polynomials.index_sets import IndexSet
from ..polynomials.transfer import Transfer, transfer, transferred
from ..surrogate.logarithmic import surrogate_of
from ..surrogate.surrogate import Surrogate
from ..surrogate.validation import ErrorMeasure
from ..types import Array
from .conclusion import attach_record

MOST_OUTSIDE = 0.25  # of a new law, beyond the old one's range
REFITTED = 600  # values of the surrogate, where its coefficients cannot be transformed


def with_changes(surrogate: Surrogate, given: Mapping[str, Any]) -> Surrogate:
    """`given` has a law, a number or a label for some inputs. All ranks call this."""
    old = surrogate.inputs
    changes = changes_of(old, given)
    new = changed(old, changes)
    reaches = {j: _reach(surrogate, j, change) for j, change in changes.items()}
    outputs = [surrogate, *(s for s in surrogate.outputs.values() if s is not surrogate)]
    results = [_changed_output(output, changes, new) for output in outputs]
    info = {k: v for k, v in surrogate.info.items() if k not in ("read", "seconds", "warnings")}
    info["changed"] = info.get("changed", {}) | {
        old.names[j]: {"share_outside": share} for j, (share, _) in reaches.items()
    }
    cautions = [caution for _, caution in reaches.values() if caution]
    result = attach_record(results, info, cautions, {}, Stopwatch())
    earlier = surrogate.info.get("warnings", [])
    result.info["warnings"] = list(dict.fromkeys([*earlier, *result.info["warnings"]]))
    return result


def _reach(surrogate: Surrogate, column: int, new: Distribution | float) -> tuple[float, str]:
    """The share of a new law beyond the solves, and a caution if that is more than was before."""
    name, old = surrogate.inputs.names[column], surrogate.inputs.laws[column]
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
        tail = 1 / (1 + (surrogate.info.get("samples") or 1000))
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


def _changed_output(output: Surrogate, changes: Changes, new: Inputs) -> Surrogate:
    old = output.inputs
    kept = [j for j in range(len(old)) if not isinstance(changes.get(j), float)]
    tied = {j for pair in old.correlations for j in pair[:2]}
    moved = dict(changes)  # with the correlated inputs whose laws have become conditional ones
    moved |= {j: law for j, law in zip(kept, new.laws, strict=True) if law != old.laws[j]}
    transfers = {j: _transfer(output, j, change) for j, change in moved.items()}
    if tied & changes.keys() or output is not output.polynomial:
        result = _refitted(output, changes, new, kept)
    else:
        result = _transformed(output, transfers, new, kept)
    growth = np.prod([_growth(output, j, each) for j, each in transfers.items()])
    _carry_error(output, result, float(np.sqrt(growth)))
    return result


def _growth(output: Surrogate, column: int, change: Transfer) -> float:
    """Of the squared error, mostly of the last degree that the fit resolves, and the next."""
    indices = output.basis.indices
    degrees = np.sum(indices.degrees * (indices.variables == column), axis=1)
    energies = np.sum(output.coefficients**2, axis=1) * (indices.total_degrees > 0)
    noise = (output.polynomial.worst_error_vs_std or 0) ** 2 * energies.sum()
    last = np.flatnonzero(np.bincount(degrees, energies) > noise).max(initial=0)
    return max(1.0, float(change.squares[last : last + 2].mean()))


def _transfer(output: Surrogate, column: int, new: Distribution | float) -> Transfer:
    basis, old = output.basis, output.inputs.laws[column]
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
    output: Surrogate, transfers: dict[int, Transfer], new: Inputs, kept: list[int]
) -> Surrogate:
    """The same function, by its coefficients in the new laws' own functions."""
    indices, coefficients = output.basis.indices, output.coefficients
    lost = 0.0
    for column, each in transfers.items():
        indices, coefficients, square = transferred(indices, coefficients, column, each)
        lost += square
    variables = np.searchsorted(kept, indices.variables) * (indices.degrees > 0)
    terms = IndexSet(len(new), variables.astype(indices.variables.dtype), indices.degrees)
    basis = Basis(new, terms, tame=needed_tame(output.basis) or 0.0)
    arrays = coefficients, output.fields, output.offset
    result = surrogate_of(basis, *arrays, output.space, name=output.name)
    variance = np.sum(coefficients[terms.total_degrees > 0] ** 2)
    result.validation = ErrorMeasure(float(np.sqrt(lost)), 0.0, float(np.sqrt(variance + lost)))
    result.fit_info = {"solver": output.fit_info.get("solver", "transformed")}
    return result


def _refitted(output: Surrogate, changes: Changes, new: Inputs, kept: list[int]) -> Surrogate:
    """A fit to the output's own values under the new laws."""
    design = "weighted" if new.unbounded else "random"
    points = random_points(new, REFITTED, stream=Stream.STATISTICS, weighted=new.unbounded)
    whole: Array = np.empty((len(points), len(output.inputs)))
    for j, change in changes.items():
        if isinstance(change, float):
            whole[:, j] = change
    for j, law, x in zip(kept, new.laws, points.T, strict=True):
        whole[:, j] = in_old_codes(output.inputs.laws[j], law, x)
    samples = WeightedPoints(new, points, design)
    arrays = output.coordinates_at(whole), output.fields, output.offset
    plain = polynomial_of(samples, *arrays, output.space, output.name)
    result = surrogate_of(
        plain.basis, plain.coefficients, *arrays[1:], output.space, name=output.name
    )
    result.validation = plain.validation
    result.fit_info = {"solver": plain.fit_info["solver"]}
    return result


def _carry_error(output: Surrogate, result: Surrogate, growth: float) -> None:
    """The old error, grown by that factor, joins the share that the change itself has made."""
    own = result.validation.versus_std if result.validation else 0.0
    result.validation = None
    errors = [error for error in (output.validation, output.test) if error]
    if not errors:
        return
    error = max(errors, key=lambda each: each.absolute)
    fluctuation = result.norm(result.std())
    size = float(np.hypot(result.norm(result.mean()), fluctuation))
    scale = size / error.size if output.space.log else 1.0  # where errors are relative ones
    absolute = float(np.hypot(growth * scale * error.absolute, own * fluctuation))
    result.validation = replace(
        error,
        absolute=absolute,
        size=size,
        fluctuation=float(np.hypot(fluctuation, absolute)),
        doubt=0.0,
        varying_size=None,
    )
    result.fit_info["error_growth"] = growth
    if output.nodal_error is not None:
        result.nodal_error = output.nodal_error * (
            absolute / error.absolute if error.absolute else 1
        )
