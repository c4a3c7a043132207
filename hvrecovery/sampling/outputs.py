"""What is kept of each solve."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Output:
    """An output with options. Without them, give the `value` itself in `outputs`.

    The `value` is a Function, a UFL expression, or a form without arguments, which is a number.
    An expression is interpolated into `space`, by default discontinuous elements of its degree.
    `norm` is as for `Problem`; for an array that a `Model` returns, it is a Gram matrix or weights.
    With `log`, a positive output is fitted in its logarithm, and reported in its own units.
    """

    value: Any
    _: KW_ONLY
    space: Any = None
    norm: Any = None
    log: bool = False
