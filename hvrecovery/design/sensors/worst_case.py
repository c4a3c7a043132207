"""The E criterion, the largest posterior variance in any direction, as a semidefinite program."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...errors import InputError
from ...types import Array
from .candidates import Candidates, squares, times
from .factor import Factor
from .interior import reach
from .posterior import SensorPosterior
from .relaxation import Relaxation

MOST_CANDIDATES, MOST_UNKNOWNS = 3000, 200


@dataclass(frozen=True, eq=False)
class Precision:
    """The inverse of a covariance, judged by the covariance's largest eigenvalue."""

    matrix: Array

    def given(self, blocks: Array, weights: Array | None = None) -> "Precision":
        weighted = blocks if weights is None else blocks * weights[:, None, None]
        shape = -1, len(self.matrix)
        return Precision(self.matrix + weighted.reshape(shape).T @ blocks.reshape(shape))

    @cached_property
    def value(self) -> float:
        return float(1 / np.linalg.eigvalsh(self.matrix)[0])

    def gains(self, blocks: Array) -> Array:
        least = [np.linalg.eigvalsh(self.matrix + block.T @ block)[0] for block in blocks]
        return self.value - 1 / np.array(least)


def unwhitened(factor: Factor, sensors: int) -> tuple[Precision, Candidates]:
    """The prior and the candidates in all the unknowns, if E can tell designs apart."""
    m = len(factor.basis)
    candidates = factor.candidates
    if not factor.prior.has_inverse:
        raise InputError("criterion E does not apply to a surrogate's problem. Use A or D.")
    if factor.prior.isotropic and factor.rank < m and sensors:
        raise InputError(
            f"criterion E is the same for every design: the candidates see only {factor.rank} "
            f"of {m} directions, and the others keep their prior variance. Use A or D."
        )
    if len(factor) > MOST_CANDIDATES or m > MOST_UNKNOWNS:
        raise InputError(
            f"criterion E takes at most {MOST_CANDIDATES} candidates and {MOST_UNKNOWNS} unknowns; "
            f"there are {len(factor)} and {m}. Use A or D."
        )
    root = factor.prior.colour(np.eye(m))
    inverse = np.linalg.inv(root)
    blocks = times(candidates.blocks, factor.basis.T @ inverse)
    return Precision(inverse.T @ inverse), replace(candidates, blocks=blocks)


def relax_worst_case(
    known: Precision, candidates: Candidates, budget: int, tolerance: float
) -> Relaxation:
    """Maximise t subject to M(w) ⪰ t I, by Newton's method along the barrier's central path.

    Any Y ⪰ 0 of trace 1 bounds t by the largest ⟨Y, M(w)⟩; the barrier supplies one.
    """
    blocks = candidates.fetch(np.arange(len(candidates)))
    n = len(blocks)
    m = len(known.matrix)
    w = np.full(n, budget / n)
    ceiling = np.inf
    steps = 0
    barrier = 1 / known.given(blocks, w).value / (2 * n + m)
    while True:
        levels, axes = np.linalg.eigh(known.given(blocks, w).matrix)
        rooms = _rooms(levels, barrier)
        root = axes / np.sqrt(rooms)  # of (M − t I)⁻¹
        white = times(blocks, root)
        trace = (1 / rooms).sum()
        merits = squares(white)
        most = np.vdot(root, known.matrix @ root) + np.sort(merits)[n - budget :].sum()
        ceiling = min(ceiling, most / trace)
        steps = steps + 1
        gap = max(0, ceiling / levels[0] - 1)
        if gap <= tolerance or barrier * (2 * n + m) < 1e-3 * tolerance * levels[0] or steps > 500:
            break
        pull = squares(white / np.sqrt(rooms)) / np.linalg.norm(1 / rooms)
        hessian = SensorPosterior(np.eye(m), None).hessian(white)
        hessian += np.diag(1e-13 * np.diag(hessian) + w**-2 + (1 - w) ** -2) - np.outer(pull, pull)
        descent = merits + 1 / w - 1 / (1 - w)
        descent -= descent[np.abs(w - 0.5).argmin()]
        move, spending = cho_solve(cho_factor(hessian), np.column_stack([descent, np.ones(n)])).T
        move = move - spending * move.sum() / spending.sum()
        decrement = descent @ move
        t = reach(np.r_[w, 1 - w], np.r_[move, -move])
        safe = 1 / (1 + abs(decrement) ** 0.5)
        start = _potential(known, blocks, w, barrier)
        while t > safe and _potential(known, blocks, w + t * move, barrier) > start:
            t = max(t / 2, safe)
        w = w + t * move
        if decrement < 1e-6:  # the bound is only as good as the centring
            barrier /= 8
    value = 1 / levels[0]
    return Relaxation(w, -merits, value, value / (1 + gap), steps, bool(gap <= tolerance))


def _rooms(levels: np.ndarray, barrier: float) -> Array:
    """The eigenvalues of M − t I at the best t, where barrier × tr (M − t I)⁻¹ = 1."""
    rooms = levels - levels[0] + barrier
    for _ in range(20):  # Newton's method on a concave function, from below
        total = (barrier / rooms).sum()
        rooms = rooms + total * (total - 1) / (barrier / rooms**2).sum()
    return rooms


def _potential(known: Precision, blocks: Array, w: Array, barrier: float) -> float:
    levels = np.linalg.eigvalsh(known.given(blocks, w).matrix)
    rooms = _rooms(levels, barrier)
    return (rooms[0] - levels[0]) / barrier - np.log(rooms).sum() - np.log(w * (1 - w)).sum()
