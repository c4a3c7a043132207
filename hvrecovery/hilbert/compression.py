"""Coordinates for snapshots in an orthonormal basis of their span."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import eigh, svd
from scipy.linalg.blas import dgemm

from ..checks import check_positive
from ..errors import InputError
from ..parallel.comm import Comm, allstack, allsum, any_size
from ..parallel.layout import Layout
from ..parallel.memory import require_memory
from ..types import Array
from .inner import InnerProduct
from .space import Space
from .vector import HilbertVector

TOLERANCE = 1e-8
BATCH = 64
SLAB = 2048  # columns that are updated at once, so that no second block is needed
EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Compressed:
    """Snapshot i is `offset + coordinates[i] @ fields`, up to a root-mean-square norm of `cut`.

    The fields are orthonormal, and ordered by the energy that they hold. Derivative i, if any were
    given, is `slopes[i] @ fields`. Snapshots that are no sample of the law may be set apart, with
    their coordinates in `chosen`.
    """

    offset: Array
    coordinates: Array
    fields: HilbertVector
    cut: float
    slopes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    chosen: Array = field(default_factory=lambda: np.zeros((0, 0)))


def compress(
    snapshots: HilbertVector,
    *,
    tolerance: float = TOLERANCE,
    centre: bool = True,
    slopes: Iterable[Array] = (),
) -> Compressed:
    """Compress to `tolerance`, relative to the fluctuation about the mean, in the snapshots' norm.

    Without `centre` the offset is zero and the tolerance is relative to the snapshots themselves.
    For m snapshots of n values and rank r, this takes O(m n r) operations and O(n r) more memory.
    The basis also holds the batches of `slopes`, which have the snapshots' unit, and are used up.
    """
    step = int(np.clip(len(snapshots) // 8, 16, BATCH))  # some four batches are held at once
    batches = (snapshots.block[start : start + step] for start in range(0, len(snapshots), step))
    inner = snapshots.inner
    return compress_batches(batches, inner, tolerance=tolerance, centre=centre, slopes=slopes)


def compress_batches(
    batches: Iterable[Array],
    inner: InnerProduct,
    *,
    tolerance: float = TOLERANCE,
    centre: bool = True,
    precision: float = EPSILON,
    overwrite: bool = False,
    slopes: Iterable[Array] = (),
    slope_precision: float = EPSILON,
) -> Compressed:
    """`compress` for snapshots that arrive a few at a time, and are seen once.

    Variation below the `precision` of their values is cut. If the batches are there to `overwrite`,
    the memory needed is that of the r fields and two batches.
    """
    check_positive("the compression tolerance", tolerance, or_zero=True)
    span = _Span(inner, tolerance, precision)
    origin = None
    parts = []
    for batch in batches:
        if origin is None:  # a snapshot, not a mean: values that never change then cancel exactly
            origin = np.array(batch[0]) if centre else np.zeros(batch.shape[1])
        parts.append(span.absorb(batch if overwrite else batch.astype(float), origin, centre))
        del batch  # before the next is read
    if origin is None:
        raise InputError("there are no snapshots.")
    span.check_definite()
    count = sum(map(len, parts))
    lost = span.lost
    span.precision = slope_precision
    parts += [span.absorb(batch, np.zeros_like(origin), False) for batch in slopes]
    rank = len(span.fields)
    coordinates = np.vstack([np.pad(part, [(0, 0), (0, rank - part.shape[1])]) for part in parts])
    values = coordinates[:count]
    mean = values.mean(axis=0) * centre
    values -= mean
    sigma, rotation = _principal_axes(coordinates, inner.layout.comm)
    tails = np.cumsum(sigma[::-1] ** 2)[::-1]
    has_slopes = len(coordinates) > count
    energy = np.sum(values**2) if has_slopes else np.sum(sigma**2)
    kept = np.count_nonzero(tails > tolerance**2 * energy - lost)
    rotation = rotation[: min(kept, np.count_nonzero(sigma))]
    cut = np.sqrt((lost + np.sum(sigma[len(rotation) :] ** 2)) / count)
    offset = origin + mean @ span.fields
    _combine(rotation, span.fields)
    span.fields.resize((len(rotation), inner.layout.size), refcheck=False)
    fields = HilbertVector(span.fields, inner)
    coordinates = coordinates @ rotation.T
    return Compressed(offset, coordinates[:count], fields, float(cut), coordinates[count:])


def _slabs(block: Array) -> Iterator[slice]:
    return (slice(start, start + SLAB) for start in range(0, block.shape[1], SLAB))


def _combine(matrix: Array, block: Array) -> Array:
    """`matrix @ block`, in the first rows of `block`."""
    for slab in _slabs(block):
        block[: len(matrix), slab] = matrix @ block[:, slab]
    return block[: len(matrix)]


def _principal_axes(rows: Array, comm: Comm) -> tuple[Array, Array]:
    """The singular values and right vectors. Each rank first reduces its share of a tall matrix."""
    if len(rows) > 2 * comm.size * rows.shape[1] > 0:
        mine = rows[Layout.even(len(rows), comm).owned]
        rows = allstack(comm, np.asarray(np.linalg.qr(mine, mode="r")))
        rows = np.asarray(np.linalg.qr(rows, mode="r")) if comm.size > 1 else rows
    return any_size(comm).bcast(svd(rows, full_matrices=False)[1:])


class _Span:
    """An orthonormal basis that grows until it holds each batch.

    A Gram matrix resolves directions down to about 1e-7 of its largest. Taking those, projecting
    them out and repeating on the remainder reaches rounding level with matrix products alone.

    Energies in the diagonal of M, called bulk here, measure rounding errors and reveal what M
    itself cannot see.
    """

    def __init__(self, inner: InnerProduct, tolerance: float, precision: float) -> None:
        self.inner = inner
        self.tolerance = tolerance
        self.precision = precision
        self.comm = inner.layout.comm
        self.fields = np.zeros((0, inner.layout.size))
        self.lost = self._lost_bulk = self._bulk = self._rounding = 0.0
        self._batches = 0
        self._energy = 0.0
        diagonal = np.abs(inner.diagonal())
        typical = float(allsum(self.comm, diagonal.sum())) / inner.layout.total
        self._diagonal = np.where(diagonal > 0, diagonal, typical or 1.0)

    def absorb(self, batch: Array, origin: Array, centre: bool) -> Array:
        """Extend the basis for `batch - origin`, and return its coordinates. This uses it up."""
        roundings = self.precision**2 * np.einsum("ij,ij->j", batch, batch)
        remainder = np.subtract(batch, origin, out=batch)
        # A huge value that does not vary, or only in its last digit, must not hide the others.
        variations = np.einsum("ij,ij->j", remainder, remainder)
        steady = variations <= 4 * (EPSILON / self.precision) ** 2 * roundings
        remainder[:, steady] = 0
        roundings = np.where(steady, 0, np.minimum(roundings, variations))
        rounding = float(allsum(self.comm, roundings @ self._diagonal))
        self._bulk += self._bulk_of(remainder)
        self._rounding += rounding
        coordinates = self._project(remainder, self.fields)
        budget = None
        while True:
            gram = self.inner.gram(remainder, remainder)
            bulk = self._bulk_of(remainder)
            if budget is None:
                whole = gram + coordinates @ coordinates.T
                energy = np.trace(whole) - centre * whole.sum() / len(whole)
                budget = max(self.tolerance**2 * self._allowance(energy), 4 * rounding)
            new = self._directions(remainder, gram, bulk, budget)
            if not len(new):
                self.lost += max(np.trace(gram), 0)
                self._lost_bulk += bulk
                return coordinates
            self._extend(new)
            coordinates = np.pad(coordinates, [(0, 0), (0, len(new))])
            del new
            coordinates += self._project(remainder, self.fields)

    def _extend(self, new: Array) -> None:
        """Grow the basis in place. No view of it may outlive a call of `absorb`."""
        rank = len(self.fields) + len(new)
        if (needed := 8.0 * (rank + 2 * len(new)) * self.inner.layout.total) > 2**30:
            what = f"a basis of {rank} fields for the snapshots"
            require_memory(needed, self.comm, what, "Use more nodes, or a looser compression.")
        self.fields.resize((rank, new.shape[1]), refcheck=False)
        self.fields[-len(new) :] = new

    def _allowance(self, energy: float) -> float:
        """A batch's share of the energy that may be cut. All shares add up to under a third.

        The batches' own fluctuations add up to at most the whole one. A share of what came before
        keeps a small batch from being resolved far below the tolerance.
        """
        self._batches = self._batches + 1
        self._energy = self._energy + energy
        return energy / 8 + self._energy / (12 * self._batches * (1 + np.log(self._batches)) ** 2)

    def _directions(self, remainder: Array, gram: Array, bulk: float, budget: float) -> Array:
        """The leading directions of the remainder, orthonormal to each other and to the basis."""
        energies, vectors, budget = self.comm.bcast((*eigh(gram), budget))
        if energies[0] < -1e-9 * bulk:
            raise InputError(
                f"the {self.inner.name} norm is not positive: a combination of the snapshots has "
                "a negative squared norm. Give a symmetric positive definite matrix or form."
            )
        wanted = (np.cumsum(energies) > budget) & (energies > 1e-12 * bulk)
        wanted[: max(0, len(gram) + len(self.fields) - self.inner.layout.total)] = False
        new = (vectors[:, wanted] / np.sqrt(energies[wanted])).T @ remainder
        if not len(new):
            return new
        self._project(new, self.fields)
        # What rounding left of the old directions has just vanished, and is no new direction.
        energies, vectors = self.comm.bcast(eigh(self.inner.gram(new, new)))
        return _combine((vectors[:, energies > 0.25] / np.sqrt(energies[energies > 0.25])).T, new)

    def _project(self, block: Array, fields: Array) -> Array:
        """Remove from `block`, in place, its components along `fields`, and return them."""
        if not len(fields):
            return np.zeros((len(block), 0))
        coordinates = self.inner.gram(fields, block).T
        if block.size:
            block.T[...] = dgemm(-1.0, fields.T, coordinates.T, 1.0, block.T, overwrite_c=True)
        return coordinates

    def _bulk_of(self, block: Array) -> float:
        return float(allsum(self.comm, np.einsum("ij,ij->j", block, block) @ self._diagonal))

    def check_definite(self) -> None:
        """Refuse if what was cut is small in the norm, and large in its values."""
        noticeable = self._lost_bulk > 1e4 * self._rounding + 1e-20 * self._bulk
        unseen = self._lost_bulk > min(1e10 * self.lost, 1e6 * self.tolerance**2 * self._bulk)
        if noticeable and unseen:
            raise InputError(
                f"the {self.inner.name} norm cannot see part of the snapshots' variation. "
                "H10 is blind to constants, for example; use H1, or another definite norm."
            )


def compress_output(
    values: HilbertVector,
    space: Space,
    name: str,
    tolerance: float = TOLERANCE,
    slopes: Iterable[Array] = (),
) -> Compressed:
    """Compress what is fitted of an output; a refusal names it."""
    fitted = as_fitted(values, space, name)
    try:
        return compress(fitted, tolerance=tolerance, slopes=slopes)
    except InputError as error:
        raise InputError(f"the output {name!r}: {error}") from None


def as_fitted(values: HilbertVector, space: Space, name: str) -> HilbertVector:
    """Return the snapshots under their space's transform. All ranks call this."""
    if space.transform.is_linear:
        return values
    least = min(space.comm.allgather(np.fmin.reduce(values.block, None, initial=np.inf)))
    space.transform.check(least, f"the output {name!r}")
    return replace(values, block=space.transform.fitted(values.block))
