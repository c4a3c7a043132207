"""Fit the amounts by which some curves are moved, and then the curves that are moved back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from ...types import Array, Indices
from ..kernels.regression import KernelRegression
from ..task import Learnt, Regression, Task
from .curves import Curves, unwrapped
from .response import AlignedResponse
from .warps import Warp, amounts_of, interpolated, refined

MOST_SNAPSHOTS = 1000
MOST_HELD = 2**22  # values of the snapshots' curves
MOST_SHAPES = 96
LOST = 2e-4  # of the standard deviation: what may be cut from the aligned curves


def affordable(curves: Curves, rows: Indices, most: int = MOST_SNAPSHOTS) -> Indices:
    """Return the places of as many of the rows as can be aligned."""
    count = min(most, MOST_HELD // curves.offset.size)
    return np.sort(np.random.default_rng(0).permutation(len(rows))[:count])


def snapshots_of(curves: Curves, values: Array) -> Array:
    """Return the curves that have these coordinates, with any angles unwrapped."""
    snapshots = curves.at(values)
    return unwrapped(snapshots, curves.wrapping[1]) if curves.wrapping else snapshots


def trend_at(task: Task, rows: Indices) -> Array:
    """Return a constant and the standard variables, as far as those rows can determine them."""
    return np.insert(task.all_rows.standard[rows], 0, 1, axis=1)[:, : max(1, len(rows) // 2)]


class AlignedRegression:
    """Fits by the `inner` regression, under one warp. Without a warp, it only unwraps angles."""

    def __init__(self, task: Task, curves: Curves, warp: Warp | None, inner: Regression) -> None:
        self._task = task
        self._curves = curves
        self._warp = warp
        self._inner = inner
        self._kernel = KernelRegression(task)
        steps = ["unwrapped"] * bool(curves.wrapping) + ([warp.verb] if warp else [])
        self.name = f"{inner.name}, {' and '.join(steps)} along {curves.line.name}"

    def __call__(
        self, rows: Indices, values: Array, starts: Sequence[tuple[Any, Any]] = ()
    ) -> Learnt[AlignedResponse]:
        """The result has no `projection` yet."""
        some = affordable(self._curves, rows)
        rows, snapshots = rows[some], snapshots_of(self._curves, values[some])
        task, axis, warp = self._task.all_rows, self._curves.line.places, self._warp or Warp(1.0)
        found, is_told = np.zeros(len(rows)), np.ones(len(rows), bool)
        if self._warp:
            found = amounts_of(warp, axis, snapshots, trend_at(task, rows))
            found, is_told = refined(warp, axis, snapshots, found)
        amount = self._inner(rows[is_told], found[is_told, None], [each[0] for each in starts])

        # The fitted amounts move the curves, whose fit then takes up what those miss.
        amounts = amount.response.in_batches(task.standard[rows])[:, 0]
        grid = warp.reached(axis, amounts)
        places = warp.moved(grid, amounts)
        aligned = interpolated(axis, snapshots, _slopes(axis, snapshots), places)
        slack = 1e-9 * np.ptp(axis)
        before, after = places < axis[0] - slack, places > axis[-1] + slack
        self._continue(aligned, after, rows, np.argsort(amounts, kind="stable"))
        self._continue(aligned[:, ::-1], before[:, ::-1], rows, np.argsort(-amounts, kind="stable"))

        weights = task.scale[rows] ** 2
        mean = np.average(aligned, axis=0, weights=weights)
        aligned -= mean
        reach = 1 - np.average(before | after, axis=0, weights=weights)
        flat = (aligned * reach[:, None]).reshape(len(rows), -1)
        energies, axes = (each[..., ::-1] for each in np.linalg.eigh(flat @ flat.T))
        least = LOST**2 * np.sum((snapshots - snapshots.mean(axis=0)) ** 2)
        rank = np.clip(np.count_nonzero(np.cumsum(energies[::-1]) > least), 1, MOST_SHAPES)
        sizes, axes = np.sqrt(energies[:rank].clip(least * 1e-6 + 1e-300)), axes[:, :rank]
        shape = self._inner(rows, axes * sizes, [each[1] for each in starts])
        shapes = np.vstack([mean[None], np.tensordot((axes / sizes).T, aligned, 1)])
        response = AlignedResponse(
            task.inputs,
            amount=amount.response,
            shape=shape.response,
            warp=np.array([warp.length, warp.origin]),
            grid=grid,
            shapes=shapes,
            shape_slopes=_slopes(grid, shapes),
            axis=axis,
            wrapping=np.array(self._curves.wrapping or (0.0, 0.0)),
            offset=self._curves.offset.ravel(),
            projection=np.zeros((self._curves.offset.size, 0)),
        )
        return Learnt(response, (amount.start, shape.start))

    def _continue(self, aligned: Array, beyond: np.ndarray, rows: Indices, order: Indices) -> None:
        """Continue each curve `beyond` its end, by the rises that a kernel expects of it there.

        So a curve that ends flat stays flat, and a wave goes on. In that `order`, the curves that
        reach a place come first. One Cholesky factor then conditions on them at every place.
        """
        steps = np.flatnonzero(beyond[:, 1:].any(axis=0) & ~beyond[:, 1:].all(axis=0))
        if not len(steps):
            return
        factor = self._kernel.neutral_factor(rows[order])
        rises = (aligned[:, steps + 1] - aligned[:, steps])[order]
        is_known = ~beyond[np.ix_(order, steps + 1)][..., None]
        mean = np.sum(is_known * rises, axis=0) / is_known.sum(axis=0)
        whitened = solve_triangular(factor, (rises - mean).reshape(len(rows), -1), lower=True)
        expected = mean + np.tensordot(factor, is_known * whitened.reshape(rises.shape), 1)
        added = np.zeros_like(aligned[:, steps[0] + 1 :])
        added[np.ix_(order, steps - steps[0])] = ~is_known * (expected - rises)
        aligned[:, steps[0] + 1 :] += added.cumsum(axis=1)


def _slopes(axis: Array, curves: Array) -> Array:
    return np.ascontiguousarray(CubicSpline(axis, curves, axis=1)(axis, 1))
