from functools import partial
from importlib import import_module

import firedrake as fd
import numpy as np
import pytest
from scipy import linalg, sparse

import hvrecovery as hv
from hvrecovery.parallel.layout import Layout, RankGrid
from hvrecovery.pde.builtin import affine
from hvrecovery.pde.galerkin.operator import assembled, matrix_free, owned_terms
from hvrecovery.pde.solve.operator import LinearSystem
from problems import layers, rod
from support import relative_error


@pytest.mark.ranks(1, 3, 4)
@pytest.mark.parametrize("build", [matrix_free, assembled])
@pytest.mark.parametrize(("terms", "size"), [(23, 9), (2, 2)])
def test_the_product_equals_a_dense_kronecker_sum(comm, build, terms, size):
    random = np.random.default_rng(0)
    couplings = [sparse.eye_array(terms, format="coo")]
    couplings += [sparse.random_array((terms, terms), density=0.3, rng=random) for _ in range(3)]
    blocks = [sparse.random_array((size, size), density=0.6, rng=random).tocsr() for _ in range(4)]
    whole = random.standard_normal((terms, size))
    dense = sum(np.kron(g.toarray(), b.toarray()) for g, b in zip(couplings, blocks, strict=True))
    for space_ranks in (n for n in range(1, 5) if comm.size % n == 0):
        grid = RankGrid(fd.COMM_WORLD, space_ranks)
        layout = Layout.even(size, grid.space)
        matrix = build(couplings, [block[layout.owned] for block in blocks], layout, grid)
        x, y = matrix.createVecs()
        mine = owned_terms(terms, grid), layout.owned
        x.array[:] = whole[mine].ravel()
        matrix.mult(x, y)
        assert y.array == pytest.approx((dense @ whole.ravel()).reshape(terms, size)[mine].ravel())


def dense_system(make, order):
    """K, its preconditioner and its load, by tensor quadrature of dense matrices."""
    system = LinearSystem(make(fd.COMM_SELF))
    basis = hv.Basis(system.problem.inputs, hv.total_degree(2, order))
    x = system.problem.mesh.coordinates.dat.data_ro
    free = [k for k in np.lexsort(x.T) if x[k].min() > 0 and x[k].max() < 1]
    nodes, weights = np.polynomial.legendre.leggauss(order + 2)
    K = mean = load = 0
    for i, j in np.ndindex(order + 2, order + 2):
        point, weight = nodes[[i, j]], weights[i] * weights[j] / 4
        A = sparse.csr_array((system.matrix(point), system.indices, system.indptr))
        A, psi = A.toarray()[np.ix_(free, free)], basis(point[None])[0]
        K, mean = K + weight * np.kron(np.outer(psi, psi), A), mean + weight * A
        load = load + weight * np.kron(psi, system.load_and_lift(point)[free])
    return K, np.kron(np.eye(len(basis)), mean), load


@pytest.mark.ranks(1, 3, 4)
@pytest.mark.parametrize(("wind", "assemble"), [(0, False), (3, True)])
def test_the_solution_and_spectrum_equal_dense_ones(comm, wind, assemble):
    make = partial(layers, wind=wind)
    K, P, load = dense_system(make, 4)
    options = {
        "space_ranks": 2 if comm.size == 4 else 1,
        "assemble": assemble,
        "spectrum": not wind,
    }
    s = hv.galerkin(make, order=4, **options)
    expected, record = np.linalg.solve(K, load).reshape(s.terms, -1), s.info["galerkin"]
    inside = np.all((s.coordinates > 0) & (s.coordinates < 1), axis=1)
    assert relative_error(s.mean()[inside], expected[0]) < 1e-8
    assert relative_error(s.std()[inside], np.linalg.norm(expected[1:], axis=0)) < 1e-8
    energy = hv.collocate(make, level=4)["energy"]
    assert s["energy"].std() == pytest.approx(energy.std(), rel=2e-3)
    assert record["ksp_type"] == ("gmres" if wind else "cg")
    if not wind:
        spectrum = record["spectrum"]
        for key, values in (
            ("matrix", linalg.eigvalsh(K)),
            ("preconditioned", linalg.eigvalsh(K, P)),
        ):
            assert (spectrum[key]["least"], spectrum[key]["greatest"]) == pytest.approx(
                values[[0, -1]], rel=1e-5
            )
        below, above = spectrum["preconditioned_bounds"]
        assert 0 < below <= values[0] < values[-1] <= above < 2
        assert record["iterations"] <= spectrum["preconditioned"]["iterations"]
        assert len(spectrum["couplings"]) == 2
        for each in spectrum["couplings"]:
            assert (
                each["bounds"][0] - 1e-9
                <= each["range"][0]
                < each["range"][1]
                <= each["bounds"][1] + 1e-9
            )


def test_lost_ellipticity_is_found():
    make = partial(rod, conductivity=lambda y: 0.1 + fd.exp(2.5 * y["k"]), k=hv.Uniform(-1, 1))
    for r in (1, 3):
        with pytest.raises(hv.InputError, match="loses ellipticity"):
            hv.galerkin(make, order=3, projection_order=r)
    assert hv.galerkin(make, order=3).info["galerkin"]["projection_order"] == 4
    with pytest.warns(hv.AccuracyWarning, match="loses ellipticity"):
        hv.galerkin(make, order=1, projection_order=3)


def test_a_mixed_problem_with_a_null_space():
    def stokes(comm):
        mesh = fd.UnitSquareMesh(3, 3, comm=comm)
        W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
        w, (v, q), y = fd.Function(W), fd.TestFunctions(W), hv.Parameters(nu=hv.Uniform(1, 2))
        u, p = fd.split(w)
        F = (y["nu"] * fd.inner(fd.grad(u), fd.grad(v)) - p * fd.div(v) - q * fd.div(u)) * fd.dx
        F -= fd.SpatialCoordinate(mesh)[1] * v[0] * fd.dx
        constants = fd.VectorSpaceBasis(constant=True, comm=comm)
        nullspace = fd.MixedVectorSpaceBasis(W, [W.sub(0), constants])
        return hv.Problem(
            F, w, y, bcs=fd.DirichletBC(W.sub(0), 0, "on_boundary"), nullspace=nullspace
        )

    s, reference = hv.galerkin(stokes, order=6), hv.collocate(stokes, level=3)
    for name in ("u0", "u1"):
        assert relative_error(s[name].mean(), reference[name].mean()) < 1e-6


def test_a_system_that_petsc_cannot_number_is_refused(monkeypatch):
    monkeypatch.setattr(import_module("hvrecovery.methods.galerkin"), "require_memory", print)
    with pytest.raises(hv.InputError, match="2,147,483,647 entries that this PETSc can number"):
        hv.galerkin(partial(affine, mesh=16), order=5)


def test_refusals():
    def nonlinear(comm):
        problem = rod(comm)
        F = problem.F + problem.u**3 * problem.F.arguments()[0] * fd.dx
        return hv.Problem(F, problem.u, problem.parameters, bcs=problem.bcs)

    with pytest.raises(hv.InputError, match=r"linear in u.*--method hv"):
        hv.galerkin(nonlinear)
    with pytest.raises(hv.SolveError, match="DIVERGED_MAX_IT"):
        hv.galerkin(rod, solver_parameters={"ksp_max_it": 1})
