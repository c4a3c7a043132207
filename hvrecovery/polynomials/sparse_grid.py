"""Smolyak interpolation, as a sparse matrix from values at points to orthonormal coefficients."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from scipy import sparse

from ..inputs.families import Family
from ..inputs.inputs import Inputs
from ..types import Array, Indices
from .basis import Basis
from .index_sets import Index, IndexSet
from .rules import Rule


class _Axis:
    """The distinct nodes of a rule, numbered as they appear; number 0 is the node of level 0."""

    def __init__(self, family: Family, rule: Rule) -> None:
        self._family = family
        self._rule = rule
        self.nodes: list[float] = []
        self._levels: list[tuple[list[int], Array]] = []
        self._differences: dict[int, tuple[list[int], Array]] = {}

    def level(self, level: int) -> tuple[list[int], Array]:
        """The numbers of a level's nodes, and the matrix from values there to coefficients."""
        while len(self._levels) <= level:
            nodes = self._rule(self._family, len(self._levels))
            values = self._family.evaluate(nodes, len(nodes) - 1).T
            scale = 1 / np.linalg.norm(values, axis=1)
            inverse = np.linalg.inv(values * scale[:, None]) * scale
            self._levels.append(([self._number(z) for z in nodes], inverse))
        return self._levels[level]

    def difference(self, level: int) -> tuple[list[int], Array]:
        """Some nodes' numbers, and a matrix D with ‖D v‖ = ‖(I_level − I_level₋₁) v‖ for values v.

        D has as few rows as can be: for a nested rule, one for each new node.
        """
        if level not in self._differences:
            (fine, to_fine), (coarse, to_coarse) = self.level(level), self.level(level - 1)
            numbers = list(dict.fromkeys(fine + coarse))
            matrix = np.zeros((len(fine), len(numbers)))
            matrix[:, : len(fine)] = to_fine
            matrix[: len(coarse), [numbers.index(number) for number in coarse]] -= to_coarse
            _, sizes, rows = np.linalg.svd(matrix, full_matrices=False)
            self._differences[level] = numbers, (sizes[:, None] * rows)[sizes > 1e-13 * sizes[0]]
        return self._differences[level]

    def _number(self, z: float) -> int:
        (same,) = np.nonzero(np.abs(np.array(self.nodes) - z) < 1e-12)
        if not len(same):
            self.nodes.append(z)
        return int(same[0]) if len(same) else len(self.nodes) - 1


def differences(levels: Iterable[Index]) -> dict[Index, int]:
    """Σ ⊗ⱼ (I_lⱼ − I_lⱼ₋₁) over some levels, as a combination of tensor interpolants: (3.26)."""
    factors: Counter[Index] = Counter()
    for level in levels:
        for lowered in itertools.product((0, 1), repeat=len(level)):
            below = tuple((j, k - e) for (j, k), e in zip(level, lowered, strict=True) if k > e)
            factors[below] += (-1) ** sum(lowered)
    return {level: factor for level, factor in factors.items() if factor}


class SparseGrid:
    """The points and terms that the tensor grids used so far have, each listed once.

    Points are named like terms, by the inputs in which they leave the centre, so the cost does not
    grow with the dimension.
    """

    def __init__(self, inputs: Inputs, rule: Rule) -> None:
        self.inputs = inputs
        axes = {law.family: _Axis(law.family, rule) for law, _ in inputs.by_law()}
        self._axes = [axes[family] for family in inputs.families]
        self._centre = np.array([axis.nodes[axis.level(0)[0][0]] for axis in self._axes])
        self._points: dict[Index, int] = {}
        self._names: list[Index] = []  # of the points, by number
        self._terms: dict[Index, int] = {(): 0}
        self._tensors: dict[Index, tuple[Indices, Indices]] = {}  # each level's terms and points
        self._matrices: dict[tuple, Array] = {}

    def __len__(self) -> int:
        return len(self._points)

    def points(self, start: int = 0, stop: int | None = None) -> Array:
        """Those points, in the order in which they were first needed."""
        names = self._names[start:stop]
        standard = np.tile(self._centre, (len(names), 1))
        for row, name in zip(standard, names, strict=True):
            for j, number in name:
                row[j] = self._axes[j].nodes[number]
        return self.inputs.from_standard(standard)

    def basis(self) -> Basis:
        return Basis(self.inputs, IndexSet.from_indices(len(self.inputs), self._terms))

    def add(self, level: Index, budget: float = math.inf) -> bool:
        """Take in a tensor grid, unless that makes more points than the budget. Say if it did."""
        if level in self._tensors:
            return True
        numbers = [self._axes[j].level(k)[0] for j, k in level]
        names = _product(level, numbers)
        new = [name for name in names if name not in self._points]
        if len(self) + len(new) > budget:
            return False
        self._points.update(zip(new, itertools.count(len(self))))
        self._names += new
        degrees = _product(level, [range(len(each)) for each in numbers])
        terms = [self._terms.setdefault(name, len(self._terms)) for name in degrees]
        self._tensors[level] = np.array(terms), np.array([self._points[name] for name in names])
        return True

    def operator(self, combination: Mapping[Index, int]) -> sparse.csr_array:
        """The terms × points matrix of a combination of tensor interpolants, which it takes in."""
        rows = []
        columns = []
        values = []
        for level, factor in combination.items():
            if factor:
                self.add(level)
                terms, points = self._tensors[level]
                rows.append(terms.repeat(len(points)))
                columns.append(points[None].repeat(len(terms), axis=0).ravel())
                values.append(factor * self._kronecker(level, _Axis.level).ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array(entries, shape=(len(self._terms), len(self._points)))

    def surpluses(self, levels: Sequence[Index]) -> tuple[sparse.csr_array, Indices]:
        """A matrix over the points, and the row at which each level's part of it starts.

        That part gives values the norm of their ⊗ⱼ (I_lⱼ − I_lⱼ₋₁). The grid must have the levels
        and all below them.
        """
        columns = []
        matrices = []
        for level in levels:
            names = _product(level, [self._axes[j].difference(k)[0] for j, k in level])
            matrices.append(self._kronecker(level, _Axis.difference))
            columns += [self._points[name] for name in names] * len(matrices[-1])
        heights, widths = np.array([matrix.shape for matrix in matrices]).T
        values = np.concatenate([matrix.ravel() for matrix in matrices])
        ends = np.cumsum(np.r_[0, widths.repeat(heights)])
        stacked = sparse.csr_array((values, columns, ends), shape=(heights.sum(), len(self)))
        return stacked, np.cumsum(heights) - heights

    def _kronecker(
        self, level: Index, part: Callable[[_Axis, int], tuple[list[int], Array]]
    ) -> Array:
        """The product of one matrix for each input of a level."""
        factors = tuple((self._axes[j], k) for j, k in level)
        if (part, factors) not in self._matrices:
            matrices = [part(axis, k)[1] for axis, k in factors]
            product: np.ndarray = np.ones((1, 1))
            for matrix in matrices:
                product = np.kron(product, matrix)
            self._matrices[part, factors] = product
        return self._matrices[part, factors]


def _product(level: Index, choices: Iterable[Iterable[int]]) -> list[Index]:
    """All names with one of the `choices` for each input of the level; the last varies fastest."""
    names: list[Index] = [()]
    for (j, _), numbers in zip(level, choices, strict=True):
        ends = [((j, number),) if number else () for number in numbers]
        names = [name + end for name in names for end in ends]
    return names


def grid_size(levels: IndexSet, counts: list[int], *, nested: bool) -> tuple[float, float]:
    """Bounds on the points of a grid and the entries of its operator, without listing either.

    `counts[k]` is the number of nodes of level k.
    """
    full = np.array(counts, dtype=float)
    new = np.diff(full, prepend=0) if nested else full
    return new[levels.degrees].prod(axis=1).sum(), (full[levels.degrees].prod(axis=1) ** 2).sum()
