"""Grids, sweeps and quadrature nodes: designs in which an input takes a few chosen levels.

At n levels, a term of degree n equals a combination of lower ones at every point. An exact fit may
then be the wrong polynomial, and every fold of a cross-validation makes the same mistake. So a fit
keeps to the terms that the levels resolve, and its error estimate allows for the others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..inputs.blocks import blocks_of
from ..inputs.discrete_laws import Discrete
from ..inputs.inputs import Inputs
from ..types import Array, Indices
from .basis import Basis
from .index_sets import IndexSet

FEW_LEVELS = 33
FEW_VALUES = 8
SAME_LEVEL = 1e-5  # in the standard variable; tables print one level in slightly different ways
MOST_DEGREE = 100
LEAST_SINGULAR_VALUE = 0.03  # of the terms that a fit may use


@dataclass(frozen=True, eq=False)
class InputLevels:
    """One input's ascending levels, as standard values and normal scores, and each point's.

    The levels of a discrete input have their `masses`, and may leave out the share `unseen` of it.
    """

    standard: Array
    scores: Array
    level_of: Indices
    masses: Array | None = None
    unseen: float = 0.0

    def __len__(self) -> int:
        return len(self.standard)

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.level_of)

    @cached_property
    def probabilities(self) -> Array:
        """The probability that the input is nearest to each level, or about that."""
        if self.masses is not None:
            return self.masses
        middles = (self.scores[1:] + self.scores[:-1]) / 2
        if np.abs(self.standard).max() <= 1 + 1e-6:  # a bounded law's ends have no finite score
            below = ndtr(self.scores)
            return np.diff([0, *(below[1:] + below[:-1]) / 2, 1]).clip(1e-30)
        return np.diff([0, *ndtr(middles), 1]).clip(1e-30)

    @property
    def uncovered(self) -> float:
        """The probability that the input lies beyond its outermost levels."""
        if self.masses is not None:
            return self.unseen
        return float(ndtr(self.scores[0]) + ndtr(-self.scores[-1]))

    @cached_property
    def ranks(self) -> Indices:
        """The place of each point's level, when the commonest comes first."""
        return np.argsort(np.argsort(-self.counts, kind="stable"))[self.level_of]


class GridLevels:
    """The inputs that take chosen levels at some distinct points. Random points have no `axes`.

    A value that is repeated within one of the `blocks` counts once.
    """

    def __init__(self, inputs: Inputs, points: Array) -> None:
        self._inputs = inputs
        self._count = len(points)
        self._degrees: dict[float, dict[int, tuple[int, float]]] = {}
        self.axes: dict[int, InputLevels] = {}
        standard = inputs.to_standard(points)
        self._highest = inputs.highest_degrees.copy()
        #: For discrete inputs, the values that matter and that no point has.
        self.unseen: dict[int, Indices] = {}
        self.blocks = blocks_of(inputs, points)
        firsts = np.unique(self.blocks, return_index=True)[1]
        chosen = {}
        discrete = {}
        for j, column in enumerate(standard.T):
            order = np.argsort(column, kind="stable")
            is_new = np.diff(column[order], prepend=-np.inf) > SAME_LEVEL
            level_of = np.empty(len(column), dtype=int)
            level_of[order] = np.cumsum(is_new) - 1
            if j in inputs.discrete and inputs.discrete[j].is_atom(points[:, j]).all():
                discrete[j] = order[is_new], level_of
                self._highest[j] = min(self._highest[j], level_of.max())
                if len(lacking := _unseen(inputs.discrete[j], points[:, j])):
                    self.unseen[j] = lacking
            elif _are_chosen(column[order[is_new]], self._counts(level_of)):
                chosen[j] = order[is_new], level_of
        # A discrete input's values repeat in any case. They are levels in a grid, or if they occur
        # more or less often than draws would.
        is_grid = bool(chosen)
        for j, found in discrete.items():
            if is_grid or not _are_draws(inputs.discrete[j], points[firsts, j]):
                chosen[j] = found
        if chosen:
            scores = inputs.scores(points)
            for j, (first, level_of) in chosen.items():
                masses = _masses(inputs.discrete[j], points[first, j]) if j in discrete else ()
                self.axes[j] = InputLevels(standard[first, j], scores[first, j], level_of, *masses)

    def _counts(self, level_of: Indices) -> Indices:
        """Return how many blocks have each level."""
        if self.blocks[-1] == self._count - 1:
            return np.bincount(level_of)
        return np.bincount(np.unique(level_of * self._count + self.blocks) // self._count)

    @property
    def unseen_probability(self) -> float:
        laws = self._inputs.discrete
        return float(sum(laws[j].atoms[1][which].sum() for j, which in self.unseen.items()))

    def log_weights(self) -> Array:
        """Each point's weight under the law: its levels' probabilities over their frequencies."""
        logs = np.zeros(self._count)
        for axis in self.axes.values():
            logs += np.log(axis.probabilities / axis.counts)[axis.level_of]
        logs -= logs.max()
        # Off a full grid, or with many inputs, the product leaves all the weight to a few points.
        wanted = self._count / 2
        if self.are_crossed:
            wanted = min(wanted, max(10, self._count / 10))
        while np.exp(logs).sum() ** 2 < wanted * np.exp(2 * logs).sum():
            logs *= 0.9
        return logs

    def highest_degrees(self, tame: float = 0.0) -> dict[int, int]:
        """Return the highest degree that each input's levels determine stably."""
        return {j: degree for j, (degree, _) in self._limits(tame).items()}

    def resolves(self, terms: IndexSet, tame: float = 0.0) -> np.ndarray:
        """Return which terms the points can tell from all lower ones.

        A term's degrees must be within the ranks of some point's levels. That is exact for full
        grids, for sweeps of one input at a time, and for nested sparse grids.
        """
        if not self.axes and not self._inputs.discrete:
            return np.ones(len(terms), dtype=bool)
        highest = self._highest.copy()
        highest[list(self.axes)] = list(self.highest_degrees(tame).values())
        resolved = np.all(terms.degrees <= highest[terms.variables], axis=1)
        if not self.axes:
            return resolved
        first, reaching = self._reaching
        rows = np.where(first[terms.variables] > 0, first[terms.variables] + terms.degrees, 0)
        for part in np.array_split(np.flatnonzero(resolved), 1 + len(terms) // 1024):
            common = np.bitwise_and.reduce(reaching[rows[part]], axis=1)
            resolved[part] = common.any(axis=1)
        return resolved

    @cached_property
    def are_crossed(self) -> bool:
        """Whether the levels occur in all combinations about equally, as on a full grid."""
        balanced = all(axis.counts.max() <= 2 * axis.counts.min() for axis in self.axes.values())
        return balanced and all(len(axis) > 1 for axis in self.axes.values())

    def unresolved_pairs(self) -> list[tuple[int, int]]:
        """The pairs of inputs that never leave their commonest levels together."""
        varying = list(self._away)
        away = np.array(list(self._away.values()), dtype=float).reshape(len(varying), self._count)
        return [(varying[a], varying[b]) for a, b in np.argwhere(np.triu(away @ away.T == 0))]

    @cached_property
    def unresolved_order(self) -> int | None:
        """The least number of inputs, up to four, that hardly ever vary together; or None.

        That is where under eight points have so many off their commonest levels, though the law
        would give four times as many such points.
        """
        counts = sum(self._away.values(), np.zeros(self._count, dtype=int))
        chances = np.ones(1)  # that exactly 0, 1, 2 or 3 inputs are off their commonest levels
        for j in self._away:
            stays = self.axes[j].probabilities[self.axes[j].counts.argmax()]
            chances = np.convolve(chances, [stays, 1 - stays])[:4]
        for order in range(2, min(len(self._away), 4) + 1):
            expected = self._count * (1 - chances[:order].sum())
            if np.count_nonzero(counts >= order) < min(8, expected / 4):
                return order
        return None

    def interaction_energy(self, basis: Basis, coefficients: Array) -> float:
        """A guess of the squared error from interactions of the `unresolved_order`."""
        if (order := self.unresolved_order) is None:
            return 0.0
        energies = np.sum(coefficients**2, axis=1)
        indices = basis.indices
        if order == 2:  # curvature is the only sign of them
            return float(energies[indices.total_degrees == 2].sum())
        before, top = np.bincount(indices.interactions, energies, order)[order - 2 : order]
        return float(top * min(1, top / before) if before else top)

    @cached_property
    def _away(self) -> dict[int, np.ndarray]:
        """A mask of the points that are off the commonest level, for each input that varies."""
        return {j: axis.ranks > 0 for j, axis in self.axes.items() if len(axis) > 1}

    def unresolved_energy(self, basis: Basis, coefficients: Array) -> dict[int, float]:
        """Guess the squared error from the degrees beyond reach, for each input on levels.

        The energy of the fit's top degrees is continued geometrically. Degrees go in pairs where
        there are enough, since a symmetric response lacks every second one.
        """
        energies = np.sum(coefficients**2, axis=1)
        indices = basis.indices
        guesses = {}
        for j, (highest, magnification) in self._limits(basis.tame).items():
            degrees = np.sum(indices.degrees * (indices.variables == j), axis=1)
            by_degree = np.bincount(degrees, energies, highest + 1)[1 : highest + 1]
            if highest == self._inputs.highest_degrees[j]:  # there is no further degree
                top = before = 0
            elif highest >= 3:
                top = by_degree[-2:].sum()
                before = by_degree[-4:-2].sum()
            elif highest == 2:
                top, before = by_degree[1], by_degree[0]
            else:  # nothing shows the curvature, so half of the input's effect is in doubt
                is_joint = indices.interactions > 1
                top = before = np.where(is_joint, energies, energies / 4)[degrees > 0].sum()
            guesses[j] = float(magnification * top * min(1, top / before) if before else top)
        return guesses

    def _limits(self, tame: float) -> dict[int, tuple[int, float]]:
        """Each axis's highest degree, and the squared error of a fit to the next term."""
        if tame not in self._degrees:
            families = self._inputs.families_for(tame)
            self._degrees[tame] = {}
            for j, axis in self.axes.items():
                values = families[j].evaluate(axis.standard, min(len(axis), MOST_DEGREE)).T
                values *= np.sqrt(axis.probabilities)[:, None]
                size = 1 + stable_degree(values[:, :-1], LEAST_SINGULAR_VALUE)
                alias = np.linalg.lstsq(values[:, :size], values[:, size], rcond=None)[0]
                self._degrees[tame][j] = size - 1, float(1 + alias @ alias)
        return self._degrees[tame]

    @cached_property
    def _reaching(self) -> tuple[Indices, np.ndarray]:
        """Row `first[j] + k` has a bit for each point whose level of input j has rank k or more."""
        first = np.zeros(len(self._inputs), dtype=int)
        rows = [np.packbits(np.ones(self._count, dtype=bool))]
        for j, axis in self.axes.items():
            first[j] = len(rows)
            rows += [np.packbits(axis.ranks >= k) for k in range(min(len(axis), MOST_DEGREE))]
        return first, np.array(rows)


def stable_degree(values: Array, least: float) -> int:
    """The highest degree up to which some points tell one input's functions well apart.

    Column k has ψₖ at the points, times the roots of their probabilities. The columns up to that
    degree have no singular value below `least`. At Gauss nodes, all are 1.
    """
    factor = np.asarray(np.linalg.qr(values, mode="r"))
    for size in range(2, len(factor) + 1):
        if np.linalg.svd(factor[:size, :size], compute_uv=False)[-1] < least:
            return size - 2
    return len(factor) - 1


def _are_chosen(values: Array, counts: Indices) -> bool:
    """Whether an input's distinct values, which occur that often, are levels and not draws."""
    if len(values) <= min(FEW_LEVELS, 2 * counts.sum() / 3):
        return True
    if counts.max() >= max(4, counts.sum() / 3):  # the base of a sweep
        return True
    # Rounded draws are evenly spaced too, but occur unequally often.
    bends = np.diff(np.log(np.diff(values)), 2)
    return len(values) >= 8 and np.abs(bends).max() < 0.7 and np.median(counts) == counts.min()


def _are_draws(law: Discrete, x: Array) -> bool:
    """Judge by Kolmogorov's test, which draws fail about once in ten thousand times."""
    weights = law.atoms[1]
    shares = np.bincount(law.nearest(x), minlength=len(weights)) / len(x)
    return bool(np.abs(np.cumsum(shares - weights)).max() <= 2.2 / np.sqrt(len(x)))


def _unseen(law: Discrete, x: Array) -> Indices:
    """The labels that no point has, or likely ones among a few numbers. Others are interpolated."""
    weights = law.atoms[1]
    least = 0 if law.labels else 0.01 if len(weights) <= FEW_VALUES else 1
    return np.setdiff1d(np.flatnonzero(weights > least), law.nearest(x))


def _masses(law: Discrete, levels: Array) -> tuple[Array, float]:
    """The probability of the values nearest to each level, and of those that they do not cover."""
    values, weights = law.atoms
    masses = np.bincount(np.searchsorted((levels[1:] + levels[:-1]) / 2, values), weights)
    seen = law.nearest(levels)
    outside = np.delete(weights, seen if law.labels else slice(seen[0], seen[-1] + 1))
    return masses.astype(float), float(outside.sum())
