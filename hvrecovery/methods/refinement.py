"""Dimension-adaptive refinement of a sparse grid, after Gerstner and Griebel.

A grid sees only its own nodes, and a periodic response may vanish at all of the first ones. So the
interpolant is checked at random points too. Their error decides when to stop, and is the estimate.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from tqdm import tqdm

from ..approximation.validation import Tally
from ..errors import InputError
from ..hilbert.compression import as_fitted
from ..hilbert.vector import HilbertVector
from ..parallel.progress import progress
from ..polynomials.index_sets import Index, parents, raised
from ..polynomials.sparse_grid import SparseGrid, differences
from ..types import Array, Indices
from .study import Study, WeightedSolves

CHECK_GROWTH = 1.5  # of the grid, between two checks that the tolerance does not call for
BLIND = 4  # an error this many times the margin's change shows that the margin misses something


def checks_within(budget: int, grid_points: int) -> int:
    """How many solves of the budget go to checks. Fewer than five would tell nothing."""
    count = min(int(np.clip(budget // 10, 10, 40)), budget - grid_points)
    return count if count >= 5 else 0


class GridRefinement:
    """Adds to a `grid`, to the `outputs` at its points, and to its `combination` of tensor grids.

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
        budget: int,
    ) -> None:
        self._study = study
        self._grid = grid
        self._checks = checks
        self._budget = budget
        self.outputs = dict(outputs)
        self._room = {name: np.empty((budget, v.block.shape[1])) for name, v in outputs.items()}
        self._keep(outputs, 0)
        self.combination: Counter[Index] = Counter()
        self._known: set[Index] = set()
        self._levels: list[Index] = []
        self._energies = np.zeros((0, len(outputs)))
        self._is_margin = np.zeros(0, dtype=bool)
        # For a level l, the inputs j for which l + eⱼ has been refined.
        self._refined_above: dict[Index, set[int]] = defaultdict(set)
        self._enter(levels)
        # The centre counts as refined, unless an anisotropic start has left an input out.
        self._is_margin[0] = sum(_height(level) == 1 for level in levels) < len(grid.inputs)

    def run(self, tolerance: float | None) -> dict[str, Any]:
        """Refine until the tolerance is met or the grid has the budget's points, and say which."""
        grid = self._grid
        next_check, explore_until = 0.0, 0.0
        with progress("solving", self._budget, self._study.comm) as bar:
            bar.update(len(grid))
            while len(margin := np.flatnonzero(self._is_margin)):
                shares, change = self._shares(margin)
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
                    chosen = self._lowest(margin)
                else:
                    order = _descending(shares + 1e-26)
                    count = np.searchsorted(np.cumsum(shares[order]), shares.sum() / 2 * (1 + 1e-9))
                    chosen = margin[order[: count + 1]]
                if not self._refine(chosen, bar):
                    return {"stopped_by": "budget", "margin": change}
        return {"stopped_by": "levels", "margin": 0.0}

    def _shares(self, margin: Indices) -> tuple[Array, float]:
        """The share of the variance of each level at the margin, and the root of their sum."""
        total = self._energies[1:].sum(axis=0)
        shares = np.max(self._energies[margin] / np.where(total, total, 1), axis=1)
        return shares, float(np.sqrt(shares.sum())) if total.any() else 1.0

    def _lowest(self, margin: Indices) -> Indices:
        """A quarter of the margin's lowest levels: those that have shown the most."""
        heights = np.array([_height(self._levels[number]) for number in margin])
        lowest = margin[heights == heights.min()]
        order = _descending(self._energies[lowest].sum(axis=1) + 1e-300)
        return lowest[order[: max(4, len(lowest) // 4)]]

    def _refine(self, chosen: Indices, bar: tqdm) -> bool:
        """Add and solve the children of these levels. Return whether all fit the budget."""
        grid = self._grid
        start = len(grid)
        self._is_margin[chosen] = False
        new = []
        all_fit = True
        for child in self._children([self._levels[number] for number in chosen]):
            try:
                all_fit = grid.add(child, self._budget)
            except InputError:  # the rule has no higher level
                continue
            if not all_fit:
                break
            new.append(child)
        if len(grid) > start:
            self._keep(self._study.solve(grid.points(start), every=True, bar=bar).outputs, start)
        if new:
            self._enter(new)
        return all_fit

    def _children(self, levels: list[Index]) -> Iterator[Index]:
        """Count each level as refined, and give the new ones whose parents now all are."""
        for level in levels:
            beside = [self._refined_above[parent] for parent in parents(level)]
            for (j, _), inputs in zip(level, beside, strict=True):
                inputs.add(j)
            for j in sorted(set.intersection(*beside)) if level else range(len(self._grid.inputs)):
                if (child := raised(level, j)) not in self._known:
                    yield child

    def _keep(self, solved: dict[str, HilbertVector], start: int) -> None:
        """Append solves to the outputs, without copying the earlier ones."""
        for name, values in solved.items():
            stop = start + len(values)
            self._room[name][start:stop] = values.block
            self.outputs[name] = HilbertVector(self._room[name][:stop], values.inner)

    def _enter(self, levels: list[Index]) -> None:
        """Put solved levels at the margin."""
        self._known.update(levels)
        self._levels += levels
        self._energies = np.vstack([self._energies, self._energies_of(levels)])
        self._is_margin = np.append(self._is_margin, np.ones(len(levels), dtype=bool))
        self.combination.update(differences(levels))

    def _checked_error(self, unchecked: float) -> float:
        """The worst output's error at the checks, relative to its standard deviation."""
        if self._checks is None:
            return unchecked
        operator = self._grid.operator(self.combination)
        interpolation = self._grid.basis()(self._checks.points) @ operator
        errors = []
        for name, truth in self._checks.outputs.items():
            predicted = self._fitted(name, slice(None)).combine(interpolation).block
            transform = self._study.sampler.spaces[name].transform
            predicted = np.minimum(transform.finite_values(predicted), 1e150)  # so that it squares
            known = ~np.isnan(predicted + truth.block).any(axis=0)
            tally = Tally(truth.inner)
            misses = np.where(known, predicted - truth.block, 0)
            tally.add(np.where(known, truth.block, 0), misses, self._checks.weights)
            errors.append(tally.error().with_margin().versus_std)
        return self._study.comm.bcast(max(errors))

    def _fitted(self, name: str, points: slice | Indices) -> HilbertVector:
        return as_fitted(self.outputs[name][points], self._study.sampler.spaces[name], name)

    def _energies_of(self, levels: list[Index]) -> Array:
        """Return the squared norm of each level's difference operator, for each output."""
        surpluses, starts = self._grid.surpluses(levels)
        used = np.union1d(0, surpluses.indices)
        surpluses = surpluses[:, used]
        squares = []
        for name in self.outputs:
            values = self._fitted(name, used)
            # Differences from the first point's values are exactly 0 where those never change.
            changes = surpluses @ (values.block - values.block[0])
            changes[np.isnan(changes)] = 0
            squares.append(np.add.reduceat(values.inner.norms(changes) ** 2, starts))
        return np.transpose(squares)


def _height(level: Index) -> int:
    return sum(k for _, k in level)


def _descending(energies: Array) -> Indices:
    """Their order, in which rounding errors, and so the number of ranks, break no ties."""
    return np.argsort(-np.round(np.log(energies), 6), kind="stable")
