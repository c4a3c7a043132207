"""The space in which an output lives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from ..parallel.comm import Comm, allstack
from ..parallel.layout import Layout
from ..types import Array, Indices
from .geometry import Geometry
from .inner import InnerProduct, SparseGram
from .transforms import IDENTITY, Transform


@dataclass(frozen=True, eq=False)
class Axis:
    """A time, coordinate or label for each entry along one `dimension` of a field.

    The `values` are numbers or text. Several axes may share a dimension, as x and y of some probes.
    """

    name: str
    values: np.ndarray
    dimension: int
    unit: str = ""  # if its file states one apart from the name

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"

    def spread(self, shape: tuple[int, ...]) -> np.ndarray:
        """Its value at each entry of a flattened field."""
        others = [k for k in range(len(shape)) if k != self.dimension]
        return np.broadcast_to(np.expand_dims(self.values, others), shape).ravel()


@dataclass(frozen=True, eq=False)
class Space:
    """Fields of this `shape`, measured by `inner`. A scalar quantity has the shape ().

    Where the flat `mask` is true, a field has no value: `inner` and the ranks' shares leave those
    cells out, and whole fields have NaN there.
    """

    inner: InnerProduct
    shape: tuple[int, ...]
    geometry: Geometry | None = None
    to_function: Callable[[Array], Any] | None = None
    series: bool = False  # the first axis is time
    transform: Transform = IDENTITY  # to what is fitted of the output
    mask: np.ndarray | None = None
    columns: tuple[str, ...] | None = None  # the values' names, if they came from a table
    axes: tuple[Axis, ...] = ()
    unit: str = ""  # if its file states one, and its name does not
    quantities: Indices | None = None  # if it holds unlike ones: that of each value that is kept

    @property
    def times(self) -> Axis | None:
        """The axis along the steps of a series, if they have one."""
        along = (axis for axis in self.axes if axis.dimension == 0 and not axis.is_text)
        return next(along, None) if self.series else None

    @property
    def comm(self) -> Comm:
        """The ranks over which its fields are spread."""
        return self.inner.layout.comm

    def present(self, block: Array, local: bool) -> Array:
        """Whole fields in their shape, or if `local` this rank's share of the flattened ones."""
        if local:
            return block
        whole = self.inner.layout.gather(block)
        if self.mask is not None:
            kept = whole
            whole = np.full((*block.shape[:-1], len(self.mask)), np.nan)
            whole[..., ~self.mask] = kept
        return whole.reshape(block.shape[:-1] + self.shape)[()]

    @property
    def components(self) -> int:
        """How many values a field on a mesh has at each node and step; 1 without a mesh."""
        if self.geometry is None:
            return 1
        return math.prod(self.shape[self.series :]) // len(self.geometry.coordinates)

    def at_places(self, block: Array, places: Indices) -> Array:
        """Return the fields at some places of the flattened field, with NaN where it is masked.

        All ranks call this.
        """
        layout = self.inner.layout
        is_kept = np.ones(len(places), bool) if self.mask is None else ~self.mask[places]
        kept = places[is_kept]
        if self.mask is not None:
            kept = kept - np.searchsorted(np.flatnonzero(self.mask), kept)
        order = np.argsort(kept)
        mine = kept[order][layout.shares(kept[order])[layout.comm.rank]] - layout.owned.start
        result = np.full((len(block), len(places)), np.nan)
        result[:, np.flatnonzero(is_kept)[order]] = allstack(layout.comm, block[:, mine].T).T
        return result

    def without(self, cells: np.ndarray) -> "Space":
        """Return the space with a mask on these of this rank's values.

        All ranks call this, on an unmasked space.
        """
        old = self.inner.layout
        mask = old.gather(cells)
        layout = Layout(old.comm, np.r_[0, np.cumsum(~mask)][old.bounds])
        rows = self.inner.rows()[np.flatnonzero(~cells)][:, np.flatnonzero(~mask)]
        return replace(self, inner=SparseGram(layout, rows, self.inner.name), mask=mask)

    def share(self, field: Array) -> Array:
        """This rank's share of a whole field."""
        if field.size != math.prod(self.shape):
            raise InputError(f"a field has the shape {self.shape}, not {field.shape}.")
        values = field.reshape(-1)
        return (values if self.mask is None else values[~self.mask])[self.inner.layout.owned]


class NamedOutput(Protocol):
    """Whatever stands for one output of a model, such as a result or its record."""

    @property
    def name(self) -> str: ...

    @property
    def space(self) -> Space: ...
