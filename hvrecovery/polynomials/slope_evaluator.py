"""Terms and their first derivatives, as the rows of one sampling matrix."""

import numpy as np

from ..inputs.families import Family
from ..inputs.inputs import Inputs
from ..inputs.tame import TameFamily
from ..types import Array, Indices
from .basis import Evaluator
from .index_sets import IndexSet

VALUE = -1


class SlopeEvaluator(Evaluator):
    """At point i, it gives the derivative in the standard variable `along[i]`, or the `VALUE`."""

    def __init__(
        self, inputs: Inputs, standard: Array, along: Indices, *, tame: float, scale: Array | None
    ) -> None:
        super().__init__(inputs, standard, tame=tame, scale=scale)
        self._along = along

    def at(self, points: slice | np.ndarray) -> "SlopeEvaluator":
        part = super().at(points)
        part._along = self._along[points]
        return part

    def __call__(self, indices: IndexSet) -> Array:
        """The product of the factors is the derivative only of the terms that have the variable."""
        values = super().__call__(indices)
        variables, places = np.unique(self._along, return_inverse=True)
        present = np.where(indices.degrees > 0, indices.variables, VALUE)
        has = (present[:, :, None] == variables).any(axis=1) | (variables == VALUE)
        values *= has.take(places, axis=1)
        return values

    def _factors(self, family: Family | TameFamily, columns: list[int], degree: int) -> Array:
        factors = super()._factors(family, columns, degree)
        differentiated = np.equal.outer(columns, self._along)
        z = self._standard[columns][differentiated]
        factors[:, differentiated] = family.derivative(z, degree)
        return factors
