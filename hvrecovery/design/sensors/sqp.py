"""The method of Yu and Anitescu: sequential quadratic programming with an interpolated Hessian."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...types import Array
from .candidates import Candidates
from .interior import reach
from .posterior import SensorPosterior
from .relaxation import Relaxation, assess

MOST_STEPS = 200


def sqp(
    known: SensorPosterior,
    candidates: Candidates,
    budget: int,
    coefficients: Array,
    node_blocks: Array,
    decrease: float,
) -> Relaxation:
    """Their Algorithm 1, until a step gains less than `decrease`. Every rank does all of it.

    The Hessian between the Chebyshev nodes is interpolated to the candidates by `coefficients`.
    """
    blocks = candidates.fetch(np.arange(len(candidates)))
    weights = np.full(len(blocks), budget / len(blocks))
    steps = 0
    gain = np.inf
    while gain >= decrease and steps < MOST_STEPS:
        posterior = known.given(blocks, weights)
        steps = steps + 1
        gradient = posterior.gradient(blocks)
        curvatures, axes = np.linalg.eigh(posterior.hessian(node_blocks))
        kept = curvatures > 1e-14 * curvatures[-1]
        factor = coefficients @ (axes[:, kept] * np.sqrt(curvatures[kept]))
        move = quadratic_step(gradient, factor, weights, budget)
        change = posterior.along(blocks, move)
        gain = 0.0
        for t in 0.5 ** np.arange(40):
            if change(t) <= 1e-3 * t * (gradient @ move):
                weights = (weights + t * move).clip(0, 1)
                gain = -change(t)
                break
    found = assess(known, candidates, weights, budget, 0, steps)
    return replace(found, converged=bool(gain < decrease))


def quadratic_step(gradient: Array, factor: Array, weights: Array, budget: float) -> Array:
    """Minimise gᵀp + ‖Zᵀp‖²/2 over 0 ≤ w + p ≤ 1, Σ (w + p) ≤ budget, by Mehrotra's method.

    The constraints are A p ≥ b. With k columns in the `factor` Z, an iteration costs n k².
    """
    n = len(weights)
    scale = np.abs(gradient).max()
    if scale < 1e-200:
        return np.zeros(n)
    g = gradient / scale
    z = factor / np.sqrt(scale)
    b = np.concatenate([-weights, weights - 1, [weights.sum() - budget]])
    p = np.zeros(n)
    s = np.ones(2 * n + 1)
    lam = np.ones(2 * n + 1)
    for _ in range(100):
        rd = z @ (p @ z) + g - (lam[:n] - lam[n:-1] - lam[-1])
        rp = np.concatenate([p, -p, [-p.sum()]]) - s - b
        mu = s @ lam / len(s)
        if (mu < 1e-10 and max(np.abs(rd).max(), np.abs(rp).max()) < 1e-8) or mu < 1e-15:
            break
        system = _Woodbury(z, s, lam, rd, rp)
        _, ds, dlam = system.direction(-lam * s)
        t = min(reach(s, ds), reach(lam, dlam))
        centring = ((s + t * ds) @ (lam + t * dlam) / len(s) / mu) ** 3
        dp, ds, dlam = system.direction(centring * mu - lam * s - ds * dlam)
        t = min(reach(s, ds), reach(lam, dlam))
        p = p + t * dp
        s = s + t * ds
        lam = lam + t * dlam
    return p


class _Woodbury:
    """The Newton equations, with the budget's row kept apart for stability."""

    def __init__(self, z: Array, s: Array, lam: Array, rd: Array, rp: Array) -> None:
        self._z = z
        self._state = (s, lam, rd, rp)
        self._diagonal = (lam / s)[:-1].reshape(2, -1).sum(axis=0)
        scaled = z / np.sqrt(self._diagonal)[:, None]
        inner = scaled.T @ scaled
        self._inner = cho_factor(inner + np.diag(1 + 1e-14 * np.diag(inner)))
        self._spending = self._solve(np.ones(len(z)))

    def _solve(self, v: Array) -> Array:
        """(D + Z Zᵀ)⁻¹ v, refined once."""
        z, d = self._z, self._diagonal

        def once(v: Array) -> Array:
            return (v - z @ cho_solve(self._inner, (v / d) @ z)) / d

        x = once(v)
        return x + once(v - d * x - z @ (x @ z))

    def direction(self, rc: Array) -> tuple[Array, Array, Array]:
        s, lam, rd, rp = self._state
        up, down = ((rc - lam * rp) / s)[:-1].reshape(2, -1)
        v = self._solve(up - down - rd)
        y = (v.sum() - rp[-1] + rc[-1] / lam[-1]) / (self._spending.sum() + s[-1] / lam[-1])
        dp = v - y * self._spending
        ds = np.concatenate([dp, -dp, [0]]) + rp
        ds[-1] = (rc[-1] - s[-1] * y) / lam[-1]
        return dp, ds, (rc - lam * ds) / s
