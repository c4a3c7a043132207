"""A Gaussian copula: inputs whose normal scores are correlated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..checks import real_array
from ..errors import InputError
from ..types import Array
from .distributions import Distribution


class Copula:
    """Maps independent normals z to the inputs of `columns`, whose normal scores are Lz.

    L is the Cholesky factor of the correlation matrix, so zⱼ is the part of input j that the inputs
    before it do not determine.
    """

    def __init__(
        self, pairs: Sequence[Sequence[Any]], laws: Sequence[Distribution], names: Sequence[str]
    ) -> None:
        self.columns = sorted({j for pair in pairs for j in pair[:2]})
        self._laws = [laws[j] for j in self.columns]
        matrix = np.eye(len(self.columns))
        for *pair, value in pairs:
            i, j = np.searchsorted(self.columns, pair)
            matrix[i, j] = matrix[j, i] = value
        least, vectors = np.linalg.eigh(matrix)
        if least[0] < 1e-10:
            culprits = [
                names[self.columns[k]] for k in np.flatnonzero(np.abs(vectors[:, 0]) > 0.05)
            ]
            raise InputError(
                f"the correlation matrix is not positive definite: the correlations of "
                f"{', '.join(culprits[:8])} contradict each other or are perfect. Weaken them."
            )
        self.factor = np.linalg.cholesky(matrix)

    def physical(self, independent: Array) -> Array:
        scores = independent @ self.factor.T
        return np.stack([law.at_score(scores[..., k]) for k, law in enumerate(self._laws)], axis=-1)

    def independent(self, physical: Array) -> Array:
        scores = np.stack(
            [law.score(physical[..., k]) for k, law in enumerate(self._laws)], axis=-1
        )
        return scores @ np.linalg.inv(self.factor).T


def correlated_pairs(correlation: Any, names: Sequence[str]) -> tuple[tuple[int, int, float], ...]:
    """(i, j, correlation) from a whole matrix, or from a mapping such as {("a", "b"): 0.5}."""
    if isinstance(correlation, Mapping):
        matrix = np.eye(len(names))
        for pair, value in correlation.items():
            if isinstance(pair, str) or len(set(pair)) != 2 or not set(pair) <= set(names):
                raise InputError(
                    f"a correlation belongs to two of the inputs' names, not {pair!r}."
                )
            i, j = map(names.index, pair)
            matrix[i, j] = matrix[j, i] = value
        correlation = matrix
    matrix = real_array("the correlation", correlation)
    if matrix.shape != (len(names),) * 2:
        raise InputError(
            f"{len(names)} inputs need a square correlation matrix, not {matrix.shape}."
        )
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diagonal(matrix), 1):
        raise InputError("the correlation matrix must be symmetric, with ones on its diagonal.")
    return tuple((int(i), int(j), float(matrix[i, j])) for i, j in np.argwhere(np.triu(matrix, 1)))
