"""Uncertain inputs as constants in forms, which notice when their values are read."""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import firedrake as fd
import numpy as np
import ufl

from ..errors import InputError
from ..inputs.inputs import Inputs
from ..sampling.check_points import scattered
from ..sampling.construction import current_construction
from ..sampling.failures import line_of_user
from ..sampling.interface import Arguments
from ..types import Array
from ..wording import listed


@contextmanager
def watching(
    constants: Mapping[str, fd.Constant], reads: dict[str, str], others: list[Any]
) -> Iterator[None]:
    """Enter the user's line, and the input's name, for each read within the body.

    Any `others` that are read are listed too.
    Interpolation, assembly, `assign` and `float` all go through a constant's `dat`. A property of
    the class comes before that attribute, and leaves the constants themselves as they are.
    """
    names = {id(constant): name for name, constant in constants.items()}
    outer = vars(fd.Constant).get("dat")

    def read(constant: Any) -> Any:
        if id(constant) in names:
            frames = list(traceback.walk_stack(inspect.currentframe()))
            if not any(_is_harmless(frame.f_code) for frame, _ in frames):
                places = [(frame.f_code.co_filename, number) for frame, number in frames[::-1]]
                reads.setdefault(
                    line_of_user(places) or "at a line that is not known", names[id(constant)]
                )
        elif not any(constant is each for each in others):
            others.append(constant)
        return outer.fget(constant) if outer else vars(constant)["dat"]

    def write(constant: Any, data: Any) -> None:
        vars(constant)["dat"] = data

    fd.Constant.dat = property(read, write)
    try:
        yield
    finally:
        if outer:
            fd.Constant.dat = outer
        else:
            del fd.Constant.dat


def _is_harmless(code: Any) -> bool:
    """Printing, our own assignment, and a Dirichlet condition, which reads anew at each solve."""
    is_condition = code.co_qualname.startswith("DirichletBC.")
    return is_condition or code.co_qualname in (
        "Constant.__repr__",
        "Constant.__str__",
        "Parameters.assign",
    )


class Parameters(Mapping[str, fd.Constant], Arguments):
    """Named uncertain inputs, as constants for use in forms.

    `y = Parameters(k=Uniform(1, 2))` makes `y["k"]`. A point lists the values in the order given
    here.

    Parameters
    ----------
    **laws
        A distribution for each name. A list of them makes a vector, and a number is fixed.

    Raises
    ------
    InputError
        If a law is no distribution.
    """

    def __init__(self, /, **laws: Any) -> None:
        self.inputs = Inputs.of(laws)
        self.used: set[str] = set()
        centre = self.inputs.centre_and_step()[0]
        self.constants = {
            name: fd.Constant(centre[at]) for name, at in self.inputs.declared.items()
        }
        fixed = {name: fd.Constant(value) for name, value in self.inputs.fixed.items()}
        self._all = {name: (self.constants | fixed)[name] for name in laws}
        self._join_construction()

    def _join_construction(self) -> None:
        """While a model is being built, have the reading of a value noticed."""
        construction = current_construction()
        if construction is None or any(each is self for each in construction.watched):
            return
        construction.watched.append(self)
        self.assign(self._start(construction.quantile))
        construction.watches.enter_context(
            watching(self.constants, construction.reads, construction.others_read)
        )

    def _start(self, quantile: float) -> Array:
        """The medians, or values near one end, which differ so that no two inputs cancel."""
        if quantile == 0.5:
            return self.inputs.centre_and_step()[0]
        tails = min(quantile, 1 - quantile) * 3 ** scattered(np.arange(len(self.inputs)), 0)
        levels = tails if quantile < 0.5 else 1 - tails
        return np.concatenate([law.quantile(levels[[j]]) for j, law in enumerate(self.inputs.laws)])

    def by_label(self, name: str, values: Mapping[str, Any]) -> Any:
        """What an input whose values are labels stands for.

        Parameters
        ----------
        name : str
            Of an input such as `Choice(["steel", "brass"])`.
        values : mapping
            A number or a UFL expression for each label.

        Returns
        -------
        UFL expression
            Which has the value of each sample's label.

        Raises
        ------
        InputError
            If the labels are not those of the input.
        """
        code = self[name]
        at = self.inputs.declared.get(name)
        labels = self.inputs.laws[at].labels if isinstance(at, int) else ()
        if not labels or set(labels) != set(values):
            raise InputError(
                f"the labels of {name!r} are {listed(labels) or 'none'}, not "
                f"{listed(list(values))}."
            )
        result = ufl.as_ufl(values[labels[-1]])
        for place in reversed(range(len(labels) - 1)):
            result = ufl.conditional(code < place + 0.5, values[labels[place]], result)
        return result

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
        if name not in self._all:
            raise KeyError(f"no parameter is named {name!r}; there are {', '.join(self)}")
        self.used.add(name)
        self._join_construction()
        return self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)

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
