"""What is kept of each solve."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Output:
    """An output with options. Without them, give the value itself.

    Parameters
    ----------
    value
        A Function, a UFL expression, or a form without arguments, which is a number. A `Model` may
        give anything that it could return.
    space : function space, optional
        Where an expression is interpolated; by default in discontinuous elements of its degree.
    norm : optional
        As for `Problem`. For an array that a `Model` returns, it is a Gram matrix or its diagonal.
    log : bool
        Fit a positive output in its logarithm. It is still reported in its own units.
    times : sequence of float, optional
        For a series that a `Model` returns, the time of each step, the same in every sample. A
        generator may append to this list as it goes.
    """

    value: Any
    _: KW_ONLY
    space: Any = None
    norm: Any = None
    log: bool = False
    times: Any = None
