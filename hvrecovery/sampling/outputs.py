"""What is kept of each solve."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar


@dataclass(frozen=True, eq=False)
class Output:
    """An output with options. Without them, give the value itself.

    Parameters
    ----------
    value
        A Function, a UFL expression, a form without arguments, which is a number, a `Maximum` or
        `Minimum`, or a Python function of the solution. A `Model` may give anything that it could
        return.
    space : function space, optional
        Where an expression is interpolated; by default in discontinuous elements of its degree.
    norm : optional
        As for `Problem`. For an array that a `Model` returns, it is a Gram matrix or its diagonal.
    log : bool, optional
        Whether to fit a positive output in its logarithm; by default, if that is better. It is
        still reported in its own units.
    times : sequence of float, optional
        For a series that a `Model` returns, the time of each step, the same in every sample. A
        generator may append to this list as it goes.
    missing : float or list of float, optional
        Markers for a missing value, such as −999. A field is masked there, and a sample that has
        nothing else has failed. An empty list says that values which look like markers are data.
    """

    value: Any
    _: KW_ONLY
    space: Any = None
    norm: Any = None
    log: bool | None = None
    times: Any = None
    missing: Any = None


@dataclass(frozen=True, eq=False)
class Extreme:
    """The greatest nodal value of a field times its `sign`, times that sign."""

    value: Any
    _: KW_ONLY
    space: Any = None
    sign: ClassVar[int]


class Maximum(Extreme):
    """An output of a `Problem`: the greatest value of a field at its nodes.

    Parameters
    ----------
    value
        A scalar Function or UFL expression.
    space : function space, optional
        Whose nodes count; for an expression, by default equally spaced ones in each cell, its
        corners among them.
    """

    sign = 1


class Minimum(Extreme):
    """An output of a `Problem`: the least value of a field at its nodes.

    Parameters
    ----------
    value, space
        As for `Maximum`.
    """

    sign = -1
