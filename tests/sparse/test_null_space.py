import signal
from itertools import combinations, product

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.optimize import linprog

from hvrecovery.errors import InputError
from hvrecovery.parallel.comm import SERIAL
from hvrecovery.sparse.nullspace import levels, programs
from hvrecovery.sparse.nullspace.certificate import certified_sparsity
from hvrecovery.sparse.nullspace.certify import certify
from hvrecovery.sparse.nullspace.screening import Screen
from hvrecovery.sparse.nullspace.search import Search
from hvrecovery.sparse.nullspace.signed_sets import SignedSets, costs_of
from hvrecovery.sparse.nullspace.space import NullSpace

P = np.array(
    [
        [0, 0, 0, 0, 1, 0, 0, 0],
        [0, 1, -1, 0, 0, 1, 1, -1],
        [1, 1, 0, -1, 0, -1, 1, 1],
        [1, -1, 1, 1, 0, 1, 1, 1],
        [-1, -1, -1, -1, 0, 1, 1, 0],
    ]
)
V = np.vander(np.arange(6), 3, increasing=True).T
K5 = np.array([[node in link for link in combinations(range(5), 2)] for node in range(5)])
EXACT = ["auto", "levels", "vertices", "tree-1", "tree-2", "tree-3", "exhaustive"]


def gaussian(m, n, seed=0):
    matrix = np.random.default_rng(seed).standard_normal((m, n))
    return matrix / np.linalg.norm(matrix, axis=0)


def small(seed):
    random, shape = np.random.default_rng(seed), (4 + seed % 5, 11)
    return [gaussian(*shape, seed), random.integers(0, 2, shape), random.integers(-1, 2, shape)][
        seed % 3
    ]


def enumerated(matrix):
    """α_1, α_2, …, from the null vectors of all sets of rank + 1 columns."""
    size, shares = np.linalg.matrix_rank(matrix) + 1, []
    for columns in combinations(range(matrix.shape[1]), size):
        vector = np.abs(np.linalg.svd(matrix[:, columns])[2][-1])
        shares.append(np.sort(vector)[::-1].cumsum() / vector.sum())
    return np.append(np.max(shares, axis=0), np.ones(matrix.shape[1]))


def alpha(matrix, k, **options):
    found = certify(matrix, k=k, **options)
    assert found.alpha_lower == found.alpha_upper
    return found.alpha_lower


def check_witness(matrix, witness):
    assert np.count_nonzero(witness.signal) <= witness.k
    assert np.abs(witness.signal - witness.rival).sum() == pytest.approx(1)
    assert matrix @ witness.signal == pytest.approx(matrix @ witness.rival, abs=1e-9)
    assert np.abs(witness.rival).sum() <= np.abs(witness.signal).sum() + 1e-12


@pytest.mark.parametrize("solver", EXACT)
def test_known_fractions(solver):
    for matrix, values in [
        (P, [3 / 8, 2 / 3, 7 / 8, 1]),
        (V, [15 / 32, 5 / 6, 31 / 32, 1]),
        (K5, [1 / 4, 1 / 2, 3 / 4, 1]),
    ]:
        found = [alpha(matrix, k, solver=solver) for k in range(1, 5)]
        assert found == pytest.approx(values, abs=1e-9)
    assert [certify(P, k=k, solver=solver).support for k in (1, 2, 3)] == [[2], [0, 2], [2, 3, 7]]


@pytest.mark.parametrize(
    ("matrix", "k", "solver", "bound"),
    [
        (P, 2, "pick-1", 17 / 24),
        (P, 3, "pick-1", 167 / 168),
        (P, 3, "pick-2", 899 / 924),
        (P, 3, "optimised-pick-2", 0.9404761905),
        (V, 3, "pick-2", 1),
        (gaussian(10, 20), 2, "lp", 0.577871),
        (gaussian(10, 20), 3, "lp", 0.809974),
        (gaussian(20, 40), 5, "auto", 0.733467),
        (gaussian(32, 40), 5, "auto", 0.484146),
    ],
)
def test_known_bounds(matrix, k, solver, bound):
    assert certify(matrix, k=k, solver=solver).alpha_upper == pytest.approx(bound, abs=1e-6)


@pytest.mark.parametrize("seed", range(9))
def test_exact_methods_equal_enumeration_and_bounds_are_ordered(seed):
    matrix, k = small(seed), 2 + seed % 2
    truth = enumerated(matrix)
    for solver in EXACT[:5]:
        assert alpha(matrix, k, solver=solver) == pytest.approx(truth[k - 1], abs=1e-8)
    for chain in (["optimised-pick-2", "pick-2"], ["optimised-pick-2", "pick-1"], ["lp", "pick-1"]):
        bounds = [certify(matrix, k=k, solver=solver).alpha_upper for solver in chain]
        assert np.diff([truth[k - 1], *bounds]).min() > -1e-8
    found = certify(matrix)
    assert found.k_max == found.k_max_upper == np.count_nonzero(truth < 0.5 - 1e-9)
    check_witness(matrix, found.witness)


@pytest.mark.parametrize("most_codes", [2**24, 40])
def test_the_levels_need_no_good_start_and_little_memory(monkeypatch, most_codes):
    monkeypatch.setattr(levels, "ascend", lambda *_: None)
    monkeypatch.setattr(levels, "MOST_CODES", most_codes)
    monkeypatch.setattr(levels, "BLOCK", 2**9)
    for seed in range(1, 10):
        truth, k = enumerated(small(seed)), 2 + seed % 3
        found = certify(small(seed), k=k, solver="levels")
        assert found.alpha_upper == pytest.approx(truth[k - 1], abs=1e-8)
        assert found.history[:, 2].max() - 1e-8 < truth[k - 1] < found.history[:, 3].min() + 1e-8


def test_a_level_makes_each_extension_once():
    def canonical(costs):
        return [max(tuple(cost), tuple(-cost)) for cost in costs]

    random, singles = np.random.default_rng(0), np.linspace(0.02, 0.3, 7)
    level = SignedSets(2 * np.arange(7)[:, None], singles, singles, 5)
    for size in (1, 2, 3):
        expected = {
            canonical([cost + sign * np.eye(7)[i]])[0]
            for cost, bound in zip(costs_of(level.sets, 7, float), level.bounds, strict=True)
            for i, sign in product(np.flatnonzero(cost == 0), (1, -1))
            if bound + (5 - size) * singles[i] > 0.7
        }
        sets, bounds = level.extensions(slice(0, len(level.sets)), 0.7)
        assert sorted(canonical(costs_of(sets, 7, float))) == sorted(expected)
        assert len(expected) > 20
        level.keep(sets[::2], bounds[::2] * random.uniform(0.6, 1, len(bounds[::2])))
        level = level.next_level()


@pytest.mark.parametrize("shape", [(8, 30), (20, 30), (690, 700)])
def test_the_screen_never_falls_below_the_linear_program(shape):
    matrix = gaussian(*shape)
    screen, n = Screen(NullSpace.of(matrix), lambda: None), shape[1]
    cost, null = np.append([1, -1, 1], np.zeros(n - 3)), linalg.null_space(matrix).T
    cube = np.block([[np.eye(n), -np.ones((n, 1))], [-np.eye(n), -np.ones((n, 1))]])
    equal = np.pad(null, [(0, 0), (0, 1)])
    value = linprog(np.eye(n + 1)[n], cube, np.zeros(2 * n), equal, null @ cost, (None, None)).fun
    costs = cost[None].astype(screen.dtype)
    assert value <= screen.below(costs, 0.999 * value, 300)[0]
    assert value <= screen.below(costs, 1.05 * value, 300)[0] <= 1.05 * value
    assert value <= screen.estimate(costs, 60)[0][0] < 1.1 * value


def test_basis_pursuit_recovers_every_signed_support_where_it_holds():
    matrix = gaussian(11, 14, 1)
    found = certify(matrix)
    assert (found.verdict, found.k_max) == ("holds", 2)

    def pursue(x):
        parts = linprog(np.ones(28), A_eq=np.hstack([matrix, -matrix]), b_eq=matrix @ x).x
        return parts[:14] - parts[14:]

    for support, sign in product(combinations(range(14), 2), (1, -1)):
        x = np.zeros(14)
        x[list(support)] = 1, 3 * sign
        assert pursue(x) == pytest.approx(x, abs=1e-7)
    assert np.abs(pursue(found.witness.signal) - found.witness.signal).max() > 1e-3


@pytest.mark.parametrize("solver", EXACT)
def test_exactly_one_half_fails(solver):
    repeated = gaussian(9, 10)[:, [*range(10), 3]]
    for matrix, k in [(K5, 2), (repeated, 1), (np.diff(np.eye(8), axis=0), 4)]:
        found = certify(matrix, k=k, solver=solver, verdict_only=True)
        assert (found.verdict, found.alpha_lower) == ("fails", pytest.approx(0.5))
        check_witness(matrix, found.witness)


def test_too_near_one_half_is_undecided():
    assert certify(gaussian(5, 5) @ K5, k=2).verdict == "undecided"


@pytest.mark.parametrize("solver", ["levels", "tree-1", "pick-2", "exhaustive"])
def test_a_wrong_solver_cannot_make_it_hold(monkeypatch, solver):
    solution = programs.solution

    def wrong(highs, check):
        found = solution(highs, check)
        found.row_dual, found.col_value = (
            0 * np.array(x) for x in (found.row_dual, found.col_value)
        )
        return found

    monkeypatch.setattr(programs, "solution", wrong)
    for matrix, truth in [(P, 2 / 3), (gaussian(10, 20), 0.539938), (V[:2], 0.5)]:
        assert certify(matrix, k=2, solver=solver).alpha_upper > truth - 1e-6


def test_degenerate_matrices():
    tall = certify(gaussian(6, 4))
    assert (tall.k_max, tall.alpha_upper, tall.verdict, tall.witness) == (4, 0, "holds", None)
    assert certify(np.eye(3), k=7).verdict == "holds"
    for matrix, k in [(np.pad(P, [(0, 0), (0, 1)]), 1), (np.zeros((2, 3)), 1), (P, 8), (V, 99)]:
        assert alpha(matrix, k) == pytest.approx(1)
        check_witness(matrix, certify(matrix, k=k).witness)
    scaled = P * np.array([1e-200, 1e150, 1, 1e-9, 1e9])[:, None]
    for same in (scaled, np.vstack([P, P[1] - P[2], 0 * P, P]), sparse.coo_array(P), P.tolist()):
        assert alpha(same, 3) == pytest.approx(7 / 8)
    assert alpha(gaussian(30, 200), 31) == pytest.approx(1)


def test_a_small_null_space_reaches_a_large_k():
    found = certify(np.diff(np.eye(301), axis=0))  # the constants, so α_k = k / 301
    assert (found.k_max, found.k_max_upper) == (150, 150)
    assert found.alpha_upper == pytest.approx(150 / 301)
    plane = certify(gaussian(198, 200))
    assert plane.k_max == plane.k_max_upper > 30


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([[1, np.nan]], {}, "nan at row 0, column 1"),
        (sparse.csr_array([[1, np.inf]]), {}, "inf at row 0"),
        (np.empty((0, 3)), {}, "at least one row"),
        (1j * P, {}, "as rows"),
        (P, {"k": 0}, "at least 1"),
        (P, {"solver": "pick-L"}, "unknown"),
        (P, {"time_limit": 0}, "positive"),
        (gaussian(50, 100), {"k": 10, "solver": "exhaustive"}, "8,862,878,441,697,280 linear"),
        (gaussian(50, 100), {"k": 3, "solver": "vertices"}, "vertices"),
        (sparse.eye_array(10**6), {}, "memory"),
    ],
)
def test_refusals(matrix, options, message):
    with pytest.raises(InputError, match=message):
        certify(matrix, **options)


def test_the_sparsity_that_follows_from_alpha():
    assert [certified_sparsity(*pair) for pair in [(0.22, 5), (0.25, 1), (1, 5)]] == [11, 1, 0]


@pytest.mark.ranks(1, 2, 3)
def test_the_answer_is_the_same_on_any_rank_count(comm):
    for matrix, k, solver in [
        (gaussian(20, 40), 4, "auto"),
        (gaussian(20, 40), None, "auto"),
        (K5, 3, "levels"),
        (V[:1, :2], 1, "levels"),
        *((P, 3, solver) for solver in [*EXACT[2:], "optimised-pick-2", "lp"]),
    ]:
        one, many = (certify(matrix, k=k, solver=solver, comm=c) for c in (SERIAL, comm))
        assert (one.support, one.verdict, one.k) == (many.support, many.verdict, many.k)
        assert one.alpha_upper == pytest.approx(many.alpha_upper, abs=1e-12)


@pytest.mark.ranks(1, 2, 3)
def test_a_stop_on_one_rank_leaves_valid_bounds(comm, monkeypatch):
    for solver in ("auto", "tree-2", "exhaustive", "lp"):
        found = certify(gaussian(40, 80), k=4, solver=solver, time_limit=0.02, comm=comm)
        assert found.stopped == "time limit"
        assert 0 < found.alpha_lower < found.alpha_upper
    cap = Search.cap

    def press_ctrl_c(self, k, bound):
        cap(self, k, bound)
        if comm.rank == comm.size - 1:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Search, "cap", press_ctrl_c)
    found = certify(gaussian(20, 40), k=5, comm=comm)
    assert found.stopped == "interrupt"
    assert found.alpha_lower < 0.733468 < found.alpha_upper
