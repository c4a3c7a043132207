"""Fit a kernel to some rows of a task: to values, and to derivatives if it has any."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...polynomials.basis import VALUE
from ...types import Array, Indices
from ..task import Learnt, Task
from .features import KernelFeatures
from .likelihood import Covariance, Interpolant, Sites, factored, most_likely
from .response import KernelResponse

MOST_FEATURES = 200  # beyond which a kernel stays out
LEARNING_NODES = 320  # from which the covariance is learnt
MOST_NODES = 3000  # that a fit uses
STEP = 0.01  # in a standard variable: a derivative is a central difference, between two nodes


class KernelRegression:
    """Kernel fits at one task's points. A rank can make one alone."""

    name = "kernel"

    def __init__(self, task: Task) -> None:
        self._task = task = task.all_rows
        self._features, self._width = KernelFeatures.of(task.inputs)
        x = self._features(task.standard)
        self._centre = np.average(x, axis=0, weights=task.scale**2)
        spreads = np.sqrt(np.average((x - self._centre) ** 2, axis=0, weights=task.scale**2))
        self._spreads = np.where(spreads > 1e-9, spreads, 1)

    @property
    def is_affordable(self) -> bool:
        return self._width <= MOST_FEATURES

    def __call__(
        self, rows: Indices, values: Array, starts: Sequence[Covariance] = ()
    ) -> Learnt[KernelResponse]:
        """Fit the unscaled `values` of those rows, whose coordinates come in order of size."""
        some = self._within(rows, LEARNING_NODES)
        covariance = most_likely(self._sites(rows[some]), values[some], starts)
        if len(some) < len(rows):
            some = self._within(rows, MOST_NODES)
        interpolant = factored(covariance, self._sites(rows[some]), values[some])
        weights, x = interpolant.weights, interpolant.sites.x
        metric = np.pad(covariance.metric, [(0, x.shape[1] - self._width), (0, 0)])
        response = KernelResponse(
            self._task.inputs,
            centre=self._centre,
            metric=metric / self._spreads[:, None],
            nodes=interpolant.stretched,
            weights=weights,
            linear=covariance.trend / x.shape[1] * (x / self._spreads).T @ weights,
            constant=weights.sum(axis=0),
            tail=covariance.tail,
            nugget=interpolant.covariance.nugget,
            features=self._features.table,
        )
        return Learnt(response, covariance)

    def neutral_factor(self, rows: Indices) -> Array:
        """Return the Cholesky factor of a covariance of those rows that has learnt nothing."""
        nothing = np.zeros((len(rows), 0))
        return Interpolant(Covariance.neutral(self._width), self._sites(rows), nothing).factor

    def _within(self, rows: Indices, nodes: int) -> Indices:
        """Return the places of as many of the rows as that many nodes allow, with values first."""
        is_slope = self._task.values.along[rows] != VALUE
        if len(rows) + is_slope.sum() <= nodes:
            return np.arange(len(rows))
        order = np.random.default_rng(0).permutation(len(rows))  # a table may be sorted
        order = order[np.argsort(is_slope[order], kind="stable")]
        return order[np.cumsum(1 + is_slope[order]) <= nodes]

    def _sites(self, rows: Indices) -> Sites:
        task = self._task
        standard, along = task.standard[rows], task.values.along[rows]
        operator = None
        if len(slopes := np.flatnonzero(along != VALUE)):
            moves = STEP * np.eye(standard.shape[1])[along[slopes]]
            below = standard[slopes] - moves
            standard[slopes] += moves
            standard = np.vstack([standard, below])
            own = sparse.diags_array(np.where(along == VALUE, 1, 1 / (2 * STEP))).tocsr()
            operator = sparse.hstack([own, -own[:, slopes]], format="csr")
        x = (self._features(standard) - self._centre) / self._spreads
        return Sites(x, self._width, task.scale[rows].clip(1e-3) ** 2, operator)
