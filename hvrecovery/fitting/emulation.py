"""A polynomial of something that is cheap to evaluate, along the fields that it already has."""

from dataclasses import replace

import numpy as np

from ..hilbert.compression import Compressed
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..polynomials.basis import Basis
from ..polynomials.index_sets import total_degree
from ..polynomials.neighbours import union
from ..surrogate.surrogate import Surrogate
from ..types import Array
from .settings import FitSettings
from .surrogate_fit import fit_surrogate
from .weighted_points import WeightedPoints


def polynomial_of(
    points: WeightedPoints,
    coordinates: Array,
    fields: Array,
    offset: Array,
    space: Space,
    name: str,
) -> Surrogate:
    """Of `offset + coordinates @ fields` at the points, with the error of that fit alone."""
    space = replace(space, log=False)
    # The fit needs only the leading axes: it is far less accurate than what they leave out.
    mean = coordinates.mean(axis=0)
    _, sigma, axes = space.inner.layout.comm.bcast(
        np.linalg.svd(coordinates - mean, full_matrices=False)
    )
    tails = np.cumsum(sigma[::-1] ** 2)[::-1]
    axes = axes[tails > 1e-12 * np.sum(sigma**2)]
    data = Compressed(
        offset=offset + mean @ fields,
        coordinates=(coordinates - mean) @ axes.T,
        fields=HilbertVector(fields, space.inner).combine(axes),
        cut=float(np.sqrt(np.sum(sigma[len(axes) :] ** 2) / len(coordinates))),
    )
    fitted = fit_surrogate(points, data, space, FitSettings(solver="adaptive"), seed=0, name=name)

    indices = union(fitted.basis.indices, total_degree(len(points.inputs), 0))
    coefficients = np.zeros((len(indices), len(fields)))
    coefficients[: fitted.terms] = fitted.coefficients @ axes
    shift = (fitted.offset - offset)[None]
    coefficients[indices.total_degrees == 0] += space.inner.gram(shift, fields)
    basis = Basis(points.inputs, indices, tame=fitted.basis.tame)
    polynomial = Surrogate(basis, coefficients, fields, offset, space, name=name)
    polynomial.validation = fitted.validation
    polynomial.nodal_error = fitted.nodal_error
    polynomial.fit_info = fitted.fit_info
    return polynomial
