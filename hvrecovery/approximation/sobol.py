"""Sobol indices, as users get them."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..notebook import ShownAsTable
from ..types import Array
from ..wording import listed
from .shares import Shares
from .validation import ROUNDING


class GroupIndices(NamedTuple):
    """The share that a group causes by itself, and the share in which it takes part."""

    first: float
    total: float


class Sobol(ShownAsTable):
    """The shares of the variance that each parameter causes alone (`first`) and in all (`total`).

    The numbers are shares of E‖u − Eu‖² in the problem's norm. The fields are shares of each nodal
    value's variance, one parameter a row; they are computed when first read, by all ranks together.
    Where the variance is zero to rounding, the indices are 0.
    """

    first: Array
    total: Array

    def __init__(
        self,
        shares: Shares,
        inputs: Inputs,
        space: Space,
        *,
        mean: Array,
        error: float | None,
        local: bool,
    ) -> None:
        """`mean` and the relative `error` are of the values whose variance is shared."""
        self._shares = shares
        self._inputs = inputs
        self._space = space
        self._mean = mean
        self._error = error
        self._local = local
        self.first = shares.first.copy()
        self.total = shares.total.copy()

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
        return self._shares.of_pairs()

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
        return GroupIndices(*self._shares.of_group(tuple(self._inputs.columns(members))))

    @property
    def groups(self) -> dict[str, GroupIndices]:
        """The indices of every named group. A vector parameter is one."""
        return {name: self.group(name) for name in self._inputs.groups}

    def interval(self, indices: ArrayLike) -> Array:
        """Intervals that hold the true indices whenever the error is within its estimate.

        An index is sin²θ, with θ the angle between the fluctuation and the terms that the index
        leaves out. An error e, relative to the standard deviation, turns the fluctuation by at most
        arcsin e. The test error is used if it is greater than the estimate. Where the indices come
        from draws, each interval also allows for its index's sampling error.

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
        shares = np.asarray(indices, float)[..., None]
        sides = np.array([-1, 1])
        angles = np.arcsin(
            np.sqrt(np.clip(shares + sides * self._shares.sampling_errors(shares), 0, 1))
        )
        return np.sin(np.clip(angles + sides * np.arcsin(min(self._error, 1)), 0, np.pi / 2)) ** 2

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
        block = np.empty((len(chosen), len(self._mean)))
        for row, j in zip(block, chosen, strict=True):
            row[:] = self._shares.nodal_variance(int(j), total=total) / self._variance
        return self._space.present(block, self._local)

    @cached_property
    def _variance(self) -> Array:
        """The nodal variance, made infinite where it is rounding noise."""
        variance = self._shares.nodal_variance()
        largest = max(self._space.comm.allgather(variance.max(initial=0)))
        noise = ROUNDING**2 * (self._mean**2 + 1e4 * largest)
        return np.where(variance > noise, variance, np.inf)
