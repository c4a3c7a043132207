"""Variances and Sobol indices, from the coefficients alone."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dtrmm

from ..errors import InputError
from ..hilbert.space import Space
from ..notebook import Tabulated
from ..polynomials.basis import Basis
from ..types import Array
from ..wording import listed
from .validation import ROUNDING

SLAB = 512  # nodes whose values stay in cache


class GroupIndices(NamedTuple):
    """The share that a group causes by itself, and the share in which it takes part."""

    first: float
    total: float


def nodal_energy(coefficients: Array, fields: Array) -> Array:
    """Σ_ν (c_ν · fields)² at each node, in O(r² n) operations however many terms there are."""
    tall = len(coefficients) >= coefficients.shape[1] > 0
    factor = np.asarray(np.linalg.qr(coefficients, mode="r")).T if tall else coefficients
    energy = np.empty(fields.shape[1])
    for start in range(0, len(energy), SLAB):
        slab = fields[:, start : start + SLAB]
        values = dtrmm(1.0, factor, slab.T, side=1, lower=1).T if tall else factor @ slab
        energy[start : start + SLAB] = np.einsum("ij,ij->j", values, values)
    return energy


class Sobol(Tabulated):
    """The shares of the variance that each parameter causes alone (`first`) and in all (`total`).

    The numbers are shares of E‖u − Eu‖² in the problem's norm. The fields are shares of each nodal
    value's variance, one parameter a row; they are computed when first read, by all ranks together.
    Where the variance is zero to rounding, the indices are 0.
    """

    first: Array
    total: Array

    def __init__(
        self,
        basis: Basis,
        coefficients: Array,
        fields: Array,
        space: Space,
        *,
        mean: Array,
        error: float | None,
        local: bool,
    ) -> None:
        """For a polynomial with this rank's share of that `mean`, and that relative `error`."""
        varying = basis.indices.total_degrees > 0
        self._indices = basis.indices[varying]
        self._coefficients = coefficients[varying]
        self._fields = fields
        self._inputs = basis.inputs
        self._space = space
        self._mean = mean
        self._error = error
        self._local = local
        self._uses = self._indices.uses()
        self._interactions = self._indices.interactions
        energies = np.sum(self._coefficients**2, axis=1)
        varying_mean = np.where(fields.any(axis=0), mean, 0)
        noise = (ROUNDING * space.inner.norms(varying_mean[None])[0]) ** 2
        self._shares = energies / energies.sum() if energies.sum() > noise else 0 * energies
        self.first = self._uses @ (self._shares * (self._interactions == 1))
        self.total = self._uses @ self._shares

    def __repr__(self) -> str:
        order = np.argsort(-self.total, kind="stable")
        shares = [f"{self._inputs.names[j]} {self.total[j]:.3f}" for j in order]
        return f"<Sobol: total indices {listed(shares, 5)}>"

    def to_frame(self) -> Any:
        """The indices as a pandas frame.

        Returns
        -------
        DataFrame
            A row for each input: its `first` and `total` index, and if the surrogate's error is
            known, the ends of their intervals.
        """
        import pandas

        columns = {"first": self.first, "total": self.total}
        if self._error is not None:
            for name, indices in list(columns.items()):
                columns[f"{name}_low"], columns[f"{name}_high"] = self.interval(indices).T
        return pandas.DataFrame(columns, pandas.Index(self._inputs.names, name="input"))

    def table_for_display(self) -> Any:
        return self.to_frame().sort_values("total", ascending=False, kind="stable")

    @cached_property
    def second(self) -> Array:
        """The symmetric matrix of the shares that two parameters cause only together."""
        pairs = self._interactions == 2
        second = np.zeros((len(self.total),) * 2)
        if pairs.any():
            np.add.at(second, tuple(self._indices.variables[pairs, :2].T), self._shares[pairs])
        return second + second.T

    def group(self, members: str | Iterable[str | int]) -> GroupIndices:
        """The indices of some inputs together.

        Parameters
        ----------
        members : str or iterable
            A named group, or inputs by name or number.

        Returns
        -------
        GroupIndices
            The share that they cause by themselves, and that in which they take part.

        Raises
        ------
        InputError
            If there is no such input or group.
        """
        inside = self._uses[self._inputs.columns(members)].sum(axis=0)
        alone = inside == self._interactions
        involved = inside > 0
        return GroupIndices(float(self._shares @ alone), float(self._shares @ involved))

    @property
    def groups(self) -> dict[str, GroupIndices]:
        """The indices of every named group. A vector parameter is one."""
        return {name: self.group(name) for name in self._inputs.groups}

    def interval(self, indices: ArrayLike) -> Array:
        """Intervals that hold the true indices whenever the error is within its estimate.

        An index is sin²θ, with θ the angle between the fluctuation and the terms that the index
        leaves out. An error e, relative to the standard deviation, turns the fluctuation by at most
        arcsin e. The test error is used if it is greater than the estimate.

        Parameters
        ----------
        indices : array_like
            Any of this object's numbers, such as `total`.

        Returns
        -------
        ndarray
            The lower and upper ends, along a new last axis.

        Raises
        ------
        InputError
            If the surrogate has neither an estimate nor a test error.
        """
        if self._error is None:
            raise InputError(
                "this surrogate has no error estimate, so its indices have no intervals."
            )
        angles = np.arcsin(np.sqrt(np.clip(indices, 0, 1)))[..., None]
        turned = angles + np.array([-1, 1]) * np.arcsin(min(self._error, 1))
        return np.sin(np.clip(turned, 0, np.pi / 2)) ** 2

    @cached_property
    def first_field(self) -> Array:
        """Each parameter's share of each nodal variance, by itself: (parameters, *shape)."""
        return self.fields(range(len(self.first)), total=False)

    @cached_property
    def total_field(self) -> Array:
        """The same, with all the interactions in which it takes part."""
        return self.fields(range(len(self.total)), total=True)

    def fields(self, parameters: Iterable[int], *, total: bool) -> Array:
        """The rows of `total_field` or `first_field` for some inputs only.

        Parameters
        ----------
        parameters : iterable of int
            The inputs' numbers.
        total : bool
            Whether to give total indices, or else first-order ones.

        Returns
        -------
        ndarray
            A field for each of those inputs.
        """
        chosen = list(parameters)
        block = np.empty((len(chosen), self._fields.shape[1]))
        for row, j in zip(block, chosen, strict=True):
            terms = self._uses.indices[self._uses.indptr[j] : self._uses.indptr[j + 1]]
            terms = terms if total else terms[self._interactions[terms] == 1]
            row[:] = nodal_energy(self._coefficients[terms], self._fields) / self._variance
        return self._space.present(block, self._local)

    @cached_property
    def _variance(self) -> Array:
        """The nodal variance, made infinite where it is rounding noise."""
        variance = nodal_energy(self._coefficients, self._fields)
        largest = max(self._space.inner.layout.comm.allgather(variance.max(initial=0)))
        noise = ROUNDING**2 * (self._mean**2 + 1e4 * largest)
        return np.where(variance > noise, variance, np.inf)
