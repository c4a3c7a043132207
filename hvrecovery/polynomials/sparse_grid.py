"""Smolyak interpolation, as a sparse matrix from values at points to orthonormal coefficients."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from scipy import sparse

from ..inputs.families import Family
from ..inputs.inputs import Inputs
from ..types import Array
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

    def level(self, level: int) -> tuple[list[int], Array]:
        """The numbers of a level's nodes, and the matrix from values there to coefficients."""
        while len(self._levels) <= level:
            nodes = self._rule(self._family, len(self._levels))
            values = self._family.evaluate(nodes, len(nodes) - 1).T
            scale = 1 / np.linalg.norm(values, axis=1)
            inverse = np.linalg.inv(values * scale[:, None]) * scale
            self._levels.append(([self._number(z) for z in nodes], inverse))
        return self._levels[level]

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
        self._points: dict[Index, int] = {}
        self._terms: dict[Index, int] = {(): 0}
        self._matrices: dict[tuple, Array] = {}

    def __len__(self) -> int:
        return len(self._points)

    def points(self, start: int = 0, stop: int | None = None) -> Array:
        """Those points, in the order in which they were first needed."""
        names = list(itertools.islice(self._points, start, stop))
        centre = [axis.nodes[axis.level(0)[0][0]] for axis in self._axes]
        standard = np.tile(centre, (len(names), 1))
        for row, name in zip(standard, names, strict=True):
            for j, number in name:
                row[j] = self._axes[j].nodes[number]
        return self.inputs.from_standard(standard)

    def basis(self) -> Basis:
        return Basis(self.inputs, IndexSet.from_indices(len(self.inputs), self._terms))

    def new_points(self, combination: Iterable[Index]) -> set[Index]:
        """The names of the points that these tensor grids would add."""
        return {name for level in combination for name in self._names(level)} - self._points.keys()

    def operator(self, combination: Mapping[Index, int]) -> sparse.csr_array:
        """The terms × points matrix of a combination of tensor interpolants."""
        rows = []
        columns = []
        values = []
        for level, factor in combination.items():
            degrees = [range(len(self._axes[j].level(k)[0])) for j, k in level]
            terms = [self._terms.setdefault(n, len(self._terms)) for n in _product(level, degrees)]
            points = [self._points.setdefault(n, len(self._points)) for n in self._names(level)]
            rows.append(np.repeat(terms, len(points)))
            columns.append(np.tile(points, len(terms)))
            values.append(factor * self._matrix(level).ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array(entries, shape=(len(self._terms), len(self._points)))

    def _names(self, level: Index) -> Iterator[Index]:
        return _product(level, [self._axes[j].level(k)[0] for j, k in level])

    def _matrix(self, level: Index) -> Array:
        key = tuple((self._axes[j], k) for j, k in level)
        if key not in self._matrices:
            product: np.ndarray = np.ones((1, 1))
            for axis, k in key:
                product = np.kron(product, axis.level(k)[1])
            self._matrices[key] = product
        return self._matrices[key]


def _product(level: Index, choices: Iterable[Iterable[int]]) -> Iterator[Index]:
    variables = [j for j, _ in level]
    for numbers in itertools.product(*choices):
        yield tuple(pair for pair in zip(variables, numbers, strict=True) if pair[1])


def grid_size(levels: IndexSet, counts: list[int], *, nested: bool) -> tuple[float, float]:
    """Bounds on the points of a grid and the entries of its operator, without listing either.

    `counts[k]` is the number of nodes of level k.
    """
    full = np.array(counts, dtype=float)
    new = np.diff(full, prepend=0) if nested else full
    return new[levels.degrees].prod(axis=1).sum(), (full[levels.degrees].prod(axis=1) ** 2).sum()
