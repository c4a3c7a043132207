import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import cholesky
from scipy.sparse.linalg import aslinearoperator

import hvrecovery as hv
from hvrecovery.sparse.columns import Columns
from hvrecovery.sparse.convex import ConvexSolver
from hvrecovery.sparse.objectives import Constrained, Penalised, SquareRoot
from support import relative_error, stiffness


def sparse_problem(m, n, k, width, noise=0.0, seed=0):
    random = np.random.default_rng(seed)
    A, C = random.standard_normal((m, n)), np.zeros((n, width))
    C[random.choice(n, k, replace=False)] = random.standard_normal((k, width))
    return A, C, A @ C + noise * random.standard_normal((m, width))


def conic(A, U, weights, root, goal):
    C = cp.Variable((A.shape[1], U.shape[1]))
    size, misfit = weights @ cp.norm(C @ root, axis=1), cp.norm((A @ C - U) @ root, "fro")
    if isinstance(goal, Constrained):
        problem = cp.Problem(cp.Minimize(size), [misfit <= goal.eta if goal.eta else A @ C == U])
    elif isinstance(goal, Penalised):
        problem = cp.Problem(cp.Minimize(size + misfit**2 / (2 * goal.penalty)))
    else:
        problem = cp.Problem(cp.Minimize(size + misfit / goal.alpha))
    return problem.solve(cp.CLARABEL), C.value


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize(
    ("k", "noise", "goal"),
    [(3, 0.05, Constrained(0.7)), (16, 0, Constrained(0)), (8, 0.1, Penalised(0.5))],
    ids=["noisy", "not-recoverable", "penalised"],
)
def test_agrees_with_a_conic_solver_in_a_gram_norm(comm, k, noise, goal):
    A, truth, U = sparse_problem(20, 50, k, 4, noise)
    gram, weights = stiffness(4, 0.1), np.linspace(1, 3, 50)
    root = cholesky(gram.toarray()).T
    form = {"eta": goal.eta} if isinstance(goal, Constrained) else {"penalty": goal.penalty}
    result = hv.bpdn(A, U, weights=weights, gram=gram, comm=comm, tolerance=1e-8, **form)
    assert result.converged
    assert result.gap <= 1e-8
    assert relative_error(result.solution, conic(A, U, weights, root, goal)[1]) < 3e-4
    assert result.residual == pytest.approx(
        np.linalg.norm((A @ result.solution - U) @ root), abs=1e-9
    )
    assert relative_error(result.solution, truth) > (0.1 if k == 16 else 1e-3)


@given(st.integers(0, 10**6), st.sampled_from([1, 3]), st.integers(0, 2), st.booleans())
def test_the_gap_bounds_the_distance_to_the_minimum(seed, width, form, operator):
    random = np.random.default_rng(seed)
    m, n = random.integers(4, 25), random.integers(4, 40)
    A, _, U = sparse_problem(m, n, 3, width, 0.1, seed)
    weights = random.uniform(1, 3, n)
    goal = [Constrained(0.2 * np.sqrt(m * width)), Penalised(0.3), SquareRoot(0.4)][form]
    matrix = Columns.of(aslinearoperator(A) if operator else A)
    result = ConvexSolver(matrix, U, weights).solve(goal, tolerance=1e-3)
    size = weights @ np.linalg.norm(result.solution, axis=1)
    value = goal.objective(size, np.linalg.norm(A @ result.solution - U))
    least = conic(A, U, weights, np.eye(width), goal)[0]
    assert result.converged
    assert -1e-6 <= value - least <= result.gap * value + 1e-6


@pytest.mark.parametrize("width", [1, 7])
@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
@pytest.mark.parametrize("eta", [0, 1e-10])
def test_recovers_sparse_vectors(width, scale, eta):
    A, C, U = sparse_problem(60, 300, 8, width)
    result = hv.bpdn(A, scale * U, scale * eta, gram=stiffness(width, 0.1))
    assert result.converged
    assert relative_error(result.solution, scale * C) < 1e-8


@pytest.mark.ranks(1, 3)
def test_ranks_without_columns_and_fista_over_ranks(comm):
    A, C, U = sparse_problem(6, 2, 1, 3)
    assert relative_error(hv.bpdn(A, U, 0, comm=comm).solution, C) < 1e-8
    A, C, U = sparse_problem(20, 41, 3, 2, 0.05)
    fista = ConvexSolver(Columns.of(aslinearoperator(A), comm), U).solve(Constrained(0.3))
    assert relative_error(fista.solution, hv.bpdn(A, U, 0.3).solution) < 1e-4


@pytest.mark.ranks(1, 2)
def test_cross_validation_finds_the_noise_level(comm):
    A, C, U = sparse_problem(120, 400, 6, 5, 0.01)
    result = hv.bpdn(A, U, comm=comm)
    assert 0.3 < result.residual / np.linalg.norm(A @ C - U) < 2
    assert relative_error(result.solution, C) < 0.01


def test_trivial_and_impossible_constraints():
    A, _, U = sparse_problem(30, 5, 2, 2, 1.0)
    assert not hv.bpdn(A, U, 1e3).solution.any()
    assert hv.bpdn(A, np.zeros(30), 0).solution.shape == (5,)
    with pytest.warns(hv.AccuracyWarning, match="eta may be too small"):
        assert not hv.bpdn(A, U, 0.1).converged


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"U": np.ones((4, 2))}, r"\(5, 8\).*\(4, 2\)"),
        ({"U": np.full((5, 2), np.nan)}, "nan at row 0"),
        ({"U": np.full((5, 2), 1j)}, "complex"),
        ({"eta": -1}, "eta"),
        ({"weights": np.zeros(8)}, "positive"),
        ({"gram": np.eye(3)}, "2 × 2"),
        ({"gram": np.triu(np.ones((2, 2)))}, "not symmetric"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    with pytest.raises(hv.InputError, match=cause):
        hv.bpdn(**{"A": np.ones((5, 8)), "U": np.ones((5, 2)), "eta": 0.1, **change})
