"""Every α_k at once, for a null space of few dimensions.

‖z_K‖₁ is convex, so it peaks at a vertex of {z null, ‖z‖₁ ≤ 1}. In a null space of d dimensions,
a vertex is fixed by d − 1 of its zeros. No solver, and so no solver's tolerance, is involved.
"""

from itertools import combinations
from math import comb

import numpy as np

from ...types import Array
from .search import Search, blocks
from .space import NullSpace
from .subsets import refuse_hopeless


def vertex_seconds(space: NullSpace) -> float:
    """A rough estimate of the time that the enumeration takes."""
    n, d = space.columns, space.dimension
    return min(comb(n, d - 1), 10**100) * 2e-8 * (n + 5 * d * d)


def vertex_search(search: Search, k: int, verdict_only: bool) -> None:
    n, d = search.space.columns, search.space.dimension
    refuse_hopeless(comb(n, d - 1), "vertices", vertex_seconds(search.space), search.comm)
    basis = search.space.null_basis()

    def improving(zeros: list[tuple[int, ...]]) -> Array:
        rows = basis[np.array(zeros, dtype=int)].transpose(0, 2, 1)
        vectors = np.linalg.qr(rows, mode="complete")[0][:, :, -1] @ basis.T if d > 1 else basis.T
        shares = np.sort(np.abs(vectors))[:, ::-1].cumsum(axis=1)
        shares /= shares[:, -1:]
        return vectors[np.unique(shares.argmax(0)[shares.max(0) > search.lower[1:] + 1e-12])]

    for found in search.rounds(improving, blocks(combinations(range(n), d - 1), 1 + 2**17 // n)):
        for vector in np.vstack(found):
            search.offer(vector)
        if search.done(k, verdict_only):
            return
    search.cap_all(search.lower[1:] + 1e-12)
