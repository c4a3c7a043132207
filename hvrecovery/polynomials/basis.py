"""Multivariate orthonormal polynomials: products of each input's own family."""

from copy import copy
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..inputs.families import Family
from ..inputs.inputs import Inputs
from ..inputs.tame import TameFamily
from ..types import Array, Indices
from .index_sets import IndexSet

VALUE = -1


@dataclass(frozen=True, eq=False)
class Basis:
    """Products Ψ_ν(y) = ∏ ψ_νⱼ(yⱼ), which are orthonormal under the inputs' law.

    Calling it gives the sampling matrix. A slice or an array of numbers picks some of the terms.

    Parameters
    ----------
    inputs : Inputs
        Whose laws give the ψ.
    indices : IndexSet
        The ν.
    tame : float
        0 for polynomials. Otherwise the ψ of an unbounded input are 1, z, t², t³, … made
        orthonormal, where z is its standard variable and t = tanh(z / tame). They grow no faster
        than z.

    Raises
    ------
    InputError
        If the index set has another dimension.
    """

    inputs: Inputs
    indices: IndexSet
    _: KW_ONLY
    tame: float = 0.0

    def __post_init__(self) -> None:
        if self.indices.dimension != len(self.inputs):
            raise InputError(
                f"the index set has {self.indices.dimension} dimensions, "
                f"but there are {len(self.inputs)} inputs."
            )

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, terms: slice | np.ndarray) -> "Basis":
        return replace(self, indices=self.indices[terms])

    def __call__(self, points: Array) -> Array:
        """Evaluate every term.

        Parameters
        ----------
        points : ndarray
            Of shape (m, d).

        Returns
        -------
        ndarray
            The (m, terms) matrix, with each column contiguous in memory.
        """
        standard = self.inputs.to_standard(points)
        return Evaluator(self.inputs, standard, tame=self.tame)(self.indices).T

    def at_one(self, standard: Array) -> Array:
        """Every term at one point, given by its standard variables. Repeated calls are quick."""
        groups, places, highest = self._one_point_plan
        table = np.ones((highest + 1, len(standard)))
        for family, columns, degree in groups:
            table[: degree + 1, columns] = family.evaluate(standard[columns], degree)
        return table.take(places).prod(axis=0)

    @cached_property
    def _one_point_plan(
        self,
    ) -> tuple[list[tuple[Family | TameFamily, Indices, int]], Indices, int]:
        """Each family with its inputs and degree; each factor's place in a degree × input table."""
        variables, degrees = self.indices.variables, self.indices.degrees
        highest = np.zeros(len(self.inputs), dtype=int)
        np.maximum.at(highest, variables, degrees)
        families = self.inputs.families_for(self.tame)
        alike: dict[Family | TameFamily, list[int]] = {}
        for j in np.flatnonzero(highest).tolist():
            alike.setdefault(families[j], []).append(j)
        groups = [(family, np.array(js), int(highest[js].max())) for family, js in alike.items()]
        places = np.ascontiguousarray((degrees.astype(int) * len(highest) + variables).T)
        return groups, places, int(highest.max())

    def gradient(self, point: Array) -> sparse.csr_array:
        """The derivatives ∂Ψ_ν/∂yⱼ.

        Parameters
        ----------
        point : ndarray
            One point.

        Returns
        -------
        sparse array
            Of shape (inputs, terms).
        """
        variables, degrees = self.indices.variables, self.indices.degrees
        degree = int(degrees.max(initial=0))
        z = self.inputs.to_standard(point)
        values, slopes = np.empty((2, len(z), degree + 1))
        families = self.inputs.families_for(self.tame)
        for _, columns in self.inputs.by_law():
            values[columns] = families[columns[0]].evaluate(z[columns], degree).T
            slopes[columns] = families[columns[0]].derivative(z[columns], degree).T
        factors, entries = values[variables, degrees], slopes[variables, degrees]
        for slot in range(degrees.shape[1]):
            entries[:, slot] *= np.delete(factors, slot, axis=1).prod(axis=1)
        terms, slots = np.nonzero(degrees)
        places = variables[terms, slots], terms
        by_z = sparse.csr_array((entries[terms, slots], places), shape=(len(z), len(self)))
        return self.inputs.jacobian(point) @ by_z

    def peaks(self) -> Array:
        """‖Ψ_ν‖∞ for each term. Where a density vanishes, Legendre's ∏√(2νⱼ + 1) stands in."""
        degree = int(self.indices.degrees.max(initial=0))
        table = np.empty((len(self.inputs), degree + 1))
        for law, columns in self.inputs.by_law():
            table[columns] = law.family.peaks(degree)
        return table[self.indices.variables, self.indices.degrees].prod(axis=1)


class Evaluator:
    """Evaluates terms at fixed points, in time proportional to the terms' nonzero degrees.

    The points are given by their `standard` variables. Each input's own functions are computed
    once, and kept. With `scale`, the values at point i are multiplied by `scale[i]`, which makes
    least squares on them weighted.
    """

    def __init__(
        self, inputs: Inputs, standard: Array, *, tame: float = 0.0, scale: Array | None = None
    ) -> None:
        self.inputs = inputs
        self.tame = tame
        self.scale = scale
        self._families = inputs.families_for(tame)
        self._standard = np.ascontiguousarray(standard.T)
        # Degree k ≥ 1 of input j is row `_first[j] + k` of the table, and row 0 holds ones.
        self._table = np.ones((1, len(standard)))
        self._first = np.zeros(len(inputs), dtype=int)
        self._highest = np.zeros(len(inputs), dtype=int)

    def at(self, points: slice | np.ndarray) -> Self:
        """Return the evaluator for some of the points only."""
        part = copy(self)
        part._standard = self._standard[:, points]
        part.scale = None if self.scale is None else self.scale[points]
        part._table = np.ascontiguousarray(self._table[:, points])
        return part

    def __call__(self, indices: IndexSet) -> Array:
        """The (terms, points) array of values."""
        self.tabulate(indices)
        table = self._table
        places = ((self._first.take(indices.variables) + indices.degrees) * (indices.degrees > 0)).T
        values = np.empty((len(indices), table.shape[1]))
        step = max(1, 2**15 // max(1, table.shape[1]))  # a block that stays in cache
        for start in range(0, len(indices), step):
            block = values[start : start + step]
            first, *further = places[:, start : start + step]
            table.take(first, axis=0, out=block, mode="clip")
            for slot in further:
                if slot.any():
                    block *= table.take(slot, axis=0)
            if self.scale is not None:
                block *= self.scale
        return values

    def tabulate(self, indices: IndexSet) -> None:
        """See that the table has every factor of these terms."""
        lacking = indices.degrees > self._highest.take(indices.variables)
        if not lacking.any():
            return
        wanted = self._highest.copy()
        np.maximum.at(wanted, indices.variables[lacking], indices.degrees[lacking])
        wanted += np.where(wanted > self._highest, self._highest // 2, 0)  # a fit will ask for more
        alike: dict[tuple, list[int]] = {}
        for j in np.flatnonzero(wanted).tolist():
            alike.setdefault((self._families[j], int(wanted[j])), []).append(j)
        self._highest = wanted
        self._first = np.cumsum(wanted) - wanted
        self._table = np.ones((1 + wanted.sum(), self._standard.shape[1]))
        for (family, degree), columns in alike.items():
            rows = self._first[columns] + np.arange(1, degree + 1)[:, None]
            self._table[rows] = self._factors(family, columns, degree)[1:]

    def _factors(self, family: Family | TameFamily, columns: list[int], degree: int) -> Array:
        """The degrees × inputs × points array of some inputs' own functions."""
        return family.evaluate(self._standard[columns], degree)


class SlopeEvaluator(Evaluator):
    """An evaluator that gives, at point i, the derivative in the standard variable `along[i]`, or
    the `VALUE`.
    """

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
