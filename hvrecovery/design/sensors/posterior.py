"""The A and D criteria of a posterior, with their derivatives in the candidates' weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from ...types import Array
from .candidates import condensed, squares, times


@dataclass(frozen=True, eq=False)
class SensorPosterior:
    """The precision K = RᵀR, judged by tr(S K⁻¹), or by −log det K if the `metric` S is None.

    The `triangle` R comes from QR, since forming K would lose the prior beside precise sensors.
    """

    triangle: Array
    metric: Array | None

    def given(self, blocks: Array, weights: Array | None = None) -> "SensorPosterior":
        """The posterior after these measurements too."""
        rows = blocks if weights is None else blocks * np.sqrt(weights)[:, None, None]
        stack = np.vstack([rows.reshape(-1, len(self.triangle)), self.triangle])
        return SensorPosterior(condensed(stack), self.metric)

    @cached_property
    def _inverse(self) -> Array:
        return dtrtri(self.triangle)[0]

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """W and s with WᵀK W = I and WᵀS W = diag(s)."""
        inverse = self._inverse
        if self.metric is None:
            return inverse, np.ones(len(inverse))
        variances, turn = np.linalg.eigh(inverse.T @ self.metric @ inverse)
        return inverse @ turn, np.maximum(variances, 0)

    @cached_property
    def value(self) -> float:
        if self.metric is None:
            return float(-2 * np.log(np.abs(np.diag(self.triangle))).sum())
        return float(np.vdot(self._inverse, self.metric @ self._inverse))

    def whiten(self, blocks: Array) -> Array:
        return times(blocks, self._axes[0])

    def gradient(self, blocks: Array) -> Array:
        whitener, s = self._axes
        return -squares(times(blocks, whitener * np.sqrt(s)))

    def hessian(self, blocks: Array) -> Array:
        n, q, r = blocks.shape
        if 4 * q * q > r and q > 1:
            factor = self.hessian_factor(blocks)
            return factor @ factor.T
        rows = self.whiten(blocks).reshape(-1, r)
        first = rows @ rows.T
        first *= first if self.metric is None else (2 * self._axes[1] * rows) @ rows.T
        return first.reshape(n, q, n, q).sum(axis=(1, 3))

    def hessian_factor(self, blocks: Array) -> Array:
        """Z with Z Zᵀ the exact Hessian: a column for each pair of axes."""
        white = self.whiten(blocks)
        s = self._axes[1]
        a, b = np.triu_indices(len(s))
        scale = (2.0 - (a == b)) * (1 if self.metric is None else s[a] + s[b])
        return (white.swapaxes(1, 2) @ white)[:, a, b] * np.sqrt(scale)

    def along(self, blocks: Array, direction: Array) -> Callable[[float], float]:
        """The change of the value as the weights move by t × `direction`, free of cancellation."""
        white = self.whiten(blocks)
        s = self._axes[1]
        moved = (white * direction[:, None, None]).reshape(-1, len(s))
        rates, turn = np.linalg.eigh(moved.T @ white.reshape(-1, len(s)))
        shares = s @ turn**2

        def change(t: float) -> float:
            if 1 + t * rates[0] <= 0:
                return np.inf
            if self.metric is None:
                return -np.log1p(t * rates).sum()
            return -shares @ (t * rates / (1 + t * rates))

        return change

    def gains(self, blocks: Array) -> Array:
        """Return by how much each block alone would lower the value."""
        white = self.whiten(blocks)
        s = self._axes[1]
        if blocks.shape[1] == 1:
            sizes = squares(white)
            return np.log1p(sizes) if self.metric is None else white[:, 0] ** 2 @ s / (1 + sizes)
        inner = white @ white.swapaxes(1, 2)
        inner += np.eye(blocks.shape[1]) * (1 + 1e-15 * squares(white))[:, None, None]
        if self.metric is None:
            return np.linalg.slogdet(inner)[1]
        return (np.linalg.solve(inner, white) * white).sum(axis=1) @ s

    def exchanges(self, leaving: Array, entering: Array) -> Array:
        """The change of the value for each swap of one measured row for one that is not."""
        u = self.whiten(leaving)
        v = self.whiten(entering)
        s = self._axes[1]
        out = 1 - (u * u).sum(axis=1)[:, None]
        into = 1 + (v * v).sum(axis=1)
        cross = u @ v.T
        det = np.maximum(out * into + cross**2, 1e-16)
        if self.metric is None:
            return -np.log(det)
        return ((u * u @ s)[:, None] * into - (v * v @ s) * out - 2 * cross * (u * s @ v.T)) / det
