"""Aligned fits as entrants: which warps are worth one, and the fields that the result needs."""

from dataclasses import replace

import numpy as np

from ...hilbert.compression import compress_batches
from ...hilbert.vector import HilbertVector
from ...parallel.layout import in_runs
from ...types import Array, Indices
from ..entrants import Refitted, unscaled
from ..law_error import wide_draws
from ..task import Fit, Regression, Task
from .curves import Curves
from .lines import lines_of
from .regression import AlignedRegression, affordable, snapshots_of, trend_at
from .response import AlignedResponse
from .warps import Warp, left_over

PROMISING = 0.8  # of what a linear fit leaves unaligned; a warp that leaves more gets no fit
CLOSE = 2  # times what the best warp leaves; the second one gets a fit too if it leaves less
RESAMPLED = 0.02  # of the standard deviation: about the error of moving a field on a mesh
SCREENED = 100  # snapshots
DRAWS = 256  # of the response, whose span joins that of the snapshots
MOST_FIELDS = 192  # that are added to the snapshots' own
LOST = 0.05  # of the error: what the fields may lack


def promising_warps(
    task: Task, align: bool | str | None, error: float
) -> list[tuple[Curves, Warp | None]]:
    """Return one or two; if `align` does not ask for any, perhaps none. All ranks call this.

    `error` is that of the best fit so far.
    """
    rows = np.flatnonzero(task.fold_of != 0)
    values = unscaled(task, rows)
    found: list[tuple[float, Curves, Warp]] = []
    angles: list[tuple[Curves, Warp | None]] = []
    for line in lines_of(task.space, align, on_mesh=bool(align) or error > RESAMPLED):
        curves = Curves(task, line, values)
        some = affordable(curves, rows, SCREENED)
        arrays = line.places, snapshots_of(curves, values[some]), trend_at(task, rows[some])
        warps = Warp.all_of(line.places)
        shares = task.comm.bcast([round(left_over(warp, *arrays), 6) for warp in warps])
        found += [(share, curves, warp) for share, warp in zip(shares, warps, strict=True)]
        angles += [(curves, None)] * bool(curves.wrapping)
    found.sort(key=lambda each: each[0])
    limit = min(np.inf if align else PROMISING, CLOSE * found[0][0]) if found else 0
    return [(curves, warp) for share, curves, warp in found[:2] if share <= limit] + angles[:1]


class Aligned(Refitted[AlignedResponse]):
    """A moved curve leaves the span of the snapshots, so this fit has further fields."""

    def __init__(self, task: Task, curves: Curves, warp: Warp | None, inner: Regression) -> None:
        super().__init__(task, AlignedRegression(task, curves, warp, inner), derivatives=False)
        self._curves = curves
        self._projection = self._curves.projection(task.fields.block)

    def _errors(self, response: AlignedResponse, rows: Indices) -> Array:
        """Those within the snapshots' span, lengthened to allow for the rest."""
        values, fields = unscaled(self.task, rows), self._curves.fields
        fields = fields.reshape(len(fields), -1)
        predicted = self._predicted(response, self.task.standard[rows])
        errors = values - predicted @ self._projection
        whole, within = (
            np.linalg.norm(each, axis=1) for each in (values @ fields - predicted, errors @ fields)
        )
        return (self.task.scale[rows] * np.maximum(1, whole / (within + 1e-300)))[:, None] * errors

    @staticmethod
    def _predicted(response: AlignedResponse, standard: Array) -> Array:
        return np.vstack([response.curves(each) for each in in_runs(standard, response.batch_size)])

    def finish(self) -> Fit[AlignedResponse]:
        fit, task = super().finish(), self.task
        fields, lost = self._with_moved_curves(fit)
        projection = self._curves.projection(fields.block)
        final, *folds = (
            replace(each, projection=projection) for each in (fit.response, *fit.folds)
        )
        errors = np.pad(task.data, [(0, 0), (0, len(fields) - len(task.fields))])
        for number, fold in enumerate(folds):
            rows = self.held_out(number)
            errors[rows] -= task.scale[rows, None] * fold.in_batches(task.standard[rows])
        return replace(
            fit, response=final, folds=folds, errors=errors, fields=fields, contradicted=lost
        )

    def _with_moved_curves(self, fit: Fit[AlignedResponse]) -> tuple[HilbertVector, float]:
        """Return the task's fields and then further ones, with the share of the variance that they
        lack at other draws.
        """
        task, old = self.task, self.task.fields
        standard, roots, _ = wide_draws(task.inputs, 2 * DRAWS)
        curves = self._predicted(fit.response, standard)
        outside = curves - curves @ self._projection @ self._curves.fields.reshape(len(old), -1)
        # A rare draw counts as much as a common one here, since a risk will ask for it.
        variance = np.sum((roots * curves) ** 2) + 1e-300
        sizes = np.sum(curves[:DRAWS] ** 2, axis=1, keepdims=True).clip(variance)
        shown = outside[:DRAWS] / np.sqrt(DRAWS * sizes)
        energies, mixtures = (each[..., ::-1] for each in np.linalg.eigh(shown @ shown.T))
        error = np.linalg.norm(fit.errors) / np.linalg.norm(task.data) + 1e-5
        rank = min(MOST_FIELDS, np.count_nonzero(np.cumsum(energies[::-1]) > (LOST * error) ** 2))
        axes = (mixtures[:, :rank] / np.sqrt(energies[:rank])).T @ shown
        kept_back = (roots * outside)[DRAWS:]
        lost = 2 * np.sum((kept_back - kept_back @ axes.T @ axes) ** 2) / variance
        axes, lost = task.comm.bcast((axes, float(lost)))
        if not len(axes):
            return old, lost

        is_steady = ~old.block.any(axis=0)  # as boundary and initial values are, and must stay

        def new_parts(some: Array) -> Array:
            block = self._curves.lifted(some.reshape(len(some), *self._curves.offset.shape))
            block[:, is_steady] = 0
            for _ in range(2):
                block -= old.inner.gram(block, old.block) @ old.block
            return block

        batches = map(new_parts, in_runs(axes, 32))
        new = compress_batches(batches, old.inner, tolerance=1e-5, centre=False, overwrite=True)
        return old.joined(new.fields), lost
