"""Responses that are made of others: a sum, one under other laws or within limits, and a peak."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from ..inputs.changes import in_old_codes
from ..inputs.inputs import Inputs
from ..polynomials.basis import Basis
from ..polynomials.index_sets import Index, IndexSet
from ..types import Array, Indices
from .peaks import Peak
from .polynomial import Polynomial
from .response import PullBack, Response


@dataclass(frozen=True, eq=False)
class SumResponse(Response):
    """The coordinates of all its `terms` side by side, times the `matrix`."""

    kind = "sum"
    runs_in_page = True

    inputs: Inputs
    terms: tuple[Response, ...]
    matrix: Array

    def at(self, variables: Array) -> Array:
        return np.hstack([each.in_batches(variables) for each in self.terms]) @ self.matrix

    def linearised(self, variables: Array) -> tuple[Array, PullBack]:
        values, pull_backs = zip(*(each.linearised(variables) for each in self.terms), strict=True)
        ends = np.cumsum([each.shape[1] for each in values])

        def pull_back(weights: Array) -> Array:
            shares = np.split(weights @ self.matrix.T, ends[:-1], axis=1)
            return np.sum([own(each) for own, each in zip(pull_backs, shares, strict=True)], axis=0)

        return np.hstack(values) @ self.matrix, pull_back

    def slopes(self, point: Array) -> Array:
        return np.hstack([each.slopes(point) for each in self.terms]) @ self.matrix

    @property
    def cost(self) -> float:
        return sum(each.cost for each in self.terms) + self.matrix.size / 80

    def error_growth(self, points: Array, error_vs_std: float) -> Array:
        return self.terms[0].error_growth(points, error_vs_std)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"matrix": self.matrix}

    def parts(self) -> dict[str, Response]:
        return {str(number): each for number, each in enumerate(self.terms)}

    @classmethod
    def from_arrays(cls, inputs: Inputs, arrays: Mapping[str, Any]) -> Self:
        return cls(inputs, tuple(arrays[str(k)] for k in range(len(arrays) - 1)), arrays["matrix"])


def sum_of(inputs: Inputs, terms: Sequence[Response], matrix: Array) -> Response:
    """Return that `SumResponse`; or one polynomial, if they all are such in the same functions."""
    expansions = [each.expansion for each in terms if each.expansion]
    tames = {basis.tame for basis, _ in expansions if basis.indices.total_degrees.any()}
    if len(expansions) < len(terms) or len(tames) > 1:
        return SumResponse(inputs, tuple(terms), matrix)
    places: dict[Index, int] = {(): 0}
    rows = [
        places.setdefault(term, len(places)) for basis, _ in expansions for term in basis.indices
    ]
    coefficients = np.zeros((len(places), matrix.shape[1]))
    np.add.at(coefficients, rows, block_diag(*(own for _, own in expansions)) @ matrix)
    indices = IndexSet.from_indices(len(inputs), places)
    return Polynomial(Basis(inputs, indices, tame=max(tames, default=0.0)), coefficients)


@dataclass(frozen=True, eq=False)
class ChangedResponse(Response):
    """The `original` as a function of its inputs in the `columns`, which may have other laws here.

    The rest of its inputs keep their values in the point `fixed`.
    """

    kind = "changed"

    inputs: Inputs
    original: Response
    columns: Indices
    fixed: Array

    def original_points(self, points: Array) -> Array:
        whole = np.tile(self.fixed, (len(points), 1))
        for j, law, x in zip(self.columns, self.inputs.laws, points.T, strict=True):
            whole[:, j] = in_old_codes(self.original.inputs.laws[j], law, x)
        return whole

    def at(self, variables: Array) -> Array:
        return self(self.inputs.from_standard(variables))

    def __call__(self, points: Array) -> Array:
        return self.original(self.original_points(points))

    def slopes(self, point: Array) -> Array:
        return self.original.slopes(self.original_points(point[None])[0])[self.columns]

    @property
    def cost(self) -> float:
        return self.original.cost + 10 * len(self.fixed)

    def error_growth(self, points: Array, error_vs_std: float) -> Array:
        return self.original.error_growth(self.original_points(points), error_vs_std)


@dataclass(frozen=True, eq=False)
class LimitedResponse(Response):
    """The `original`, with each coordinate held between its `lower` and its `upper` limit."""

    kind = "limited"
    extrapolation_error = 0.5
    runs_in_page = True

    inputs: Inputs
    original: Response
    lower: Array
    upper: Array

    def at(self, variables: Array) -> Array:
        return self.original.in_batches(variables).clip(self.lower, self.upper)

    def linearised(self, variables: Array) -> tuple[Array, PullBack]:
        free, pull_back = self.original.linearised(variables)
        held = free.clip(self.lower, self.upper)
        return held, lambda weights: pull_back(weights * (held == free))

    def slopes(self, point: Array) -> Array:
        return self.original.slopes(point) * (self(point[None]) == self.original(point[None]))

    @property
    def cost(self) -> float:
        return self.original.cost

    def error_growth(self, points: Array, error_vs_std: float) -> Array:
        return self.original.error_growth(points, error_vs_std)


@dataclass(frozen=True, eq=False)
class ExtremeResponse(Response):
    """One coordinate: the `Peak` of the `original`'s, with that `matrix`, `offsets` and `sign`."""

    kind = "extreme"
    runs_in_page = True

    inputs: Inputs
    original: Response
    matrix: Array
    offsets: Array
    sign: float

    @property
    def _peak(self) -> Peak:
        return Peak(self.matrix, self.offsets, self.sign)

    def at(self, variables: Array) -> Array:
        return self._peak(self.original.in_batches(variables))

    def linearised(self, variables: Array) -> tuple[Array, PullBack]:
        inner, pull_back = self.original.linearised(variables)
        return self._peak(inner), lambda weights: pull_back(weights * self._peak.slopes(inner))

    def slopes(self, point: Array) -> Array:
        return self.original.slopes(point) @ self._peak.slopes(self.original(point[None])).T

    @property
    def cost(self) -> float:
        return self.original.cost + self.matrix.size / 80 + len(self.offsets) / 4

    def error_growth(self, points: Array, error_vs_std: float) -> Array:
        return self.original.error_growth(points, error_vs_std)
