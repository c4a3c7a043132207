"""Solve the Galerkin system by a Krylov method with the mean-based preconditioner (5.2)."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import petsctools
from petsc4py import PETSc

from ...errors import SolveError
from ...hilbert.petsc import dense_view, is_symmetric, petsc_matrix
from ...parallel.comm import allsum
from ...parallel.layout import Layout, RankGrid
from ...polynomials.basis import Basis
from ...polynomials.triple_products import TripleProducts
from ...types import Array
from ..solve.linear_solver import factorisation, rigid_motions, suitable_options
from ..solve.operator import LinearSystem
from .blocks import Blocks
from .expansion import ChaosExpansion
from .operator import assembled, matrix_free, owned_terms


class MeanPreconditioner:
    """Applies one factorisation or multigrid hierarchy of B₀ to every term, many at a time."""

    def __init__(self, mean: PETSc.Mat, layout: Layout, options: dict, prefix: str) -> None:
        self._layout = layout
        self._pc = PETSc.PC().create(mean.comm)
        self._pc.setOperators(mean)
        manager = petsctools.OptionsManager(options, prefix)
        manager.set_from_options(self._pc)
        with manager.inserted_options():
            self._pc.setUp()
        if self._pc.getFailedReason():
            raise SolveError("the mean of the matrix is singular, so it cannot precondition.")

    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        size = self._layout.size
        terms = max(self._layout.comm.allgather(x.local_size // max(1, size)))
        fields, result = x.array_r.reshape(terms, size), y.array_w.reshape(terms, size)
        step = int(np.clip(2**18 // max(np.diff(self._layout.bounds)), 1, 64))
        for start in range(0, terms, step):
            rows = slice(start, start + step)
            views = [
                dense_view(block, self._layout) for block in (fields[rows].copy(), result[rows])
            ]
            self._pc.matApply(*views)
            for view in views:
                view.destroy()


class GalerkinSystem:
    """K, its preconditioner and its load, for the terms of `basis`."""

    def __init__(
        self, system: LinearSystem, blocks: Blocks, basis: Basis, grid: RankGrid, *, assemble: bool
    ) -> None:
        self.system = system
        self.blocks = blocks
        self.basis = basis
        self.grid = grid
        self.terms = owned_terms(len(basis), grid)
        self._rows = {index: row for row, index in enumerate(basis.indices[self.terms])}
        products = TripleProducts(basis)
        self.couplings = [products(alpha) for alpha in blocks.alphas]
        parts = [blocks[term] for term in range(len(self.couplings))]
        build = assembled if assemble else matrix_free
        self.matrix = build(self.couplings, parts, blocks.layout, grid)

        mean = self._mean_matrix()
        mixed = blocks.pattern.copy()
        mixed.data = np.random.default_rng(0).random(len(parts)) @ blocks.matrix.coefficients
        self.symmetric = is_symmetric(petsc_matrix(mixed, grid.space))
        self.positive = mean.getDiagonal().min()[1] > 0
        options = suitable_options(system.space, self.positive, is_symmetric(mean))[0]
        if options["ksp_type"] == "preonly":
            options = factorisation(system.space, options["pc_type"] == "cholesky", only_try=True)
        if system.problem.nullspace is not None:
            options = {**factorisation(system.space, False), "mat_mumps_icntl_24": 1}
        options = {key: value for key, value in options.items() if not key.startswith("ksp_")}
        prefix = f"{system.problem.options_prefix}mean_"
        self.preconditioner = MeanPreconditioner(mean, blocks.layout, options, prefix)

    def _mean_matrix(self) -> PETSc.Mat:
        """B₀, with what multigrid needs to know of a displacement field."""
        blocks = self.blocks
        space = self.system.space
        size = space.block_size if len(space) == 1 else 1
        whole_nodes = len(np.unique(blocks.free // size)) * size == len(blocks.free)
        size = size if all(self.grid.comm.allgather(whole_nodes)) else 1
        rows = blocks.pattern.copy()
        rows.data = blocks.matrix.coefficients[0]
        mean = petsc_matrix(rows, self.grid.space, size)
        if blocks.alike and (motions := rigid_motions(space)):
            vectors = [mean.createVecRight() for _ in motions.getVecs()]
            for vector, motion in zip(vectors, motions.getVecs(), strict=True):
                vector.array_w[:] = motion.array_r[blocks.free]
            mean.setNearNullSpace(PETSc.NullSpace().create(False, vectors, self.grid.space))
        return mean

    def on_own_terms(self, expansion: ChaosExpansion, block: Array) -> None:
        """Add an expansion to the block of this rank's terms."""
        for index, values in zip(expansion.basis.indices, expansion.coefficients, strict=True):
            if index in self._rows:
                block[self._rows[index]] += values

    def solve(self, parameters: Mapping[str, Any]) -> tuple[Array, dict[str, Any]]:
        """This rank's block of the solution, Dirichlet values included, and how it was found."""
        shape = len(self.terms), self.blocks.layout.size
        solution, load = self.matrix.createVecs()
        load.zeroEntries()
        self.on_own_terms(self.blocks.load, load.array.reshape(shape))
        definite = self.symmetric and self.positive and self.system.problem.nullspace is None
        methods = ["cg", "gmres"] if definite and "ksp_type" not in parameters else ["gmres"]
        for method in methods:
            record = self._krylov(method, parameters, load, solution)
            if not record["reason"].startswith("DIVERGED_INDEFINITE"):
                break
        if not record["reason"].startswith("CONVERGED"):
            raise SolveError(
                f"the Galerkin solve did not converge: {record['ksp_type']} stopped with "
                f"{record['reason']} after {record['iterations']} iterations. Try -ksp_max_it or "
                "a higher --projection-order; --method hv needs no such solve."
            )
        load.destroy()
        block = np.zeros((len(self.terms), self.blocks.lift.coefficients.shape[1]))
        block[:, self.blocks.free] = solution.array_r.reshape(shape)
        solution.destroy()
        self.on_own_terms(self.blocks.lift, block)
        return block, record

    def _krylov(
        self, method: str, parameters: Mapping[str, Any], load: PETSc.Vec, solution: PETSc.Vec
    ) -> dict[str, Any]:
        ksp = PETSc.KSP().create(self.grid.comm)
        ksp.setOperators(self.matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self.preconditioner)
        defaults = {"ksp_type": method, "ksp_rtol": 1e-10, "ksp_atol": 1e-300, "ksp_max_it": 2000}
        prefix = self.system.problem.options_prefix
        options = petsctools.OptionsManager({**defaults, **parameters}, prefix)
        options.set_from_options(ksp)
        with options.inserted_options():
            ksp.solve(load, solution)
        record = {
            "ksp_type": ksp.getType(),
            "iterations": ksp.getIterationNumber(),
            "rtol": ksp.rtol,
            "reason": fd.solving_utils.KSPReasons[ksp.getConvergedReason()],
        }
        if record["reason"] == "CONVERGED_ITS":  # a method that never looks at its residual
            left = (self.matrix * solution - load).norm()
            record["reason"] = (
                record["reason"] if left <= 1e-6 * load.norm() else "A_LARGE_RESIDUAL"
            )
        ksp.destroy()
        return record

    def fields_at(self, block: Array, points: Array) -> Array:
        """This rank's values of the solution at some points, on every member."""
        return allsum(self.grid.ensemble, self.basis[self.terms](points) @ block)
