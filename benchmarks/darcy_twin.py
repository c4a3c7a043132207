"""Darcy flow with 15 wells, in Firedrake and as a SciPy twin that is quick in a long chain."""

import firedrake as fd
import mici
import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

import hvrecovery as hv

CELLS = 24
TERMS = 30
WELLS = np.random.default_rng(7).uniform(0.1, 0.9, (15, 2))


def mesh_and_field(comm):
    mesh = fd.UnitSquareMesh(CELLS, CELLS, comm=comm)
    return mesh, hv.random_field(mesh, terms=TERMS, length=0.3, std=1)


def darcy(comm):
    mesh, field = mesh_and_field(comm)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.Function(V, name="head"), fd.TestFunction(V)
    y = hv.Parameters(xi=field.laws)
    k = fd.exp(field(y["xi"]))
    dx = fd.dx(degree=1)
    F = k * fd.inner(fd.grad(u), fd.grad(v)) * dx
    bcs = [fd.DirichletBC(V, 1, 1), fd.DirichletBC(V, 0, 2)]
    return hv.Problem(F, u, y, bcs=bcs, outputs={"head": u, "discharge": -k * u.dx(0) * dx})


class Twin:
    """The same linear elements, with a banded solver and the adjoint's gradient."""

    def __init__(self):
        mesh, field = mesh_and_field(fd.COMM_SELF)
        nodes = mesh.coordinates.dat.data_ro
        order = np.lexsort(np.round(nodes, 9).T[::-1])
        cells = np.argsort(order)[mesh.coordinates.cell_node_map().values]
        self.nodes = nodes[order]
        self.modes = field.modes.dat.data_ro[order][cells].mean(axis=1)
        frames = np.linalg.inv(np.dstack([self.nodes[cells], np.ones(cells.shape)]))
        rows = np.repeat(np.arange(len(cells)), 3)
        self.slopes = [
            sparse.csr_array((frames[:, k].ravel(), (rows, cells.ravel()))) for k in (0, 1)
        ]
        self.area = 1 / len(cells)
        self.free = slice(CELLS + 1, len(nodes) - CELLS - 1)
        self.lift = 1.0 * (self.nodes[:, 0] < 1e-9)
        local = self.area * np.einsum("cki,ckj->cij", frames[:, :2], frames[:, :2])
        c, i, j = np.nonzero(np.abs(local) > 1e-12)
        a, b = cells[c, i], cells[c, j]
        lower = a >= b
        places = (a - b)[lower] * len(nodes) + b[lower], c[lower]
        self.bands = sparse.csr_array(
            (local[c, i, j][lower], places), ((CELLS + 2) * len(nodes), len(cells))
        )
        self.loads = sparse.csr_array((-local[c, i, j] * self.lift[b], (a, c)))[self.free]
        weights = np.einsum("wk,cki->wci", np.c_[WELLS, np.ones(len(WELLS))], frames)
        self.wells = np.zeros((len(WELLS), len(nodes)))
        for row, own in zip(self.wells, weights, strict=True):
            cell = own.min(axis=1).argmax()
            row[cells[cell]] = own[cell]

    def solve(self, xi):
        k = np.exp(self.modes @ xi)
        bands = (self.bands @ k).reshape(CELLS + 2, -1)[:, self.free]
        factor = cholesky_banded(bands, lower=True, check_finite=False), True
        head = self.lift.copy()
        head[self.free] = cho_solve_banded(factor, self.loads @ k, check_finite=False)
        return head, k, factor

    def heads(self, xi):
        return self.wells @ self.solve(xi)[0]

    def discharge(self, xi):
        head, k, _ = self.solve(xi)
        return -self.area * k @ (self.slopes[0] @ head)

    def pulled_back(self, solved, weights):
        """The gradient of weights · heads."""
        head, k, factor = solved
        adjoint = np.zeros_like(head)
        adjoint[self.free] = cho_solve_banded(
            factor, (weights @ self.wells)[self.free], check_finite=False
        )
        products = sum((slope @ head) * (slope @ adjoint) for slope in self.slopes)
        return -(self.area * k * products) @ self.modes

    def measured(self, seed):
        """A truth, the heads that it gives with noise, and the noise: 5% of their prior spread."""
        random = np.random.default_rng(seed)
        spread = np.std([self.heads(xi) for xi in random.standard_normal((1000, TERMS))], axis=0)
        noise = 0.05 * np.sqrt(np.mean(spread**2))
        truth = random.standard_normal(TERMS)
        return truth, self.heads(truth) + noise * random.standard_normal(len(WELLS)), noise

    def long_chain(self, truth, values, noise, draws):
        """Four chains of mici's Hamiltonian Monte Carlo."""

        def gradient_and_energy(xi):
            if np.abs(xi).max() > 10:
                return xi, np.inf
            solved = self.solve(xi)
            misfit = (self.wells @ solved[0] - values) / noise
            return xi + self.pulled_back(solved, misfit / noise), (xi @ xi + misfit @ misfit) / 2

        solved = self.solve(truth)
        slopes = np.array([self.pulled_back(solved, row) for row in np.eye(len(WELLS))]) / noise
        system = mici.systems.EuclideanMetricSystem(
            lambda xi: gradient_and_energy(xi)[1],
            grad_neg_log_dens=gradient_and_energy,
            metric=np.eye(TERMS) + slopes.T @ slopes,
        )
        sampler = mici.samplers.RandomMetropolisHMC(
            system, mici.integrators.LeapfrogIntegrator(system), np.random.default_rng(0), (5, 25)
        )
        chains = sampler.sample_chains(
            100, draws, [truth.copy() for _ in range(4)], display_progress=False
        )
        return np.array(chains.traces["pos"])
