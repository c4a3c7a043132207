"""What `certify` returns."""

from dataclasses import dataclass, field
from math import ceil

import numpy as np

from ...checks import check_count, check_positive
from ...errors import InputError
from ...notebook import BriefFields
from ...types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Witness(BriefFields):
    """A failure: `signal` is k-sparse, and `rival` gives the same data with no larger ℓ¹ norm.

    Their difference is `null_vector`, whose ℓ¹ norm is 1.
    """

    k: int
    null_vector: Array
    signal: Array
    rival: Array


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(BriefFields):
    """`alpha_lower` ≤ α_k ≤ `alpha_upper`, to within `tolerance`; equal if α_k was found.

    `verdict` is "holds" (basis pursuit recovers every k-sparse signal), "fails" or "undecided".
    `support` lists the columns that attain the lower bound. The condition is proved to hold up to
    `k_max` and to fail beyond `k_max_upper`. `witness` shows a failure at k or, if no k was given,
    at `k_max_upper` + 1. `stopped` is "time limit", "interrupt" or "memory" if the search was cut
    short, and "unfinished" while it goes on. `history` has a row (seconds, k, lower, upper) for
    each change of the bounds. `solver`, the matrix's `shape` and `rank`, `linear_programs` and
    `seconds` say what was done.
    """

    k: int
    verdict: str
    alpha_lower: float
    alpha_upper: float
    tolerance: float
    support: list[int]
    k_max: int
    k_max_upper: int
    witness: Witness | None = field(repr=False)
    stopped: str | None
    solver: str
    shape: tuple[int, int]
    rank: int
    linear_programs: int
    seconds: float
    history: Array = field(repr=False)


def witness_of(vector: Array, k: int) -> Witness:
    vector = np.where(np.abs(vector) > 1e-15, vector, 0)
    signal = np.zeros_like(vector)
    support = largest_entries(vector, k)
    signal[support] = vector[support]
    return Witness(k, vector, signal, signal - vector)


def largest_entries(vector: Array, k: int) -> list[int]:
    return sorted(np.argsort(-np.abs(vector).round(12), kind="stable")[:k].tolist())


def certified_sparsity(alpha: float, size: int) -> int:
    """The k up to which recovery follows from a bound on α_size, since α_k ≤ (k / size) α_size.

    Parameters
    ----------
    alpha : float
        The bound.
    size : int
        The number of entries that it is for.

    Returns
    -------
    int
        That k. The inequality needs k ≥ size, so it is 0 if alpha ≥ 1/2.
    """
    check_count("size", size, 1)
    check_positive("alpha", alpha, or_zero=True)
    if alpha == 0:
        raise InputError("alpha is 0: the columns are independent, and every signal is recovered.")
    return ceil(size / (2 * alpha) * (1 - 1e-12)) - 1 if alpha < 0.5 else 0
