"""A polynomial of something that is cheap to evaluate, along the fields that it already has."""

from dataclasses import replace

import numpy as np

from ..approximation.accuracy import Accuracy
from ..approximation.approximation import Approximation
from ..approximation.polynomial import Polynomial
from ..hilbert.compression import Compressed
from ..hilbert.space import Space
from ..hilbert.transforms import IDENTITY
from ..hilbert.vector import HilbertVector
from ..inputs.designs import Stream, random_points
from ..inputs.inputs import Inputs
from ..polynomials.basis import Basis
from ..polynomials.index_sets import total_degree
from ..polynomials.neighbours import union
from ..types import Array
from .settings import FitSettings
from .surrogate_fit import fit_surrogate
from .weighted_points import WeightedPoints

FIRST_FITTED = 200  # values of a response, for its polynomial
MOST_FITTED = 1000  # if that was rough


def polynomial_for(output: Approximation) -> Approximation:
    """Return it or its stand-in, or else fit a polynomial to it. All ranks call this."""
    if (own := output.stand_in or output).response.expansion:
        return own
    for count in (FIRST_FITTED, MOST_FITTED):
        points = emulation_points(output.inputs, count)
        arrays = output.response(points.points[points.group]), output.fields, output.offset
        polynomial = polynomial_of(points, *arrays, output.space, output.name)
        add_error(polynomial, output.accuracy)
        if not is_rough(polynomial, output.accuracy):
            break
    return polynomial


def is_rough(polynomial: Approximation, other: Accuracy) -> bool:
    """Whether it errs in the third digit, and by more than what it was fitted to does."""
    limit = max(1e-3, 2 * other.estimate_vs_std)
    return polynomial.space.comm.bcast(polynomial.accuracy.estimate_vs_std > limit)


def emulation_points(inputs: Inputs, count: int, seed: int = 2) -> WeightedPoints:
    """Return points for such a fit, which reach the tails of unbounded inputs."""
    weighted = inputs.unbounded
    points = random_points(inputs, count, seed=seed, stream=Stream.STATISTICS, weighted=weighted)
    return WeightedPoints(inputs, points, "weighted" if weighted else "random")


def add_error(polynomial: Approximation, other: Accuracy) -> None:
    """Add the error of what a polynomial was fitted to. Its own is in the fitted values."""
    accuracy = polynomial.accuracy
    own = accuracy.validation
    assert own is not None
    assert accuracy.nodal is not None
    if polynomial.space.transform.is_linear:
        accuracy.validation = own.with_unseen(other.estimate_vs_std**2)
        accuracy.nodal = np.hypot(accuracy.nodal, 0 if other.nodal is None else other.nodal)
    else:
        fitted = np.hypot(own.versus_std, other.worst_fitted_vs_std)
        accuracy.diagnostics.log_error_vs_std = float(fitted)
        accuracy.validation = other.validation and other.validation.with_unseen(own.versus_std**2)
        accuracy.nodal = None


def polynomial_of(
    points: WeightedPoints,
    coordinates: Array,
    fields: Array,
    offset: Array,
    space: Space,
    name: str,
) -> Approximation:
    """Fit `offset + coordinates @ fields` at the points. The error is that of this fit alone."""
    # The fit needs only the leading axes: it is far less accurate than what they leave out.
    mean = coordinates.mean(axis=0)
    _, sigma, axes = space.comm.bcast(np.linalg.svd(coordinates - mean, full_matrices=False))
    tails = np.cumsum(sigma[::-1] ** 2)[::-1]
    axes = axes[tails > 1e-12 * np.sum(sigma**2)]
    data = Compressed(
        offset=offset + mean @ fields,
        coordinates=(coordinates - mean) @ axes.T,
        fields=HilbertVector(fields, space.inner).combine(axes),
        cut=float(np.sqrt(np.sum(sigma[len(axes) :] ** 2) / len(coordinates))),
    )
    fitted = fit_surrogate(
        points,
        data,
        replace(space, transform=IDENTITY),
        FitSettings(solver="adaptive"),
        seed=0,
        name=name,
    )

    assert fitted.response.expansion is not None
    terms, rows = fitted.response.expansion
    indices = union(terms.indices, total_degree(len(points.inputs), 0))
    coefficients = np.zeros((len(indices), len(fields)))
    coefficients[: len(terms)] = rows @ axes
    shift = (fitted.offset - offset)[None]
    coefficients[indices.total_degrees == 0] += space.inner.gram(fields, shift).T
    response = Polynomial(Basis(points.inputs, indices, tame=terms.tame), coefficients)
    own = fitted.accuracy
    accuracy = Accuracy(own.validation, nodal=own.nodal, diagnostics=own.diagnostics)
    return Approximation(name, response, fields, offset, space, accuracy)
