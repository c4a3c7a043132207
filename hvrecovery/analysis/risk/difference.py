"""Two outputs taken together, value by value, which needs their labels to match."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.alignment import Field, aligned
from ...data.axes import same
from ...errors import InputError
from ...hilbert.space import Axis, Space
from ...types import Indices
from ...wording import listed


@dataclass(frozen=True)
class Difference:
    """The output `first` minus the output `second`, whose values are paired by their labels."""

    first: str
    second: str

    def on(self, spaces: Mapping[str, Space]) -> Callable[[Mapping[str, Any]], Any]:
        """Return the difference as a function of outputs in these spaces."""
        for name in (self.first, self.second):
            if name not in spaces:
                raise InputError(f"no output is named {name!r}; there are {listed(list(spaces))}.")
        try:
            partners = self._partners(spaces[self.first], spaces[self.second])
        except InputError as error:
            cause = str(error).split(". ")[0].rstrip(".")  # without the advice for reading files
            raise InputError(f"cannot subtract {self.second} from {self.first}: {cause}.") from None

        def difference(outputs: Mapping[str, Any]) -> Any:
            second = outputs[self.second]
            return outputs[self.first] - (second.ravel()[partners] if partners.ndim else second)

        difference.__name__ = f"{self.first} − {self.second}"
        return difference

    def _partners(self, first: Space, second: Space) -> Indices:
        """The places in the flattened second output, laid out as the first is."""
        places = np.arange(math.prod(second.shape)).reshape(second.shape)
        if not first.shape or not second.shape:
            return places
        if not _share_their_nodes(first, second):
            raise InputError("they lie on different nodes.")
        # Dimensions are counted from the last, so that one field may serve all steps of a series.
        shift = len(second.shape) - len(first.shape)
        theirs = _labels(second)
        ours = [replace(axis, dimension=axis.dimension + shift) for axis in _labels(first)]
        ours = [axis for axis in ours if axis.dimension >= 0]
        if shared := [axis for axis in ours if axis.name in {each.name for each in theirs}]:
            places = aligned(Field(places, theirs), shared, self.first, interpolate=False)
        for a, b in itertools.product(ours, theirs):
            is_paired = any(axis.dimension == a.dimension for axis in shared)
            if a.dimension == b.dimension and not is_paired and not same(a.values, b.values):
                raise InputError(f"one is labelled by {a.name}, and the other by {b.name}.")
        if any(m != n for m, n in zip(first.shape[::-1], places.shape[::-1], strict=False)):
            raise InputError(f"they have the shapes {first.shape} and {second.shape}.")
        return places


def cautions_of_order(spaces: Mapping[str, Space]) -> list[str]:
    """Return the cautions for a user's function of these outputs, which can pair their values only
    by position.
    """
    cautions = []
    for (a, first), (b, second) in itertools.combinations(spaces.items(), 2):
        differing = [
            ours.name
            for ours, theirs in itertools.product(_labels(first), _labels(second))
            if ours.name == theirs.name
            and len(ours.values) == len(theirs.values)
            and not same(ours.values, theirs.values)
        ]
        if first.shape == second.shape and not _share_their_nodes(first, second):
            differing.append("nodes")
        if differing:
            cautions.append(
                f"{a} and {b} differ in their {differing[0]}, or in its order. If the function "
                "pairs their values by position, it pairs the wrong ones; see each output's axes."
            )
    return cautions


def _labels(space: Space) -> tuple[Axis, ...]:
    columns: Sequence[Axis] = ()
    if space.columns and space.shape[-1:] == (len(space.columns),):
        columns = [Axis("columns", np.array(space.columns), len(space.shape) - 1)]
    return *space.axes, *columns


def _share_their_nodes(first: Space, second: Space) -> bool:
    if first.geometry is None or second.geometry is None:
        return True
    return same(first.geometry.coordinates, second.geometry.coordinates)
