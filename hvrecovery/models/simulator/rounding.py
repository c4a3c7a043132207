"""Find the value of an input that a template has really written.

A template may compute with an input before it rounds, as in `"%.1f" % (1000 * length)`. So it is
given `Traced` numbers, which know how they depend on their input. When one is turned into text or
rounded, that dependence is inverted.
"""

import math
import operator
import re
from collections.abc import Callable
from typing import Any, SupportsIndex

#: By coordinate, the value of the input that each place in a deck stands for.
Written = dict[int, list[float]]

WIDEST = 20  # characters of a number: CalculiX reads no more, and would lose the exponent


def number_text(value: float) -> str:
    """All digits that fit, and a decimal point, without which Fortran would put in its own."""
    digits = 16
    text = repr(value)
    while True:
        text = re.sub(r"^(-?\d+)(?=e|$)", r"\1.0", text)
        if len(text) <= WIDEST:
            return text
        digits -= 1
        text = f"{value:.{digits}e}"


class Traced(float):
    """The value `function(origin)`, where `origin` is the input's with the number `column`."""

    __slots__ = ("_column", "_function", "_origin", "_written")

    def __new__(
        cls,
        origin: float,
        column: int,
        written: Written,
        function: Callable[[float], float] = float,
    ) -> "Traced":
        self = super().__new__(cls, function(origin))
        self._origin = origin
        self._column = column
        self._written = written
        self._function = function
        return self

    _origin: float
    _column: int
    _written: Written
    _function: Callable[[float], float]

    def _through(self, outer: Callable[[float], float]) -> "Traced":
        inner = self._function
        return Traced(self._origin, self._column, self._written, lambda x: outer(inner(x)))

    def _note(self, value: float | None) -> None:
        """Record that it was written as `value`; with None, that it was used as it is."""
        origin = self._origin if value is None else self._inverse(value)
        self._written.setdefault(self._column, []).append(origin)

    def _inverse(self, value: float) -> float:
        """Invert by the secant method. If that fails, the origin is the best there is."""
        if self._function is float:
            return value
        before = self._origin
        x = before * (1 + 1e-7) or 1e-7
        try:
            miss_before = self._function(before) - value
            for _ in range(30):
                miss = self._function(x) - value
                if abs(miss) <= 1e-14 * (abs(value) + abs(self.real)):
                    return x
                before, x, miss_before = x, x - miss * (x - before) / (miss - miss_before), miss
        except (ArithmeticError, ValueError, TypeError):
            pass
        return self._origin

    def _combine(self, other: Any, operation: Callable[[float, float], float]) -> Any:
        if not isinstance(other, int | float):
            return NotImplemented
        if not isinstance(other, Traced):
            return self._through(lambda x: operation(x, other))
        if other._column == self._column:
            ours, theirs = self._function, other._function
            return Traced(
                self._origin, self._column, self._written, lambda x: operation(ours(x), theirs(x))
            )
        return operation(self.__float__(), other.__float__())  # whose rounding is neither's

    def __add__(self, other: Any) -> Any:
        return self._combine(other, operator.add)

    def __sub__(self, other: Any) -> Any:
        return self._combine(other, operator.sub)

    def __rsub__(self, other: Any) -> Any:
        return self._combine(other, lambda x, y: y - x)

    def __mul__(self, other: Any) -> Any:
        return self._combine(other, operator.mul)

    def __truediv__(self, other: Any) -> Any:
        return self._combine(other, operator.truediv)

    def __rtruediv__(self, other: Any) -> Any:
        return self._combine(other, lambda x, y: y / x)

    def __pow__(self, other: Any, modulus: None = None) -> Any:
        return self._combine(other, math.pow)

    def __rpow__(self, other: Any, modulus: None = None) -> Any:
        return self._combine(other, lambda x, y: math.pow(y, x))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Traced":
        return self._through(operator.neg)

    def __abs__(self) -> "Traced":
        return self._through(abs)

    def __float__(self) -> float:
        self._note(None)
        return self.real

    def __repr__(self) -> str:
        return as_text(self, number_text(self.real))

    def __format__(self, specification: str) -> str:
        return as_text(self, format(self.real, specification)) if specification else repr(self)

    def __round__(self, digits: SupportsIndex | None = None) -> Any:
        return self._rounded_to(round(self.real, digits))

    def __int__(self) -> int:
        return self._rounded_to(int(self.real))

    def __floor__(self) -> int:
        return self._rounded_to(math.floor(self.real))

    def __ceil__(self) -> int:
        return self._rounded_to(math.ceil(self.real))

    def _rounded_to(self, value: Any) -> Any:
        self._note(float(value))
        return value


def as_text(value: Any, text: str) -> str:
    """Return the text, and record that a traced value was written so."""
    if isinstance(value, Traced):
        try:
            value._note(float(text))
        except ValueError:  # as with a percent sign
            value._note(None)
    return text


def tracing(function: Callable[[float], float]) -> Callable[[float], float]:
    """The function of one number, for traced ones too."""

    def traced(x: float) -> float:
        return x._through(function) if isinstance(x, Traced) else function(x)

    return traced
