"""The time steps of a transient problem: where they start, when they end, and which are kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..checks import real_array
from ..errors import InputError
from ..types import Array, Indices
from .dependence import as_expression

MOST_STEPS = 10**6
MOST_KEPT = 2**22  # values of a solve of which every step is stored
MOST_SAVED = 2**24  # values of a solve of which every step is an output, by default
THINNED = 2**20  # values of a longer one, unless that leaves under
LEAST_THINNED = 10  # steps
ALIKE = 1e-6  # of a step: times that differ by less are the same


@dataclass(frozen=True, eq=False)
class Steps:
    """Step k ends at `times[k]`, and step 0 is the `initial` state, with a value for each part.

    The steps in `save_at` are outputs. If those `look_back`, they hold `previous`.
    """

    previous: fd.Function
    initial: Sequence[Any]
    times: Array
    time: fd.Constant
    step: fd.Constant | None
    save_at: Indices | None
    look_back: bool

    @cached_property
    def lengths(self) -> Array:
        """Each step's length. Those that differ only by rounding are equal, and share a matrix."""
        lengths = np.diff(self.times)
        rounding = 8 * np.spacing(np.abs(self.times).max())
        changes = np.r_[True, np.abs(np.diff(lengths)) > rounding]
        runs = np.cumsum(changes) - 1
        lengths = (np.bincount(runs, lengths) / np.bincount(runs))[runs]
        return np.r_[lengths[0], lengths]

    @cached_property
    def saved(self) -> Indices:
        """The steps that are outputs."""
        return self._evenly(MOST_SAVED) if self.save_at is None else self.save_at

    @cached_property
    def shown(self) -> Indices:
        """The steps that outputs are read from."""
        return np.union1d(self.saved, np.maximum(self.saved - self.look_back, 0))

    @cached_property
    def kept(self) -> Indices:
        """The steps in a store, and in a basis. Of a long solve, they include the fast start."""
        last = len(self.times) - 1
        start = np.rint(np.geomspace(1, last, 6)).astype(int)
        return np.unique(np.r_[self.shown, start, self._evenly(MOST_KEPT)])

    def _evenly(self, most_values: int) -> Indices:
        last, size = len(self.times) - 1, self.previous.function_space().dim()
        count = last if (last + 1) * size <= most_values else max(LEAST_THINNED, THINNED // size)
        return np.union1d(np.arange(0, last, math.ceil(last / count)), [last])

    @property
    def constants(self) -> list[fd.Constant]:
        return [self.time] if self.step is None else [self.time, self.step]

    def set_clock(self, number: int) -> None:
        self.time.dat.data[:] = self.times[number]
        if self.step is not None:
            self.step.dat.data[:] = self.lengths[number]

    def start(self, u: fd.Function) -> None:
        """Put the initial state into u."""
        self.set_clock(0)
        set_parts(u, self.initial)


def set_parts(u: fd.Function, values: Sequence[Any]) -> None:
    for part, value in zip(u.subfunctions, values, strict=True):
        if isinstance(value, ufl.classes.Zero):  # which any element can take
            part.zero()
        elif part.ufl_element().family() == "Real":
            part.assign(value)
        else:
            part.interpolate(value)


def checked_times(times: Any, *, can_vary: bool) -> Array:
    times = real_array("times", times).copy()
    if times.ndim != 1 or not 2 <= len(times) <= MOST_STEPS + 1:
        raise InputError(
            f"times must list the start and the end of each step, of which there are 1 to "
            f"{MOST_STEPS:,}, as np.linspace(0, 1, 21) does."
        )
    lengths = np.diff(times)
    if lengths[k := int(lengths.argmin())] <= 0:
        raise InputError(f"times must increase, but {times[k + 1]:g} follows {times[k]:g}.")
    if not can_vary and np.ptp(lengths) > ALIKE * lengths[k]:
        raise InputError("the times are uneven, so give the form's Constant for a step as step=.")
    return times


def steps_at(times: Array, save_at: Any) -> Indices:
    wanted = np.atleast_1d(real_array("save_at", save_at))
    if wanted.ndim != 1 or not len(wanted) or (np.diff(wanted) <= 0).any():
        raise InputError("save_at must list some of the times, in increasing order.")
    numbers = np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(int)
    misses = np.abs(times[numbers] - wanted) / np.gradient(times)[numbers]
    if misses[k := misses.argmax()] > ALIKE:
        raise InputError(
            f"save_at has {wanted[k]:g}, at which no step ends; the nearest ends at "
            f"{times[numbers[k]]:.10g}."
        )
    return np.unique(numbers)


def initial_parts(initial: Any, u: fd.Function, previous: fd.Function) -> list[Any]:
    """Return an expression for each part of u, from one for the whole or from a list of them."""
    shapes = [part.ufl_shape for part in u.subfunctions]
    if isinstance(initial, fd.Function) and initial.function_space() == u.function_space():
        is_changed = initial is u or initial is previous  # by the first step
        return list((initial.copy(deepcopy=True) if is_changed else initial).subfunctions)
    is_by_part = isinstance(initial, list | tuple) and len(initial) == len(shapes) > 1
    try:
        values = [as_expression(each) for each in (initial if is_by_part else [initial])]
    except (TypeError, ValueError):
        raise InputError(f"initial must be a UFL expression, not {initial!r:.60}.") from None
    if not is_by_part and len(shapes) > 1 and values[0].ufl_shape == u.ufl_shape:
        entries = iter(values[0])
        values = [_taken(entries, shape) for shape in shapes]
    elif not is_by_part:
        values *= len(shapes)
    values = [
        ufl.zero(*shape) if isinstance(value, ufl.classes.Zero) else value
        for value, shape in zip(values, shapes, strict=True)
    ]
    if [value.ufl_shape for value in values] != shapes:
        parts = ", or a list with one for each of its parts" * (len(shapes) > 1)
        raise InputError(f"initial must be an expression of u's shape {u.ufl_shape}{parts}.")
    changing = [u, previous, *u.subfunctions, *previous.subfunctions]
    held = [each for value in values for each in ufl.algorithms.extract_coefficients(value)]
    copies = {each: each.copy(deepcopy=True) for each in changing if each in held}
    return [ufl.replace(value, copies) if copies else value for value in values]


def _taken(entries: Any, shape: tuple[int, ...]) -> Any:
    """The next entries of a flat vector, as a tensor of that shape."""
    if not shape:
        return next(entries)
    return ufl.as_tensor([_taken(entries, shape[1:]) for _ in range(shape[0])])
