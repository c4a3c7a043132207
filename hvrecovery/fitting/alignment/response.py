"""Curves that are moved along their axis, as a response."""

from dataclasses import dataclass

import numpy as np

from ...approximation.response import PullBack, Response
from ...inputs.inputs import Inputs
from ...types import Array
from .warps import Warp, interpolated, transposed

STEP = 1e-8  # in the amount, for a difference


@dataclass(frozen=True, eq=False)
class AlignedResponse(Response):
    """The coordinates of curves on the `axis`, which are aligned curves moved by an `amount`.

    The aligned curves are `shapes[0]` + Σₖ `shape`(y)ₖ `shapes[k + 1]`: cubics with those values
    and `shape_slopes` on the `grid`. The `warp` has a `Warp`'s two numbers. If the `wrapping` has
    a period after its least value, the moved curves are wrapped into that turn. Their coordinates
    are (curves − `offset`) `projection`.
    """

    kind = "aligned"
    runs_in_page = True
    rounded_in_page = ("shapes", "shape_slopes", "projection")
    extrapolation_error = 0.25

    inputs: Inputs
    amount: Response
    shape: Response
    warp: Array
    grid: Array
    shapes: Array
    shape_slopes: Array
    axis: Array
    wrapping: Array
    offset: Array
    projection: Array

    def curves(self, variables: Array) -> Array:
        """Return the moved curves less the `offset`, with a flat row for each point."""
        values, slopes = self._aligned(self.shape.in_batches(variables))
        places = self._places(self.amount.in_batches(variables))
        return self._less_offset(interpolated(self.grid, values, slopes, places))

    def _aligned(self, factors: Array) -> tuple[Array, Array]:
        factors = np.insert(factors, 0, 1, axis=1)
        return np.tensordot(factors, self.shapes, 1), np.tensordot(factors, self.shape_slopes, 1)

    def _places(self, amounts: Array) -> Array:
        return Warp(*self.warp).moved(self.axis, -amounts[:, 0])

    def _less_offset(self, curves: Array) -> Array:
        least, period = self.wrapping
        curves = least + (curves - least) % period if period else curves
        return curves.reshape(len(curves), self.offset.size) - self.offset

    def at(self, variables: Array) -> Array:
        return self.curves(variables) @ self.projection

    def linearised(self, variables: Array) -> tuple[Array, PullBack]:
        factors, by_shape = self.shape.linearised(variables)
        amounts, by_amount = self.amount.linearised(variables)
        aligned, places = self._aligned(factors), self._places(amounts)
        curves = interpolated(self.grid, *aligned, places)

        def pull_back(weights: Array) -> Array:
            pulls = (weights @ self.projection.T).reshape(curves.shape)
            moves = interpolated(self.grid, *aligned, self._places(amounts + STEP)) - curves
            of_values, of_slopes = transposed(self.grid, pulls, places)
            shapes, slopes = (
                each.reshape(len(each), -1)[1:] for each in (self.shapes, self.shape_slopes)
            )
            gradients = by_shape(of_values @ shapes.T + of_slopes @ slopes.T)
            return gradients + by_amount(np.sum(pulls * moves, axis=(1, 2))[:, None] / STEP)

        return self._less_offset(curves) @ self.projection, pull_back

    def slopes(self, point: Array) -> Array:
        rank = self.projection.shape[1]
        pull_back = self.linearised(self.variables(point[None]).repeat(rank, axis=0))[1]
        return self.inputs.jacobian(point) @ pull_back(np.eye(rank)).T

    @property
    def batch_size(self) -> int:
        return max(96, 2**15 // self.offset.size)

    @property
    def cost(self) -> float:
        products = 2 * self.shapes.size + self.projection.size
        return self.amount.cost + self.shape.cost + 5 * self.offset.size + products / 80

    def error_growth(self, points: Array, error_vs_std: float) -> Array:
        return self.shape.error_growth(points, error_vs_std)
