"""The values of terms at a fit's points, computed once for all folds and outputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..inputs.inputs import Inputs
from ..polynomials.basis import VALUE, Evaluator, SlopeEvaluator
from ..polynomials.index_sets import IndexSet, hyperbolic_cross, total_degree, total_degree_size
from ..polynomials.levels import GridLevels
from ..polynomials.neighbours import union
from ..sparse.objectives import row_norms
from ..types import Array, Indices

BROAD_TERMS = 6000
BROAD_POINTS = 1500  # more are not needed to find a sparse support, and cost their square


def broad_terms(dimension: int, samples: int) -> IndexSet:
    """A total degree set and a hyperbolic cross: many interactions, and high single degrees."""
    budget = int(np.clip(10 * samples, 3000, BROAD_TERMS))
    order = max([1, *(p for p in range(2, 15) if total_degree_size(dimension, p) <= budget)])
    cross = total_degree(dimension, 1)
    for size in (3, 4, 6, 8, 12, 16, 21):
        if size > 3 and dimension**2 > budget:
            break
        if len(larger := hyperbolic_cross(dimension, size)) > budget / 2:
            break
        cross = larger
    return union(total_degree(dimension, order), cross)


@dataclass(frozen=True, eq=False)
class BroadMatrix:
    """Thousands of terms at up to `BROAD_POINTS` points, to search for those that matter.

    Term k has the value `matrix[i, k] * lengths[k]` at point `rows[i]`. The matrix is in single
    precision, which is enough to choose terms, and never gives their coefficients.
    """

    terms: IndexSet
    rows: Indices
    matrix: np.ndarray
    lengths: Array

    def at(self, kept: np.ndarray) -> "BroadMatrix":
        """Return the matrix for the points of a mask only, numbered anew."""
        mine = kept[self.rows]
        numbers = np.cumsum(kept) - 1
        return BroadMatrix(self.terms, numbers[self.rows[mine]], self.matrix[mine], self.lengths)

    def correlations(self, residual: Array) -> np.ndarray:
        """Return the length of the residual's projection on each term."""
        leading = residual[self.rows] / (np.abs(residual).max() or 1)
        return row_norms(self.matrix.T @ leading.astype(np.float32)) / self._norms

    @cached_property
    def _norms(self) -> np.ndarray:
        return row_norms(self.matrix.T) + 1e-15


class TermValues:
    """Point i has the `standard` variables in row i, and all values there carry `scale[i]`.

    Unless `along[i]` is `VALUE`, they are the terms' derivatives in that variable.
    """

    def __init__(
        self,
        inputs: Inputs,
        points: Array,
        scale: Array,
        levels: GridLevels,
        along: Indices | None = None,
    ) -> None:
        self.along = np.full(len(points), VALUE) if along is None else along
        self.standard = inputs.to_standard(points)
        self._inputs = inputs
        self._scale = None if np.all(scale == 1) else scale
        self._levels = levels
        self._evaluators: dict[float, Evaluator] = {}
        self._broad: dict[float, BroadMatrix] = {}

    def evaluator(self, tame: float = 0.0) -> Evaluator:
        if tame not in self._evaluators:
            inputs, scale = self._inputs, self._scale
            if np.all(self.along == VALUE):
                evaluator = Evaluator(inputs, self.standard, tame=tame, scale=scale)
            else:
                evaluator = SlopeEvaluator(
                    inputs, self.standard, self.along, tame=tame, scale=scale
                )
            self._evaluators[tame] = evaluator
        return self._evaluators[tame]

    def broad(self, tame: float = 0.0) -> BroadMatrix:
        """Those of the `broad_terms` that the points can tell apart."""
        if tame not in self._broad:
            count = len(self.standard)
            terms = broad_terms(len(self._inputs), count)
            terms = terms[self._levels.resolves(terms, tame)]
            # Not the first rows, which may be one end of a sorted table.
            rows = np.sort(np.random.default_rng(0).permutation(count)[:BROAD_POINTS])
            evaluate = self.evaluator(tame)
            evaluate.tabulate(terms)
            values = evaluate.at(rows)(terms)
            lengths = row_norms(values) + 1e-300
            values /= lengths[:, None]
            matrix = values.T.astype(np.float32, order="C")
            self._broad[tame] = BroadMatrix(terms, rows, matrix, lengths)
        return self._broad[tame]
