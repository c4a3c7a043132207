"""The errors of an approximation: estimated from held-out samples, or measured on fresh ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..hilbert.compression import Compressed
from ..hilbert.inner import InnerProduct
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..parallel.comm import allstack
from ..types import Array, Indices

ROUNDING = 1e-14  # variation below this share of a value is taken for rounding errors
USELESS = 0.7  # of the standard deviation: an error at which a fit is hardly better than the mean
MOST_PAIRS = 400

#: The values of some solves, each at one of this rank's cells.
Values = Callable[[Indices, Indices], Array]


@dataclass(frozen=True)
class ErrorMeasure:
    """A root-mean-square error, with the size and the fluctuation of the samples that gave it."""

    absolute: float  # sqrt(E‖u − ũ‖²)
    size: float  # sqrt(E‖u‖²)
    fluctuation: float  # sqrt(E‖u − Eu‖²)
    doubt: float = 0.0  # the relative standard error of `absolute`, from its samples' scatter
    varying_size: float | None = None  # `size` without the values that never change

    @property
    def relative(self) -> float:
        return _ratio(self.absolute, self.size)

    @property
    def versus_std(self) -> float:
        """0 if the samples differ by no more than rounding errors, and the fit matches them."""
        rounding = ROUNDING * (self.varying_size or self.size)
        if max(self.absolute, self.fluctuation) <= rounding:
            return 0.0
        return _ratio(self.absolute, max(self.fluctuation, rounding))

    def with_margin(self) -> "ErrorMeasure":
        """Two standard errors larger, for an error that a few samples have measured."""
        return replace(self, absolute=self.absolute * (1 + 2 * self.doubt))

    def with_unseen(self, share: float) -> "ErrorMeasure":
        """Return it with that share of the variance added to the squared error."""
        return replace(self, absolute=float(np.hypot(self.absolute, share**0.5 * self.fluctuation)))


def _ratio(error: float, scale: float) -> float:
    return error / scale if scale > 0 else float(error > 0)


@dataclass(frozen=True, eq=False)
class SampleMoments:
    """This rank's share of the samples' own mean and variance, which need no fit.

    Weighted samples are worth `count` plain ones.
    """

    mean: Array
    variance: Array
    count: float

    @classmethod
    def of(cls, mean: Array, mean_square: Array, weights: Array) -> "SampleMoments":
        """Make them from the weighted mean, and the weighted mean square about it."""
        count = float(weights.sum() ** 2 / np.sum(weights**2))
        return cls(mean, mean_square * count / max(count - 1, 1), count)


def held_out_error(
    errors: Array, deviations: Array, data: Compressed, unexplained: float
) -> ErrorMeasure:
    """Measure the error from the samples' held-out errors and their deviations from the mean, as
    scaled coordinates.

    What compression cut counts too, and so does the squared error that no fit was shown.
    """
    squares = np.einsum("ij,ij->i", errors, errors)
    variance = np.sum(deviations**2) / len(deviations) + data.cut**2
    offsets = np.array([data.offset, data.offset * data.fields.block.any(axis=0)])
    size, varying_size = np.hypot(data.fields.inner.norms(offsets), np.sqrt(variance)).tolist()
    squared = squares.mean() + data.cut**2 + unexplained
    doubt = _doubt(squares, squared)
    return ErrorMeasure(
        float(np.sqrt(squared)), size, float(np.sqrt(variance)), doubt, varying_size
    )


def _doubt(squares: Array, total: float) -> float:
    return float(np.std(squares / (total or 1)) / np.sqrt(len(squares)) / 2)


class Tally:
    """Adds up an `ErrorMeasure` from fields and their errors, a batch at a time, on all ranks."""

    def __init__(self, inner: InnerProduct) -> None:
        self.inner = inner
        self.count = 0
        self._weights: list[Array] = []
        self._squares: list[Array] = []  # each sample's weighted, squared error
        self._energy = 0.0  # of the samples' differences from the origin
        self._origin = np.zeros(inner.layout.size)
        self._sums = np.zeros((3, inner.layout.size))  # of differences, their squares, and errors²

    def add(self, truth: Array, errors: Array, weights: Array | None = None) -> None:
        """Take in this rank's share of some fields, and of their errors, which are used up."""
        weights = np.ones(len(truth)) if weights is None else weights
        if not self.count:  # sums from a sample lose no digits to a large mean
            self._origin = truth[weights.argmax()].copy()
        self._weights.append(weights)
        self._squares.append(weights * self.inner.norms(errors) ** 2)
        self._sums[2] += np.einsum("i,ij,ij->j", weights, errors, errors)
        shifted = np.subtract(truth, self._origin, out=errors)
        self._energy += float(weights @ self.inner.norms(shifted) ** 2)
        self._sums[0] += weights @ shifted
        self._sums[1] += np.einsum("i,ij,ij->j", weights, shifted, shifted)
        self.count += len(truth)

    def error(self) -> ErrorMeasure:
        squares = self.squares()
        drift = self._sums[0] / self._total
        mean = self._origin + drift
        norms = self.inner.norms(np.array([drift, mean, mean * (self._sums[1] > 0)]))
        fluctuation = float(np.sqrt(max(0, self._energy / self._total - norms[0] ** 2)))
        size, varying_size = np.hypot(norms[1:], fluctuation).tolist()
        absolute = float(np.sqrt(squares.sum() / self._total))
        return ErrorMeasure(
            absolute, size, fluctuation, _doubt(squares, squares.mean()), varying_size
        )

    def squares(self) -> Array:
        """Each sample's weighted, squared error."""
        return np.concatenate(self._squares)

    def nodal_squares(self) -> Array:
        """The mean squared error of each of this rank's values."""
        return self._sums[2] / self._total

    def moments(self) -> SampleMoments:
        drift, square = self._sums[:2] / self._total
        spread = np.maximum(square - drift**2, 0)
        return SampleMoments.of(self._origin + drift, spread, np.concatenate(self._weights))

    @property
    def _total(self) -> float:
        return float(sum(weights.sum() for weights in self._weights))


def along(coordinates: Array, fields: Array, offset: Array | float = 0.0) -> Values:
    """Return the values of solves that have those coordinates."""
    offsets = np.broadcast_to(offset, fields.shape[1])
    return lambda rows, cells: (
        offsets[cells] + np.einsum("ik,ki->i", coordinates[rows], fields[:, cells])
    )


def held_out_pairs(space: Space, count: int, true: Values, fitted: Values, centre: Array) -> Array:
    """A row with a true and a predicted value, for random cells of that many solves.

    All are given as they are fitted, so perhaps as logarithms. A field's pairs are deviations from
    its `centre`, since its own shape would flatter any fit. All ranks call this.
    """
    layout = space.inner.layout
    total = count * layout.total
    picks = np.random.default_rng(0).choice(total, min(total, MOST_PAIRS), replace=False)
    cells, rows = np.divmod(np.sort(picks), count)
    mine = layout.shares(cells)[layout.comm.rank]
    rows, cells = rows[mine], cells[mine] - layout.owned.start
    values = np.column_stack([true(rows, cells), fitted(rows, cells), centre[cells]])
    values = space.transform.finite_values(values)
    pairs = allstack(layout.comm, values[:, :2] - (values[:, 2:] if space.shape else 0))
    return pairs[np.isfinite(pairs).all(axis=1)]


def pairs_with_solves(
    space: Space, truth: HilbertVector, coordinates: Array, fields: Array, offset: Array
) -> Array:
    """Return the pairs for predictions with those coordinates.

    `truth` may have values that the space masks.
    """
    columns = np.arange(truth.block.shape[1])
    if space.mask is not None and len(columns) > len(offset):
        columns = columns[~space.mask[truth.inner.layout.owned]]

    def true(rows: Indices, cells: Indices) -> Array:
        values = truth.block[rows, columns[cells]]
        fitted = space.transform.fitted(values)
        return np.where(np.isfinite(fitted), fitted, np.nan)

    centre = offset + coordinates.mean(axis=0) @ fields
    return held_out_pairs(space, len(truth), true, along(coordinates, fields, offset), centre)
