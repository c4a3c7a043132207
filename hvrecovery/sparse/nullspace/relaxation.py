"""The linear programming bound of Juditsky and Nemirovski.

If Rz = z on the null space, then α_k is at most the largest sum of k entries of a column of |R|.
"""

import numpy as np
from scipy import sparse

from ...parallel.memory import require_memory
from .programs import interruptible, model, solution
from .search import Search


def relaxation_bound(search: Search, k: int, verdict_only: bool) -> None:
    """Minimise θ: R = U − W, RN = N, U + W ≤ S + 1tᵀ, k t + Sᵀ1 ≤ θ, all of them non-negative."""
    space = search.space
    n = search.space.columns
    needed = 400.0 * n * n * (space.dimension + 10)
    what = f"the linear programming bound for {n:,} columns"
    require_memory(needed * search.comm.size, search.comm, what, "Use the default solver.")

    def solve(_: None) -> float:
        basis = space.null_basis()
        entries = sparse.eye_array(n * n)
        fixes = sparse.kron(sparse.eye_array(n), basis.T)
        spread = sparse.kron(np.ones((n, 1)), sparse.eye_array(n))
        matrix = sparse.block_array(
            [
                [fixes, -fixes, None, None, None],
                [entries, entries, -entries, -spread, None],
                [None, None, spread.T, k * sparse.eye_array(n), -np.ones((n, 1))],
            ]
        )
        rows = [np.append(basis, np.full(n * n + n, limit)) for limit in (-np.inf, 0)]
        cost = np.append(np.zeros(3 * n * n + n), 1)
        highs = model(cost, matrix, (rows[0], rows[1]), (0, np.inf), solver="ipm")
        found = solution(interruptible(highs, search.expired), search.check)
        plus, minus = np.reshape(found.col_value[: 2 * n * n], (2, n, n))
        sizes = np.abs(space.repair(plus - minus, np.eye(n)))
        return np.sort(sizes, axis=0)[-k:].sum(axis=0).max()

    search.cap(k, search.map(solve, [None])[0])
