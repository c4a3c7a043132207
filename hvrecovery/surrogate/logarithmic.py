"""Surrogates of positive outputs that are fitted in their logarithm."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..hilbert.compression import TOLERANCE, Compressed, compress
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..polynomials.basis import Basis
from ..types import Array
from .exponential_moments import exponential_moments
from .surrogate import Surrogate


class LogSurrogate(Surrogate):
    """ũ(y) = exp(polynomial), which is positive everywhere.

    Values, moments, quantiles and errors are those of u. The moments come from importance sampling
    of the surrogate. The coefficients, and so the Sobol indices, are those of log u.
    """

    def gradient(self, points: ArrayLike, *, local: bool = False) -> Array:
        checked = self._checked(points)
        values = np.expand_dims(self(checked, local=local), checked.ndim - 1)
        return super().gradient(checked, local=local) * values

    def _from_fitted(self, values: Array) -> Array:
        return np.exp(values)

    def _to_fitted(self, values: Array) -> Array:
        return np.log(values, out=np.full(values.shape, -np.inf), where=values > 0)

    @cached_property
    def _moments(self) -> Array:
        def reduced(scores: Array) -> Array:
            return self._reduced_at(self.inputs.standard_at(scores))

        size = self.space.inner.layout.total
        return exponential_moments(reduced, len(self.inputs), self.fields, self.offset, size)

    def _mean(self) -> Array:
        return self._moments[0]

    def _variance(self) -> Array:
        return self._moments[1]


def surrogate_of(
    basis: Basis, coefficients: Array, fields: Array, offset: Array, space: Space, *, name: str
) -> Surrogate:
    """A surrogate of the kind that its space asks for."""
    kind = LogSurrogate if space.log else Surrogate
    return kind(basis, coefficients, fields, offset, space, name=name)


def compress_output(
    values: HilbertVector,
    space: Space,
    name: str,
    tolerance: float = TOLERANCE,
    slopes: Iterable[Array] = (),
) -> Compressed:
    """Compress what is fitted of an output; a refusal names it."""
    fitted = as_fitted(values, space, name)
    try:
        return compress(fitted, tolerance=tolerance, slopes=slopes)
    except InputError as error:
        raise InputError(f"the output {name!r}: {error}") from None


def as_fitted(values: HilbertVector, space: Space, name: str) -> HilbertVector:
    """The snapshots, or their logarithms if the space asks for that."""
    if not space.log:
        return values
    least = min(
        space.inner.layout.comm.allgather(np.fmin.reduce(values.block, None, initial=np.inf))
    )
    if least <= 0:
        raise InputError(f"the output {name!r} takes the value {least:g}, which has no logarithm.")
    return replace(values, block=np.log(values.block))
