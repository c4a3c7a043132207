"""The stochastic Galerkin method."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from ..approximation.approximation import Approximation
from ..approximation.polynomial import Polynomial
from ..checks import check_count
from ..errors import InputError
from ..fitting.settings import FitSettings
from ..hilbert.compression import compress
from ..hilbert.vector import HilbertVector
from ..keywords import checks_keywords
from ..parallel.comm import any_size
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis
from ..polynomials.galerkin_counts import block_count
from ..polynomials.index_sets import IndexSet, total_degree, total_degree_size
from ..polynomials.sparse_grid import SparseGrid, differences
from ..sampling.interface import ModelLike
from ..sampling.sampler import Sampler
from ..surrogate.surrogate import Surrogate, surrogates_of
from ..types import Array
from .collocate import interpolant
from .run_options import RunKeywords, RunOptions
from .study import Study, studying

if TYPE_CHECKING:
    from ..pde.galerkin.solver import GalerkinSystem
    from ..pde.solve.operator import LinearSystem

VECTORS = 10  # the Krylov method's, the product's, and the solution on its way out
REMEDY = "Lower --order, or use --method hv, whose cost does not grow with the basis."


@checks_keywords
def galerkin(
    problem: ModelLike,
    *,
    order: int | None = None,
    index_set: str | IndexSet | None = None,
    anisotropy: ArrayLike | None = None,
    projection_order: int | None = None,
    assemble: bool = False,
    spectrum: bool = False,
    solver_parameters: Mapping[str, Any] | None = None,
    **options: Unpack[RunKeywords],
) -> Surrogate:
    """Solve a linear problem for all polynomial terms at once, by the stochastic Galerkin method.

    The coupled system K = Σ G_α ⊗ B_α is solved by CG, or by GMRES if it is not symmetric positive,
    with the mean-based preconditioner. All ranks call this together.

    Parameters
    ----------
    problem : callable
        `problem(comm)` returns a `Problem` that is linear in u, with its mesh on `comm`.
    order : int, optional
        The terms' total degree, 2 by default.
    index_set, anisotropy
        Other sets of terms, as for `fit`.
    projection_order : int, optional
        An operator that is no polynomial in the inputs is projected to this order: by default
        `order`, or more if ellipticity needs it. A polynomial one is taken exactly.
    assemble : bool
        Store K as a matrix, instead of applying it matrix-free.
    spectrum : bool
        Add extreme eigenvalues and their bounds to `info["galerkin"]`.
    solver_parameters : mapping, optional
        PETSc's options for the Krylov method. On the command line, those with the prefix `mean_`
        are the preconditioner's.
    **options
        The keywords of `RunOptions`. A store keeps only the test solves.

    Returns
    -------
    Surrogate
        Of the first output; index it by name for the others.

    Raises
    ------
    InputError
        If the problem is not linear, or the system would not fit in memory.
    SolveError
        If the Krylov method does not converge.
    """
    if order is None and (index_set is None or isinstance(index_set, str)):
        order = 2
    terms = FitSettings("bpdn", order, index_set, anisotropy)
    if projection_order is not None:
        check_count("projection_order", projection_order, 0, 30)
    with studying(problem, RunOptions(**options)) as study:
        study.inputs.require_continuous("stochastic Galerkin needs", "Use --method hv, rb or mc.")
        parameters = solver_parameters or {}
        return _solved(study, terms, projection_order, assemble, spectrum, parameters)


def _solved(
    study: Study,
    terms: FitSettings,
    projection_order: int | None,
    assemble: bool,
    spectrum: bool,
    solver_parameters: Mapping[str, Any],
) -> Surrogate:
    sampler = study.sampler
    grid = study.sampler.grid
    with study.clock.phase("setup"):
        unknowns = sampler.size_hint

    def check(count: int) -> None:
        what = f"a Galerkin system of {count:,} terms × {unknowns:,} unknowns"
        require_memory(8 * VECTORS * min(count, 10**30) * unknowns, study.comm, what, REMEDY)
        _check_indices(count * unknowns, f"{what} has")

    basis = terms.listed(study.inputs, terms.order or 0, check)
    degree = int(basis.indices.total_degrees.max())
    with study.clock.phase("setup"):
        system = _operator(sampler)
        _check_operator(system, study, len(basis), degree, projection_order, assemble)
        _ = sampler.spaces
    study.prepare(0, kept=0)
    from ..pde.galerkin.blocks import spatial_blocks
    from ..pde.galerkin.solver import GalerkinSystem

    with study.phase("assembly"):
        blocks = spatial_blocks(system, grid, degree, projection_order)
        coupled = GalerkinSystem(system, blocks, basis, grid, assemble=assemble)
    if spectrum and not (coupled.symmetric and coupled.positive):
        raise InputError("--spectrum needs a symmetric positive operator; drop it.")
    with study.phase("recovery"):
        solution, record = coupled.solve(solver_parameters)
        surrogates = [_output(name, sampler, coupled, solution) for name in sampler.spaces]
    count = sum(coupling.nnz for coupling in coupled.couplings)
    record |= {
        "unknowns": len(basis) * blocks.layout.total,
        "projection_order": blocks.order,
        "exact_operator": blocks.exact,
        "ellipticity": blocks.ellipticity if np.isfinite(blocks.ellipticity) else None,
        "blocks": count,
        "cost": (len(basis) + count) * record["iterations"],  # (5.5), in sparse products
    }
    if spectrum:
        from ..pde.galerkin.spectrum import spectrum as find_spectrum

        with study.phase("spectrum"):
            record["spectrum"] = find_spectrum(coupled, record["rtol"])
    cautions = []
    if blocks.ellipticity <= 0:
        cautions.append(
            f"Expanded to order {blocks.order}, the operator loses ellipticity for some "
            f"parameters: a diagonal entry falls to {blocks.ellipticity:.2g} times its mean."
        )
    settings = {**terms.describe(), "projection_order": projection_order, "assemble": assemble}
    del settings["solver"]
    return study.finish(
        "sg", surrogates_of(surrogates), settings, galerkin=record, warnings=cautions
    )


def _operator(sampler: Sampler) -> "LinearSystem":
    operator = sampler.solver.operator()
    if operator is None:
        raise InputError(
            "stochastic Galerkin needs a Problem whose form is linear in u, and this is none. "
            "Use --method hv or sc."
        )
    return cast("LinearSystem", operator)  # the expansion reads its UFL forms too


def _check_operator(
    system: "LinearSystem",
    study: Study,
    terms: int,
    order: int,
    projection_order: int | None,
    assemble: bool,
) -> None:
    """Refuse an operator whose expansion, couplings or assembled form cannot be held."""
    from ..pde.galerkin.blocks import degrees, first_order
    from ..pde.galerkin.expansion import quadrature

    dimension = len(study.inputs)
    degree, load_degree = degrees(system)
    cut = first_order(degree, order, projection_order)
    quadrature(dimension, degree, cut)
    quadrature(dimension, load_degree, order)
    entries = sum(study.sampler.grid.space.allgather(len(system.indices)))
    share = terms / total_degree_size(dimension, order)
    blocks = share * block_count(dimension, order, min(cut, 2 * order, 16))
    needed = 28 * total_degree_size(dimension, cut) * entries * study.sampler.grid.members
    needed += 40 * blocks * study.comm.size + 36 * assemble * min(blocks, terms**2) * entries
    what = f"{'assembling' if assemble else 'expanding'} an operator of {blocks:,.0f} blocks"
    require_memory(needed, study.comm, what, "Drop --assemble." if assemble else REMEDY)
    if assemble:
        share = min(blocks, terms**2) * entries / study.comm.size
        _check_indices(share, "each rank's part of the matrix has", "Drop --assemble.")


def _check_indices(count: float, what_has: str, remedy: str = REMEDY) -> None:
    """Refuse more entries than PETSc's integers can number."""
    if petsc := sys.modules.get("petsc4py.PETSc"):  # without it, the model is refused anyway
        most = np.iinfo(petsc.IntType).max
        if count > most:
            raise InputError(
                f"{what_has} more than the {most:,} entries that this PETSc can number. {remedy} "
                "A PETSc with 64-bit indices has no such limit."
            )


def _output(
    name: str, sampler: Sampler, coupled: "GalerkinSystem", solution: Array
) -> Approximation:
    """An output's expansion: term by term if it is affine in u, and otherwise by interpolation."""
    grid = sampler.grid
    system = coupled.system
    readout = sampler.solver.readouts[name]
    readers = grid.members if coupled.blocks.alike else 1

    def read(values: Array) -> Array:
        system.set_solution(values)
        return readout.read()

    if readout.is_affine and sampler.spaces[name].transform.is_linear:
        terms = coupled.terms
        if readers < grid.members:
            parts = any_size(grid.ensemble).gather((terms, solution)) or [(terms[:0], solution[:0])]
            terms, solution = (np.concatenate(each) for each in zip(*parts, strict=True))
        base = read(np.zeros(system.size))
        rows = [
            read(values) - (base if term else 0)
            for term, values in zip(terms, solution, strict=True)
        ]
        fields = sampler.to_slices(name, rows, terms, len(coupled.basis))
        return _factored(coupled.basis, fields, sampler, name)

    from ..pde.galerkin.expansion import quadrature

    dimension = len(sampler.inputs)
    order = int(coupled.basis.indices.total_degrees.max())
    affordable = total_degree_size(2 * dimension, order) <= 20_000
    rule, level = quadrature(dimension, np.inf if affordable else order, order)
    nodes = SparseGrid(sampler.inputs, rule)
    operator = nodes.operator(differences(total_degree(dimension, level)))
    rows, numbers = [], []
    for start in range(0, len(nodes), 64):
        points = nodes.points(start, start + 64)
        for k, values in enumerate(coupled.fields_at(solution, points)):
            if (start + k) % readers == grid.member:
                system.problem.parameters.assign(points[k])
                rows.append(read(values))
                numbers.append(start + k)
    fields = sampler.to_slices(name, rows, np.array(numbers, dtype=int), len(nodes))
    return interpolant(nodes.basis(), operator, fields, sampler.spaces[name], name)


def _factored(basis: Basis, terms: HilbertVector, sampler: Sampler, name: str) -> Approximation:
    mean = terms.block[0].copy()
    terms.block[0] = 0
    data = compress(terms, centre=False)
    response = Polynomial(basis, data.coordinates)
    return Approximation(name, response, data.fields.block, mean, sampler.spaces[name])
