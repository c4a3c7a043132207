"""An output above or below a limit, as a margin that is positive where that happens."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...approximation.named_values import NamedValues
from ...checks import real_array
from ...data.alignment import time_axis
from ...errors import InputError
from ...files.names import is_step
from ...files.times import Time, checked_time, step_at, time_on
from ...hilbert.space import Space
from ...types import Array, Indices
from ...wording import listed
from .difference import Difference, cautions_of_order

Quantity: TypeAlias = str | Callable[[Mapping[str, Any]], Any] | Difference | None
Where: TypeAlias = ArrayLike | Callable[[Array], ArrayLike] | None


class Box:
    """`ends` has the two of each coordinate in turn. Further coordinates may have any value."""

    def __init__(self, ends: Sequence[float]) -> None:
        if len(ends) % 2 or not all(np.less_equal(ends[::2], ends[1::2])):
            raise InputError(
                "--region takes a least and a greatest value for each coordinate in turn."
            )
        self._lower, self._upper = np.reshape(ends, (-1, 2)).T

    def __str__(self) -> str:
        return " × ".join(f"[{a:g}, {b:g}]" for a, b in zip(self._lower, self._upper, strict=True))

    def __call__(self, nodes: Array) -> Array:
        count = len(self._lower)
        if count > nodes.shape[1]:
            raise InputError(f"--region has {count} coordinates, and the output {nodes.shape[1]}.")
        slack = 1e-9 * np.ptp(nodes)
        chosen = nodes[:, :count]
        return ((chosen >= self._lower - slack) & (chosen <= self._upper + slack)).all(axis=1)


@dataclass(frozen=True, eq=False)
class Question:
    """What the user has asked: whether `sign` × (the output − `limit`) is positive."""

    output: Quantity
    sign: int
    limit: Array
    where: Where = None
    time: Time | None = None

    @classmethod
    def of(
        cls, output: Quantity, above: Any, below: Any, where: Where, time: Time | None
    ) -> "Question":
        if (above is None) == (below is None):
            raise InputError("give one limit: either above or below.")
        if not (output is None or isinstance(output, str | Difference) or callable(output)):
            raise InputError(f"output is a name, or a function of the outputs; not {output!r}.")
        if not isinstance(output, str | None) and (where is not None or time is not None):
            raise InputError("a function of the outputs picks its own places; drop where and time.")
        limit = real_array("the limit", below if above is None else above)
        return cls(output, -1 if above is None else 1, limit, where, checked_time(time))

    @property
    def is_function(self) -> bool:
        return not isinstance(self.output, str | None)

    def event(self, spaces: Mapping[str, Space], example: Mapping[str, Array]) -> "Event":
        """Return the event for outputs in these spaces.

        A function is tried on an `example` of their values.
        """
        if isinstance(self.output, Difference):
            return FunctionEvent(replace(self, output=self.output.on(spaces)), spaces, example)
        if callable(self.output):
            event = FunctionEvent(self, spaces, example)
            event.cautions = cautions_of_order({name: spaces[name] for name in event.names})
            return event
        return OutputEvent(self, spaces)

    def check_name(self, spaces: Mapping[str, Space]) -> None:
        """Refuse what can be refused before any solve."""
        if isinstance(self.output, Difference):
            self.output.on(spaces)
        elif not self.is_function:
            OutputEvent(self, spaces)

    def describe(self, name: str) -> str:
        limit = "its limits" if self.limit.ndim else f"{float(self.limit):g}"
        return f"{name} {'>' if self.sign > 0 else '<'} {limit}"


class OutputEvent:
    """One output passes its limit at any of the `cells` of its flattened field.

    Each cell's excess is divided by its entry of `scales`. That leaves the event as it is, but
    keeps a value that is near its limit and never varies from hiding those that do.
    """

    def __init__(self, question: Question, spaces: Mapping[str, Space]) -> None:
        name = question.output if isinstance(question.output, str) else next(iter(spaces))
        if name not in spaces:
            raise InputError(f"no output is named {name!r}; there are {listed(list(spaces))}.")
        self.name = name
        self.names = [name]
        self.sign = question.sign
        self.space = space = spaces[name]
        self.cells = _cells(question, space, name)
        self.has_masked = len(_cells(question, replace(space, mask=None), name)) > len(self.cells)
        try:
            self.limits = np.broadcast_to(question.limit, space.shape).ravel()[self.cells]
        except ValueError:
            raise InputError(
                f"the limit has the shape {question.limit.shape}, and {name} {space.shape}."
            ) from None
        self.scales = np.ones(len(self.cells))
        self._seen = np.zeros(0), np.zeros(0, int)  # the margins so far, and their worst cells
        self.text = question.describe(name)
        self.subject = name
        if len(self.cells) > 1:
            self.subject = f"the {'greatest' if self.sign > 0 else 'least'} {name}"
            self.text += " anywhere" if question.where is None else ""
        if question.where is not None:
            region = f" in {question.where if isinstance(question.where, Box) else 'the region'}"
            self.subject += region
            self.text += region
        if question.time is not None:
            self.subject += f" at the time {question.time}"
            self.text += f" at the time {question.time}"

    def scale_by(self, spreads: Array) -> None:
        """Scale each cell's excess by its standard deviation, which need only be rough."""
        spreads = np.nan_to_num(spreads)
        if len(spreads) > 1 and spreads.any():
            self.scales = np.maximum(spreads, 1e-6 * spreads.max())

    def excess(self, values: Array, among: Indices | slice = slice(None)) -> Array:
        """Return the excess of each of some cells, from their values. NaN stays."""
        return self.sign * (values - self.limits[among]) / self.scales[among]

    def margins(self, values: Mapping[str, Array]) -> Array:
        """Return the margins, from each output's whole values at some points.

        One is NaN if no value passes, and one is missing that is `deciding` so far.
        """
        flat = values[self.name].reshape(len(values[self.name]), -1)
        excess = self.excess(flat[:, self.cells])
        gaps, margins = np.isnan(excess), np.fmax.reduce(excess, axis=1)
        worst, is_known = np.where(gaps, -np.inf, excess).argmax(axis=1), ~gaps.all(axis=1)
        self._seen = np.r_[self._seen[0], margins[is_known]], np.r_[self._seen[1], worst[is_known]]
        return np.where(
            (margins <= 0) & gaps[:, deciding(*self._seen)].any(axis=1), np.nan, margins
        )


def deciding(margins: Array, cells: Indices) -> Indices:
    """Return the cells that are the worst in a solve that fails, or is among the nearest to it."""
    if not len(margins):
        return cells
    return np.unique(cells[margins >= min(0, np.quantile(margins, 0.8))])


class FunctionEvent:
    """A function of the outputs that it `names` passes a limit. If it gives an array, anywhere."""

    def __init__(
        self, question: Question, spaces: Mapping[str, Space], example: Mapping[str, Array]
    ) -> None:
        assert callable(question.output)
        self._function = question.output
        self._limit = question.limit
        self.sign = question.sign
        self.subject = getattr(question.output, "__name__", "<lambda>").replace(
            "<lambda>", "the function"
        )
        self.text = question.describe(self.subject)
        used: dict[str, None] = {}
        expected = self._one_by_one(example, used)
        if not used:
            raise InputError("the function of the outputs reads none of them.")
        self.names = list(used)
        self.cautions: list[str] = []
        self._takes_batches = False
        if all(spaces[name].shape == () for name in used):
            try:
                with np.errstate(all="ignore"):
                    found = self._in_a_batch(example)
                self._takes_batches = found.shape == expected.shape and np.allclose(
                    found, expected, 1e-12, 0, True
                )
            except (ValueError, TypeError):  # as from an `if` or from math.sqrt
                pass

    def margins(self, values: Mapping[str, Array]) -> Array:
        return self._in_a_batch(values) if self._takes_batches else self._one_by_one(values, {})

    def _in_a_batch(self, values: Mapping[str, Array]) -> Array:
        return self.sign * (
            np.asarray(self._function(NamedValues(values, slice(None), {})), float) - self._limit
        )

    def _one_by_one(self, values: Mapping[str, Array], used: dict[str, None]) -> Array:
        count = len(next(iter(values.values())))
        results = [self._function(NamedValues(values, row, used)) for row in range(count)]
        if np.asarray(results[0]).dtype.kind not in "iuf":
            raise InputError(
                "the function of the outputs must return a number to compare with the limit, such "
                f"as load minus strength; it returned {results[0]!r:.40}."
            )
        excess = self.sign * (np.array(results, float) - self._limit)
        return np.fmax.reduce(excess.reshape(count, -1), axis=1)


Event: TypeAlias = OutputEvent | FunctionEvent


def _cells(question: Question, space: Space, name: str) -> Indices:
    """The places in the flattened field that count."""
    counts = np.ones(space.shape, bool)
    if question.where is not None:
        counts &= _region(question.where, space, name)
    if question.time is not None:
        axis = space.times or time_axis(space.axes)
        if axis is None:
            raise InputError(f"{name} has no axis of time; drop the time.")
        steps = axis.spread(space.shape).reshape(space.shape)
        counts &= steps == axis.values[step_at(*time_on(axis, question.time))]
    if space.mask is not None:
        counts &= ~space.mask.reshape(space.shape)
    if not counts.any():
        raise InputError(
            f"the region holds none of the {math.prod(space.shape):,} values of {name}."
        )
    return np.flatnonzero(counts)


def _region(where: Where, space: Space, name: str) -> np.ndarray:
    """Return the region as a mask that broadcasts to the field's shape."""
    if not space.shape:
        raise InputError(f"{name} is a single number; drop the region.")
    if callable(where) and space.geometry:
        where = where(space.geometry.coordinates)
    elif callable(where):
        axes = [axis for axis in space.axes if not axis.is_text and not is_step(axis.name)]
        if not axes:
            raise InputError(
                f"{name} lies on no mesh and along no axis of places, so it has no coordinates. "
                "In Python, give the region as an array of booleans."
            )
        places = np.column_stack([axis.spread(space.shape) for axis in axes])
        where = np.asarray(where(places))
        where = where.reshape(space.shape) if where.shape == (len(places),) else where
    mask = np.asarray(where)
    if mask.dtype != bool:
        raise InputError("a region is true at the places that count, and false at the others.")
    before = int(space.series)
    if mask.shape == space.shape:
        return mask
    if mask.ndim and mask.shape == space.shape[before : before + mask.ndim]:  # by node
        return mask.reshape(mask.shape + (1,) * (len(space.shape) - before - mask.ndim))
    raise InputError(f"the region has the shape {mask.shape}, and {name} {space.shape}.")
