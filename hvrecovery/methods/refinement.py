"""Dimension-adaptive refinement of a sparse grid, after Gerstner and Griebel.

A grid sees only its own nodes, and a periodic response may vanish at all of the first ones. So the
interpolant is checked at random points too. Their error decides when to stop, and is the estimate.
"""

from typing import Any

import numpy as np
from scipy import sparse
from tqdm import tqdm

from ..errors import InputError
from ..hilbert.vector import HilbertVector
from ..parallel.progress import progress
from ..polynomials.index_sets import Index, parents, raised
from ..polynomials.sparse_grid import SparseGrid, differences
from ..surrogate.logarithmic import as_fitted
from ..surrogate.validation import Tally
from ..types import Array
from .study import Study, WeightedSolves

CHECK_GROWTH = 1.5  # of the grid, between two checks that the tolerance does not call for
BLIND = 4  # an error this many times the margin's change shows that the margin misses something


def checks_within(budget: int, grid_points: int) -> int:
    """How many solves of the budget go to checks. Fewer than five would tell nothing."""
    count = min(int(np.clip(budget // 10, 10, 40)), budget - grid_points)
    return count if count >= 5 else 0


class Refinement:
    """Adds to the `levels`, the `grid` and the `outputs` at its points.

    A level's energy is the variance that its difference operator adds. Each round refines the
    levels at the margin that hold half of the margin's energy, so that the ranks share a batch.
    While the checks show an error that the margin does not, its lowest levels are refined instead.
    """

    def __init__(
        self,
        study: Study,
        grid: SparseGrid,
        levels: list[Index],
        outputs: dict[str, HilbertVector],
        checks: WeightedSolves | None,
    ) -> None:
        self._study = study
        self._grid = grid
        self._levels = levels
        self._outputs = outputs
        self._checks = checks
        self._energies = dict(zip(levels, self._energies_of(levels), strict=True))
        self._refined: set[Index] = {()}
        self._margin = [level for level in levels if level] or [()]

    def run(self, budget: int, tolerance: float | None) -> dict[str, Any]:
        """Refine until the tolerance is met or the grid has `budget` points, and say which."""
        grid = self._grid
        next_check, explore_until = 0.0, 0.0
        with progress("solving", budget, self._study.comm) as bar:
            bar.update(len(grid))
            while self._margin:
                shares, change = self._shares()
                settled = change <= (tolerance or 1e-12)
                if len(grid) >= explore_until and (settled or len(grid) >= next_check):
                    error = self._checked_error(change)
                    next_check = CHECK_GROWTH * len(grid)
                    if tolerance is not None and max(error, change) <= tolerance:
                        return {"stopped_by": "tolerance", "margin": change}
                    if error > max(BLIND * change, 1e-10):
                        explore_until = 1.2 * len(grid)
                    elif settled and tolerance is None:
                        explore_until = next_check
                if len(grid) < explore_until:
                    lowest = min(map(_height, self._margin))
                    chosen = [level for level in self._margin if _height(level) == lowest]
                    chosen = sorted(chosen, key=self._interest)[: max(4, len(chosen) // 4)]
                else:
                    order = np.argsort(-np.round(np.log(shares + 1e-26), 6), kind="stable")
                    count = np.searchsorted(np.cumsum(shares[order]), shares.sum() / 2 * (1 + 1e-9))
                    chosen = [self._margin[k] for k in order[: count + 1]]
                if not self._refine(chosen, budget, bar):
                    return {"stopped_by": "budget", "margin": change}
        return {"stopped_by": "levels", "margin": 0.0}

    def _shares(self) -> tuple[Array, float]:
        """The share of the variance of each level at the margin, and the root of their sum."""
        total = np.zeros(len(self._outputs))
        total += sum(energy for level, energy in self._energies.items() if level)
        divisor = np.where(total, total, 1)
        shares = np.array([np.max(self._energies[level] / divisor) for level in self._margin])
        return shares, float(np.sqrt(shares.sum())) if total.any() else 1.0

    def _interest(self, level: Index) -> float:
        """Lower for levels that have shown more."""
        return -round(float(np.log(self._energies[level].sum() + 1e-300)), 6)

    def _refine(self, chosen: list[Index], budget: int, bar: tqdm) -> bool:
        """Add and solve the children of these levels. Return whether all fit the budget."""
        grid = self._grid
        leaving = set(chosen)
        new, whole = _admissible(grid, chosen, self._refined, self._energies, budget)
        start = len(grid)
        if new:
            grid.operator(differences(new))
        if len(grid) > start:
            solved = self._study.solve(grid.points(start), every=True, bar=bar).outputs
            for name, values in self._outputs.items():
                self._outputs[name] = values.joined(solved[name])
        self._energies.update(zip(new, self._energies_of(new), strict=True))
        self._levels += new
        self._margin = [level for level in self._margin if level not in leaving] + new
        return whole

    def _checked_error(self, unchecked: float) -> float:
        """The worst output's error at the checks, relative to its standard deviation."""
        if self._checks is None:
            return unchecked
        operator = self._grid.operator(differences(self._levels))
        interpolation = self._grid.basis()(self._checks.points) @ operator
        errors = []
        for name, truth in self._checks.outputs.items():
            predicted = self._fitted(name).combine(interpolation).block
            if self._study.sampler.spaces[name].log:
                predicted = np.exp(np.minimum(predicted, 300))
            known = ~np.isnan(predicted + truth.block).any(axis=0)
            tally = Tally(truth.inner)
            misses = np.where(known, predicted - truth.block, 0)
            tally.add(np.where(known, truth.block, 0), misses, self._checks.weights)
            errors.append(tally.error().with_margin().versus_std)
        return self._study.comm.bcast(max(errors))

    def _fitted(self, name: str) -> HilbertVector:
        return as_fitted(self._outputs[name], self._study.sampler.spaces[name], name)

    def _energies_of(self, levels: list[Index]) -> Array:
        """For each level and output, the squared norm of the level's difference operator."""
        if not levels:
            return np.zeros((0, len(self._outputs)))
        operators = [self._grid.operator(differences([level])) for level in levels]
        operators = [operator[np.diff(operator.indptr) > 0] for operator in operators]
        for operator in operators:
            operator.resize(operator.shape[0], len(self._grid))
        starts = np.cumsum([0, *(operator.shape[0] for operator in operators[:-1])])
        stacked = sparse.vstack(operators, format="csr")
        squares = []
        for name in self._outputs:
            values = self._fitted(name)
            # Differences from the centre's values are exactly 0 where those never change.
            used = np.unique(stacked.indices)
            shifted = np.nan_to_num(values.block[used] - values.block[0])
            norms = values.inner.norms(stacked[:, used] @ shifted)
            squares.append(np.add.reduceat(norms**2, starts))
        return np.transpose(squares)


def _height(level: Index) -> int:
    return sum(k for _, k in level)


def _admissible(
    grid: SparseGrid, chosen: list[Index], refined: set[Index], known: dict, budget: int
) -> tuple[list[Index], bool]:
    """The children of `chosen` whose parents are all refined, and whether all fit the budget."""
    new: list[Index] = []
    points: set[Index] = set()
    for level in chosen:
        refined.add(level)
        for child in (raised(level, j) for j in range(len(grid.inputs))):
            if child not in known and child not in new and refined.issuperset(parents(child)):
                try:
                    points |= grid.new_points(differences([child]))
                except InputError:  # the rule has no higher level
                    continue
                if len(grid) + len(points) > budget:
                    return new, False
                new.append(child)
    return new, True
