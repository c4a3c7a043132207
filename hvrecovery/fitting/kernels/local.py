"""Kernel regression in a learnt metric, for what a sparse polynomial fits poorly near a posterior.

Readings tie the inputs together, so the response bends along directions that are no input's own.
The metric stretches those in which the fit's gradient varies most, and is learnt by refitting. That
is the recursive feature machine of Radhakrishnan and others, *Feature learning in neural networks
and kernel machines that recursively learn features*.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from ...inputs.inputs import Inputs
from ...types import Array, Indices
from .response import KernelResponse

MOST_POINTS = 1500
MOST_ANCHORS = 300
MOST_INPUTS = 200
LEADING = 16  # coordinates, which choose the metric
ROUNDS = (4, 8)  # of learning it; more pay where few directions matter, and else overfit
LENGTHS = (0.5, 1.0, 2.0, 4.0)  # of the kernel, in units of the points' spread
NUGGETS = 10.0 ** np.arange(-10, 0)
ANCHOR_NUGGET = 1.0  # as large as the kernel itself, so that an anchor is followed only roughly
POWER = 0.35  # of the gradients' covariance; 0.5 would trust it fully


def fit_kernel(
    inputs: Inputs,
    points: Array,
    values: Array,
    judged: np.ndarray,
    fold_of: Indices,
    anchors: tuple[Array, Array] | None = None,
) -> tuple[KernelResponse, Array] | None:
    """The fit that suits the `judged` points, and each point's error when its fold is left out.

    `anchors` are the points and values of solves further away. They hold the fit's trend there,
    where it would otherwise return to the mean of the `values`. The result is None if there are too
    many points or inputs.
    """
    if len(points) > MOST_POINTS or len(inputs) > MOST_INPUTS:
        return None
    standard = inputs.to_standard(points)
    centre = standard.mean(axis=0)
    x = standard - centre
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1) * np.sqrt(len(inputs))
    x /= scale
    leading = values[:, :LEADING]
    far_points, far_values = (each[:MOST_ANCHORS] for each in anchors or (points[:0], values[:0]))
    far = (inputs.to_standard(far_points) - centre) / scale

    def fitted(rows: np.ndarray, rounds: int, length: float, nugget: float) -> KernelResponse:
        metric = _metric(x[rows], leading[rows], rounds, length, max(nugget, 1e-6)) / length
        mean = values[rows].mean(axis=0)
        nodes = np.vstack([x[rows], far])
        nuggets = np.repeat([nugget, ANCHOR_NUGGET], [rows.sum(), len(far)])
        weights = _solved(nodes, metric, np.vstack([values[rows], far_values]) - mean, nuggets)
        linear = nodes.T @ weights / scale[:, None]
        parts = metric / scale[:, None], nodes @ metric, weights, linear
        return KernelResponse(inputs, centre, *parts, mean + weights.sum(axis=0))

    errors = {}
    for rounds in ROUNDS:
        metric = _metric(x, leading, rounds, 2.0, 1e-4)
        settings = rounds, *_best_settings(x, metric, leading, judged)
        errors[settings] = values.copy()
        for fold in np.unique(fold_of):
            held_out = fold_of == fold
            errors[settings][held_out] -= fitted(~held_out, *settings).at(standard[held_out])
    best = min(errors, key=lambda settings: np.linalg.norm(errors[settings][judged]))
    return fitted(np.ones(len(x), bool), *best), errors[best]


def _kernel(first: Array, second: Array) -> Array:
    return np.exp(-cdist(first, second, "sqeuclidean") / 2)


def _gram(x: Array, metric: Array) -> Array:
    return _kernel(x @ metric, x @ metric) + x @ x.T + 1


def _solved(x: Array, metric: Array, values: Array, nugget: float | Array) -> Array:
    return cho_solve(cho_factor(_gram(x, metric) + nugget * np.eye(len(x))), values)


def _metric(x: Array, values: Array, rounds: int, length: float, nugget: float) -> Array:
    """Learn the kernel's metric, scaled so that the points have unit spread."""
    metric = np.eye(x.shape[1])
    for _ in range(rounds):
        own = metric / length
        nodes = x @ own
        weights = _solved(x, own, values - values.mean(axis=0), nugget)
        kernel = _kernel(nodes, nodes)
        slopes = np.tensordot(kernel, weights[:, :, None] * nodes[:, None], 1)
        slopes -= (kernel @ weights)[:, :, None] * nodes[:, None]
        slopes = (slopes - slopes.mean(axis=0)).reshape(-1, x.shape[1]) @ own.T
        variances, axes = np.linalg.eigh(slopes.T @ slopes)
        if not variances[-1] > 0:
            break
        metric = axes * np.maximum(variances / variances[-1], 1e-6) ** POWER
        metric /= np.sqrt(np.var(x @ metric, axis=0).sum()) or 1
    return metric


def _best_settings(
    x: Array, metric: Array, values: Array, judged: np.ndarray
) -> tuple[float, float]:
    """The length and the nugget with the least error at the `judged` points, each left out."""
    errors = {}
    for length in LENGTHS:
        sizes, axes = np.linalg.eigh(_gram(x, metric / length))
        along = axes.T @ (values - values.mean(axis=0))
        for nugget in NUGGETS:
            inverse = axes[judged] / (np.maximum(sizes, 0) + nugget)
            misses = inverse @ along / np.sum(inverse * axes[judged], axis=1, keepdims=True)
            errors[length, float(nugget)] = float(np.sum(misses**2))
    return min(errors, key=errors.__getitem__)
