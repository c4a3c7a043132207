"""A user's function of some outputs, at any coordinates of those."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..approximation.approximation import Approximation
from ..approximation.draws import BLOCK, draw_points
from ..approximation.named_values import NamedValues
from ..approximation.witnesses.solves import KeptSolves
from ..errors import InputError
from ..hilbert.inner import SparseGram, Weighted
from ..hilbert.space import Space
from ..hilbert.transforms import UNDECIDED
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import allstack, allsum, any_size
from ..parallel.layout import Layout, in_runs
from ..parallel.memory import require_memory
from ..sampling.step_lengths import weighed_by_steps
from ..types import Array

TRIALS = 16  # points, at which it shows what it reads


class OutputFunction:
    """It reads the `sources`, and gives values of that `shape`.

    Their coordinates stand side by side. Each rank has their whole `fields` and `offsets`, which
    are NaN where they are masked. All ranks call each method together.
    """

    def __init__(
        self, function: Callable[[Mapping[str, Any]], Any], outputs: Mapping[str, Approximation]
    ) -> None:
        self._function = function
        first = next(iter(outputs.values()))
        self.inputs, self.comm = first.inputs, first.space.comm
        points = draw_points(self.inputs, TRIALS)
        values = {k: v.space.present(v.usable(points), False) for k, v in outputs.items()}
        used: dict[str, None] = {}
        with errors_on_all_ranks(self.comm):
            for row in range(TRIALS):
                self.shape = self._one(values, row, used).shape
        if not used:
            raise InputError("the function of the outputs reads none of them.")
        self.sources = {name: outputs[name] for name in used}
        self.size = math.prod(self.shape)
        self.width = sum(math.prod(each.space.shape) for each in self.sources.values())
        needed = sum(8.0 * len(v.fields) * math.prod(v.space.shape) for v in self.sources.values())
        require_memory(
            2 * needed * self.comm.size, self.comm, "deriving an output", "Use fewer ranks."
        )
        self.fields, self.offsets = {}, {}
        for name, each in self.sources.items():
            size = math.prod(each.space.shape)
            whole = each.space.present(np.vstack([each.offset, each.fields]), False).reshape(
                -1, size
            )
            self.offsets[name], self.fields[name] = whole[0], whole[1:]

    def _one(self, values: Mapping[str, Array], row: int, used: dict[str, None]) -> Array:
        with np.errstate(all="ignore"):
            found = self._function(NamedValues(values, row, used))
        result: Any = np.ma.asarray(np.nan if found is None else found)
        if result.dtype.kind not in "biuf" or not result.size:
            raise InputError(
                f"the function of the outputs must return real numbers, not {found!r:.40}."
            )
        if result.shape != getattr(self, "shape", result.shape):
            raise InputError(
                f"the function's result changed its shape from {self.shape} to {result.shape}."
            )
        result = np.ma.filled(result.astype(float), np.nan)
        return np.where(np.isfinite(result), result, np.nan)

    def coordinates(self, points: Array) -> Array:
        """Return the sources' own at those points."""
        return np.hstack([each.response(points) for each in self.sources.values()])

    def __call__(self, coordinates: Array, solves: list[KeptSolves] | None = None) -> Array:
        """Return a row of its flattened values for each row. The ranks divide those.

        If the rows are the sources' `solves`, the function meets NaN where those have gaps.
        """
        ends = np.cumsum([len(each) for each in self.fields.values()])[:-1]
        own = dict(zip(self.sources, np.hsplit(coordinates, ends), strict=True))
        parts = []
        for rows in in_runs(
            np.arange(len(coordinates)), self.comm.size * (1 + BLOCK // self.width)
        ):
            mine = Layout.even(len(rows), self.comm).owned
            values = {}
            for number, (name, source) in enumerate(self.sources.items()):
                space = source.space
                block = own[name][rows[mine]] @ self.fields[name] + self.offsets[name]
                block = space.transform.finite_values(block).reshape(-1, *space.shape)
                if solves and (gaps := solves[number].gaps) is not None:
                    block[space.present(1.0 * gaps[rows].toarray(), False)[mine] > 0] = np.nan
                values[name] = block
            with errors_on_all_ranks(self.comm):
                found = [self._one(values, row, {}) for row in range(len(rows[mine]))]
            parts.append(allstack(self.comm, np.reshape(found, (-1, self.size))))
        return np.vstack(parts)

    def space(self) -> Space:
        """Values in a source's shape, or in that of one of its steps, lie where that does."""
        for each in (source.space for source in self.sources.values()):
            if self.shape and each.mask is None and self.shape == each.shape:
                return replace(each, transform=UNDECIDED)
            if self.shape and each.mask is None and each.series and self.shape == each.shape[1:]:
                return _of_one_step(each)
        axes = [
            replace(axis, dimension=0)
            for source in self.sources.values()
            for axis in source.space.axes
            if self.shape == (len(axis.values),) and source.space.shape.count(len(axis.values)) == 1
        ]
        inner = Weighted(Layout.even(self.size, self.comm))
        return weighed_by_steps(Space(inner, self.shape, transform=UNDECIDED, axes=tuple(axes[:1])))


def _of_one_step(series: Space) -> Space:
    size, inner = math.prod(series.shape[1:]), series.inner
    layout = Layout.even(size, series.comm)
    mine = inner.rows()[: max(0, size - inner.layout.owned.start), :size]
    rows = sparse.vstack(any_size(series.comm).allgather(mine), "csr")
    # The step's own weight is undone, since the steps' norms differ only by that.
    whole = allsum(series.comm, inner.diagonal().sum()) / rows.diagonal().sum()
    rows = sparse.csr_array(rows * float(whole))[layout.owned]
    axes = tuple(replace(a, dimension=a.dimension - 1) for a in series.axes if a.dimension)
    return Space(
        SparseGram(layout, rows, inner.name),
        series.shape[1:],
        series.geometry,
        series.to_function,
        transform=UNDECIDED,
        axes=axes,
    )
