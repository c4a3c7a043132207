"""Checks of a user's arguments. Each raises an `InputError` that names the cause."""

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .types import Array


def check_count(name: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; it is {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most:,}; it is {value!r}.")


def check_finite(name: str, value: object) -> None:
    """Refuse anything but a finite real number."""
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number; it is {value!r}.")


def check_positive(name: str, value: float, *, or_zero: bool = False) -> None:
    """Refuse anything but a finite number above zero."""
    check_finite(name, value)
    if value < 0 or (value == 0 and not or_zero):
        wanted = "zero or positive" if or_zero else "positive"
        raise InputError(f"{name} must be {wanted}; it is {value!r}.")


def check_switch(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r:.60}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} {value!r} is unknown; choose from {', '.join(choices)}.")


def real_array(name: str, values: ArrayLike, *, row: str = "row") -> Array:
    """`values` as finite doubles. `row` is what the first axis counts, for the message."""
    try:
        array = np.asarray(values)
        if not np.iscomplexobj(array):
            array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if np.iscomplexobj(array):
        raise InputError(f"{name} is complex; give its real and imaginary parts as real columns.")
    finite = np.isfinite(array)
    if not finite.all():
        first = np.unravel_index(finite.argmin(), array.shape)
        place = [f"{word} {index}" for word, index in zip((row, "column"), first, strict=False)]
        where = f" at {', '.join(place)} (counting from 0)" if place else ""
        raise InputError(f"{name} has {array[first]}{where}; every value must be finite.")
    return array


def check_size(name: str, values: np.ndarray) -> None:
    """Refuse values whose squares would overflow or vanish."""
    parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
    largest = max(max(part.max(initial=0), -part.min(initial=0)) for part in parts)
    if largest and not 1e-100 <= largest <= 1e100:
        raise InputError(f"{name} reaches {largest:.0e}; use units that bring it within 1e±100.")


def positive_array(name: str, values: ArrayLike, count: int, *, each: str) -> Array:
    """`values` as `count` positive doubles, one for `each` of something."""
    array = real_array(name, values)
    if array.shape != (count,) or array.min() <= 0:
        raise InputError(f"{name} must be {count} positive numbers, one for each {each}.")
    return array
