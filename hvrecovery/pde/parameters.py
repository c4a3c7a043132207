"""Uncertain inputs as constants in forms."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import firedrake as fd

from ..inputs.inputs import Inputs
from ..sampling.interface import Arguments
from ..types import Array


class Parameters(Mapping[str, fd.Constant], Arguments):
    """Named uncertain inputs, as constants for use in forms.

    `y = Parameters(k=Uniform(1, 2))` makes `y["k"]`. A point lists the values in the order given
    here.

    Parameters
    ----------
    **laws
        A distribution for each name. A list of them makes a vector.

    Raises
    ------
    InputError
        If a law is not a continuous distribution.
    """

    def __init__(self, /, **laws: Any) -> None:
        self.inputs = Inputs.of(laws)
        self.used: set[str] = set()
        centre = self.inputs.centre_and_step()[0]
        self.constants = {
            name: fd.Constant(centre[at]) for name, at in self.inputs.declared.items()
        }

    def correlate(self, correlation: Any) -> Self:
        """Tie inputs by a Gaussian copula.

        Parameters
        ----------
        correlation : matrix or mapping
            The correlations of the normal scores, as in {("a", "b"): 0.5}.

        Returns
        -------
        Parameters
            These same ones.

        Raises
        ------
        InputError
            If the correlations contradict each other.
        """
        self.inputs = Inputs.of(self.inputs, correlation=correlation)
        return self

    def group(self, /, **groups: list[str]) -> Self:
        """Name groups of inputs, for their Sobol indices.

        Parameters
        ----------
        **groups
            The names of each group's inputs.

        Returns
        -------
        Parameters
            These same ones.
        """
        self.inputs = Inputs.of(self.inputs, groups=groups)
        return self

    def __getitem__(self, name: str) -> fd.Constant:
        if name not in self.constants:
            raise KeyError(f"no parameter is named {name!r}; there are {', '.join(self)}")
        self.used.add(name)
        return self.constants[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.constants)

    def __len__(self) -> int:
        return len(self.constants)

    def assign(self, point: Array) -> None:
        """Give the constants the values of a point.

        Parameters
        ----------
        point : ndarray
            A value for each input.
        """
        for name, constant in self.constants.items():
            constant.dat.data[:] = point[self.inputs.declared[name]]

    def at(self, point: Array) -> Self:
        self.assign(point)
        return self
