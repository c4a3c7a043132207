"""Shifts and stretches of an axis, and how far each curve has been moved by one.

A warp has one parameter. With more, it is undetermined where a curve is flat, and errs far more.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ...types import Array

TRIED = np.sinh(np.linspace(-3, 3, 301)) * 2 / np.sinh(3)  # amounts, closest together near 0
MATCHED = 4  # leading curves of a snapshot, which find its amount
FAINT = 0.1  # of the usual change of a curve with its amount; with less, that is not known
STRAY_COST = 0.05  # of correlation, which a match must gain to lie far off the others' trend


@dataclass(frozen=True)
class Warp:
    """The amount θ moves the place t to t + θ `length`, or to `origin` + (t − `origin`) exp(θ).

    It is the second, a stretch, if the `length` is 0.
    """

    length: float = 0.0
    origin: float = 0.0

    @classmethod
    def all_of(cls, places: Array) -> list["Warp"]:
        """Return a shift, a stretch from the axis's start, and one from 0 if that lies before."""
        first, length = float(places[0]), float(np.ptp(places))
        warps = [cls(length=length / 2), cls(origin=0.0 if 0 < first < length / 10 else first)]
        return warps + [cls()] * (length / 10 <= first < 10 * length)

    @property
    def verb(self) -> str:
        return "shifted" if self.length else "stretched"

    def moved(self, places: Array, amounts: Array) -> Array:
        """Return a row of places for each amount."""
        amounts = amounts.clip(-20, 20)[:, None]
        if self.length:
            return places + self.length * amounts
        return self.origin + (places - self.origin) * np.exp(amounts)

    def reached(self, places: Array, amounts: Array) -> Array:
        """Return the axis, extended to all that these amounts move onto it."""
        ends = self.moved(places[[0, -1]], -amounts)
        parts = []
        for end, own, other in (ends.min(), *places[:2]), (ends.max(), *places[:-3:-1]):
            count = np.clip(np.ceil((end - own) / (own - other) - 0.1), 0, len(places) // 2)
            parts.append(np.linspace(own, end, int(count) + 1)[1:])
        return np.concatenate([parts[0][::-1], places, parts[1]])


def interpolated(axis: Array, values: Array, slopes: Array, places: Array) -> Array:
    """Return cubic curves at a row of places each. Beyond the axis they are constant.

    The `values` and `slopes` are snapshots × steps × curves.
    """
    left, share, step = _located(axis, places)
    values, slopes = (each.reshape(-1, each.shape[2]) for each in (values, slopes))
    start = values.take(left, axis=0)
    first = step * slopes.take(left, axis=0)
    left += 1
    rise = values.take(left, axis=0) - start
    first -= rise
    bend = rise - step * slopes.take(left, axis=0) - first
    bend *= share
    bend += first
    bend *= 1 - share
    bend += rise
    bend *= share
    bend += start
    return bend


def transposed(axis: Array, weights: Array, places: Array) -> tuple[Array, Array]:
    """Return the gradients of Σ `weights` × `interpolated`, in its values and in its slopes."""
    left, share, step = (each.ravel() for each in _located(axis, places))
    rise, bend = share**2 * (3 - 2 * share), step * share * (1 - share)
    rows, columns = np.r_[left, left + 1], np.tile(np.arange(len(left)), 2)
    shape, flat = (len(places) * len(axis), len(left)), weights.reshape(len(left), -1)
    of_values, of_slopes = (
        (sparse.coo_array((np.concatenate(each), (rows, columns)), shape) @ flat).reshape(
            len(places), -1
        )
        for each in ((1 - rise, rise), (bend * (1 - share), -bend * share))
    )
    return of_values, of_slopes


def _located(axis: Array, places: Array) -> tuple[np.ndarray, Array, Array]:
    """Return each place's step among those of all rows, its share of that, and its length."""
    position = np.interp(places, axis, np.arange(len(axis), dtype=float))
    left = np.minimum(position.astype(np.intp), len(axis) - 2)
    share, step = (position - left)[..., None], np.diff(axis)[left, None]
    return left + len(axis) * np.arange(len(places))[:, None], share, step


def resampled(axis: Array, curves: Array, places: Array) -> Array:
    """Return the curves at a row of places each, by a quick and rough cubic."""
    return interpolated(axis, curves, np.gradient(curves, axis, axis=1), places)


def amounts_of(warp: Warp, axis: Array, curves: Array, trend: Array, rounds: int = 2) -> Array:
    """Find each snapshot's amount, as the best match with a central one, and then with their mean.

    Among several good matches, such as the cycles of a wave, it takes the one that agrees with a
    regression of all amounts on the columns of the `trend`.
    """
    curves = curves[..., :MATCHED]
    units = _units(curves)
    grid, template = axis, curves[(units @ units.sum(axis=0)).argmax()]
    rows, amounts = np.arange(len(curves)), np.zeros(len(curves))
    for number in range(rounds):
        if number:
            grid, template = _mean_curve(warp, axis, curves, amounts)
        places = warp.moved(axis, -TRIED)
        tried = np.stack([np.interp(places, grid, each) for each in template.T], axis=2)
        matches = units @ _units(tried).T
        expected, scatter = _robust_fit(trend, TRIED[matches.argmax(axis=1)], matches.max(axis=1))
        before, inner, after = matches[:, :-2], matches[:, 1:-1], matches[:, 2:]
        is_peak = (inner >= before) & (inner > after + 1e-13)
        strays = np.log1p(((TRIED[1:-1] - expected[:, None]) / (3 * scatter + 0.02)) ** 2)
        best = np.where(is_peak, inner - STRAY_COST * strays, -np.inf).argmax(axis=1)
        low, middle, high = (each[rows, best] for each in (before, inner, after))
        vertex = 1 + best + (high - low) / np.maximum(4 * middle - 2 * (low + high), 1e-13)
        amounts = np.interp(vertex, np.arange(len(TRIED)), TRIED)
        amounts = np.where(is_peak.any(axis=1), amounts, expected)
        amounts -= np.median(amounts)
    return amounts


def refined(warp: Warp, axis: Array, curves: Array, amounts: Array) -> tuple[Array, np.ndarray]:
    """Improve the amounts by Gauss and Newton's steps, with a free size and level of each curve.

    Also return which snapshots tell theirs. One whose front has left the axis does not.
    """
    curves = curves[..., :MATCHED]
    grid, template = _mean_curve(warp, axis, curves, amounts)
    spline, units = CubicSpline(grid, template), _units(curves)
    for _ in range(3):
        here, there = (
            _units(spline(warp.moved(axis, -amounts - step).clip(grid[0], grid[-1])))
            for step in (0, 1e-6)
        )
        slopes = (there - here) / 1e-6
        curvatures = np.vecdot(slopes, slopes) * np.vecdot(units, here).clip(0.5) + 1e-9
        amounts = amounts + np.clip(np.vecdot(slopes, units - here) / curvatures, -0.02, 0.02)
    sharpness = np.sqrt(curvatures) * np.linalg.norm(
        curves - curves.mean(axis=1, keepdims=True), axis=(1, 2)
    )
    return amounts, sharpness >= FAINT * np.median(sharpness)


def _mean_curve(warp: Warp, axis: Array, curves: Array, amounts: Array) -> tuple[Array, Array]:
    """Return a grid, and the mean of the aligned curves that reach each of its places."""
    grid = warp.reached(axis, amounts)
    places = warp.moved(grid, amounts)
    counts = ((places >= axis[0]) & (places <= axis[-1]))[..., None] + 1e-9
    return grid, np.sum(counts * resampled(axis, curves, places), axis=0) / counts.sum(axis=0)


def left_over(warp: Warp, axis: Array, curves: Array, trend: Array) -> float:
    """Return what a regression on the `trend` leaves of the aligned curves, over the same of the
    curves as they are. It tells cheaply whether the warp is worth a fit.
    """
    curves = curves[..., :MATCHED]
    amounts = amounts_of(warp, axis, curves, trend, rounds=1)
    known = np.linalg.qr(trend)[0]

    def residual(some: Array) -> Array:
        return some - np.tensordot(known, np.tensordot(known.T, some, 1), 1)

    aligned = residual(resampled(axis, curves, warp.moved(axis, amounts)))
    left = np.linalg.norm(resampled(axis, aligned, warp.moved(axis, -amounts)))
    return float(left / (np.linalg.norm(residual(curves)) + 1e-300))


def _units(curves: Array) -> Array:
    """Return rows whose products are correlations, which ignore a curve's size and level."""
    centred = (curves - curves.mean(axis=1, keepdims=True)).reshape(len(curves), -1)
    sizes = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    return centred / (sizes + 1e-6 * sizes.max() + 1e-300)[:, None]


def _robust_fit(trend: Array, amounts: Array, matches: Array) -> tuple[Array, float]:
    """Return a regression that ignores poor matches and outliers, and the scatter about it."""
    weights = trust = matches.clip(0) ** 2
    for _ in range(8):
        weighted = trend.T * weights
        normal = weighted @ trend + 1e-3 * np.eye(len(weighted))
        expected = trend @ np.linalg.solve(normal, weighted @ amounts)
        scatter = 1.5 * float(np.median(np.abs(amounts - expected))) + 1e-3
        weights = trust / (1 + ((amounts - expected) / (2 * scatter)) ** 2) ** 2
    return expected, scatter
