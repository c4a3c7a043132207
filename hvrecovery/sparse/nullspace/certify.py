"""The entry point: check the input, run a solver for one k or for rising k, and report."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict

import numpy as np

from ...checks import check_count, check_positive
from ...errors import InputError
from ...keywords import checks_keywords
from ...parallel.collective_errors import on_root
from ...parallel.comm import SERIAL, Comm
from ...parallel.progress import progress
from .certificate import Certificate, largest_entries, witness_of
from .levels import level_search
from .relaxation import relaxation_bound
from .search import Search, SearchEnded
from .space import NullSpace, dense_matrix
from .subsets import exhaustive_search, optimised_pick, pick
from .tree import tree_search
from .vertices import vertex_search, vertex_seconds

Solver = Callable[[Search, int, bool], None]


def _fastest(search: Search, k: int, verdict_only: bool) -> None:
    """The levels grow exponentially with k, and the vertices with the null space's dimension."""
    excess = k - search.space.dimension
    few = excess > 0 and vertex_seconds(search.space) < 0.02 * 3 ** min(excess, 10)
    (vertex_search if few else level_search)(search, k, verdict_only)


SOLVERS: dict[str, Callable[..., None]] = {
    "auto": _fastest,
    "levels": level_search,
    "vertices": vertex_search,
    "tree-L": tree_search,
    "exhaustive": exhaustive_search,
    "pick-L": pick,
    "optimised-pick-L": optimised_pick,
    "lp": relaxation_bound,
}


class CertifyKeywords(TypedDict, total=False):
    """The keywords of `certify`, for the functions that pass them on."""

    k: int | None
    solver: str
    verdict_only: bool
    time_limit: float | None
    callback: Callable[[Certificate], object] | None
    comm: Comm | None


@checks_keywords
def certify(
    matrix: Any,
    *,
    k: int | None = None,
    solver: str = "auto",
    verdict_only: bool = False,
    time_limit: float | None = None,
    callback: Callable[[Certificate], object] | None = None,
    comm: Comm | None = None,
) -> Certificate:
    """Decide whether basis pursuit recovers every k-sparse x from `matrix @ x`: is α_k < 1/2?

    α_k is the largest share of its ℓ¹ norm that a null vector has in k entries. The problem is
    NP-hard, and the cost grows exponentially with k. After Ctrl-C, the bounds reached so far are
    returned.

    Parameters
    ----------
    matrix : array
        Real; dense or sparse.
    k : int, optional
        Without it, find the largest k that is recovered.
    solver : str
        Exact: "auto", "levels", "vertices", "tree-L" or "exhaustive". An upper bound: "pick-L",
        "optimised-pick-L" or "lp". L is a number, as in "pick-2".
    verdict_only : bool
        Stop once the verdict is known.
    time_limit : float, optional
        Return the bounds that have been reached after so many seconds.
    callback : callable, optional
        Rank 0 gives it the certificate so far, a few times a second at most.
    comm : communicator, optional
        All its ranks give the same arguments, and share the work. By default, the calling process
        works alone.

    Returns
    -------
    Certificate
        The verdict, the bounds on α_k, and a witness if recovery fails.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    start = time.monotonic()
    comm = comm or SERIAL
    run = _solver(solver)
    if k is not None:
        check_count("k", k, 1)
    if time_limit is not None:
        check_positive("the time limit", time_limit)
    matrix = dense_matrix(matrix, comm)
    space = on_root(comm, lambda: NullSpace.of(matrix))
    search = Search(matrix, space, comm, start + (time_limit or np.inf))
    n = space.columns
    stopped = None
    history: list[tuple[float, int, float, float]] = []
    told, told_at = 0, -np.inf  # the length of the history at the last callback, and its time

    def so_far(stopped: str | None) -> Certificate:
        asked = int(k or max(search.most_certified, 1))
        size = min(asked, n)
        failing = size if k else search.least_failing
        shown = search.least_failing <= failing <= n
        lower = float(search.lower[size])
        vector = search.vectors[size]
        return Certificate(
            k=asked,
            verdict=search.verdict(size),
            alpha_lower=lower,
            alpha_upper=lower if search.done(size, False) else float(search.upper[size]),
            tolerance=search.tolerance,
            support=[] if vector is None else largest_entries(vector, size),
            k_max=search.most_certified,
            k_max_upper=search.least_failing - 1,
            witness=witness_of(search.vectors[failing], failing) if shown else None,
            stopped=stopped,
            solver=solver,
            shape=matrix.shape,
            rank=space.rank,
            linear_programs=search.program.count,
            seconds=time.monotonic() - start,
            history=np.array(history).reshape(-1, 4),
        )

    def note(size: int) -> None:
        nonlocal told, told_at
        now = time.monotonic() - start
        lower = search.lower[size]
        bounds = size, lower, max(lower, search.upper[size])
        if not history or history[-1][1:] != bounds:
            history.append((now, *bounds))
            outward = math.floor(1e5 * lower) / 1e5, math.ceil(1e5 * bounds[2]) / 1e5
            bar.set_postfix_str("{1:.5f} ≤ α_{0} ≤ {2:.5f}".format(size, *outward), refresh=False)
            bar.n += 1
        bar.update(0)
        if callback and comm.rank == 0 and told < len(history) and now > told_at + 0.25:
            told = len(history)
            told_at = now
            callback(so_far("unfinished"))

    def settle(size: int, verdict_only: bool) -> None:
        search.on_change = partial(note, size)
        note(size)
        if not search.done(size, verdict_only):
            run(search, size, verdict_only)

    with search.catching_interrupts(), progress("bounds", None, comm) as bar:
        bar.miniters, bar.dynamic_miniters = 0, False  # redraw by the clock alone
        try:
            if space.dimension:
                search.offer(on_root(comm, lambda: _first_vector(space, k)))
            size = 0
            while k is None and size <= search.most_certified < n:
                settle(size := search.most_certified + 1, True)
            settle(min(k or max(search.most_certified, 1), n), verdict_only)
        except SearchEnded as reason:
            stopped = str(reason)

    found = so_far(stopped)
    seconds, rows = comm.bcast((found.seconds, found.history))
    programs = sum(comm.allgather(found.linear_programs))
    return replace(found, linear_programs=programs, seconds=seconds, history=rows)


def _solver(name: str) -> Solver:
    sized = re.fullmatch(r"(.*-)([1-9]\d?)", str(name))
    if sized and f"{sized[1]}L" in SOLVERS:
        return partial(SOLVERS[f"{sized[1]}L"], size=int(sized[2]))
    if name not in SOLVERS or name.endswith("L"):
        raise InputError(
            f"the solver {name!r} is unknown; choose from {', '.join(SOLVERS)}, "
            "with a number for L."
        )
    return SOLVERS[name]


def _first_vector(space: NullSpace, k: int | None) -> np.ndarray:
    """A null vector for free. Any rank + 1 columns are dependent, which settles a larger k."""
    vector = np.zeros(space.columns)
    if k is not None and k > space.rank:
        if space.small:
            return space.basis @ np.linalg.svd(space.basis[space.rank + 1 :])[2][-1]
        vector[: space.rank + 1] = np.linalg.svd(space.basis[: space.rank + 1].T)[2][-1]
        return vector
    leverage = np.square(space.basis).sum(axis=1)
    vector[leverage.argmax() if space.small else leverage.argmin()] = 1
    return space.project(vector)
