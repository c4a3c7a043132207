"""The relaxed design of a few hundred blocks, by a primal-dual interior point method."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...types import Array
from .posterior import SensorPosterior

MOST_STEPS = 100


def cheapest(gradient: Array, sizes: Array, budget: float) -> tuple[float, float]:
    """The least gᵀw with 0 ≤ w ≤ 1 and sizesᵀw = budget, and the price of the budget."""
    prices = gradient / sizes
    order = np.argsort(prices)
    price = float(prices[order[np.searchsorted(np.cumsum(sizes[order])[:-1], budget)]])
    return price * budget + np.minimum(gradient - price * sizes, 0).sum(), price


def reach(values: Array, changes: Array) -> float:
    """The step, at most 1, that goes nearly all the way to the first zero of positive values."""
    return 0.995 / max(0.995, (-changes / values).max())


def interior_point(
    known: SensorPosterior, blocks: Array, sizes: Array, budget: float, tolerance: float
) -> Array:
    """Minimise the value of `known.given(blocks, w)` over 0 ≤ w ≤ 1 with sizesᵀw = budget.

    Mehrotra's steps use the exact Hessian and a line search on the barrier function. They end at
    a Frank-Wolfe gap of `tolerance` × |gᵀw|, or where rounding stops them.
    """
    n = len(blocks)
    slack = np.repeat([budget / sizes.sum(), 1 - budget / sizes.sum()], n)  # w, and then 1 − w
    if slack.min() <= 0:
        return slack[:n].clip(0, 1)
    for step in range(MOST_STEPS):
        posterior = known.given(blocks, slack[:n])
        gradient = posterior.gradient(blocks)
        least, price = cheapest(gradient, sizes, budget)
        gap = gradient @ slack[:n] - least
        if gap <= -tolerance * (gradient @ slack[:n]):
            break
        if step == 0:
            dual = gap / (2 * n) / slack
        gradient -= price * sizes
        newton = _Newton(posterior.hessian(blocks), gradient, sizes, slack, dual)
        move, dual_move = newton.towards(np.zeros(2 * n))
        now = slack @ dual
        then = (slack + reach(slack, move) * move) @ (dual + reach(dual, dual_move) * dual_move)
        barrier = max(now * (then / now) ** 3, 0.01 * gap) / (2 * n)
        for target in (barrier - move * dual_move, np.full(2 * n, barrier)):
            move, dual_move = newton.towards(target)
            slope = gradient @ move[:n] - barrier * (move / slack).sum()
            if slope < 0:
                break
        change = posterior.along(blocks, move[:n])
        drift = price * (sizes @ move[:n])
        for t in reach(slack, move) * 0.5 ** np.arange(30):
            if (
                change(t) - t * drift - barrier * np.log1p(t * move / slack).sum()
                <= t * slope / 1e3
            ):
                break
        else:
            break
        slack = slack + t * move
        dual = dual + reach(dual, dual_move) * dual_move
    return slack[:n].clip(0, 1)


class _Newton:
    """The Newton equations for slack × dual = target, factorised once."""

    def __init__(
        self, hessian: Array, gradient: Array, sizes: Array, slack: Array, dual: Array
    ) -> None:
        self._gradient = gradient
        self._sizes = sizes
        self._slack = slack
        self._dual = dual
        diagonal = np.diag(hessian) * (1 + 1e-12) + (dual / slack).reshape(2, -1).sum(axis=0)
        np.fill_diagonal(hessian, diagonal)
        self._factor = cho_factor(hessian.T, overwrite_a=True, check_finite=False)
        self._spending = cho_solve(self._factor, sizes, check_finite=False)

    def towards(self, target: Array) -> tuple[Array, Array]:
        up, down = (target / self._slack).reshape(2, -1)
        free = cho_solve(self._factor, up - down - self._gradient, check_finite=False)
        free -= self._spending * (self._sizes @ free) / (self._sizes @ self._spending)
        move = np.concatenate([free, -free])
        return move, (target - self._dual * move) / self._slack - self._dual
