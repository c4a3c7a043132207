"""Extreme eigenvalues of the Galerkin system by SLEPc, beside the bounds of section 5.1.4."""

import math
from typing import Any

import firedrake as fd
import numpy as np
import petsctools
import ufl
from petsc4py import PETSc
from scipy import sparse
from slepc4py import SLEPc
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from ...errors import SolveError
from ...hilbert.petsc import petsc_matrix
from ...inputs.designs import Stream, random_points
from ...parallel.comm import SERIAL
from ...polynomials.triple_products import eigenvalue_bounds
from ...types import Array
from ..solve.operator import LinearSystem
from .blocks import degrees
from .expansion import expand
from .operator import shell
from .solver import GalerkinSystem


class _Preconditioned:
    """P⁻¹K, whose eigenvalues are real when both are symmetric and P is definite."""

    def __init__(self, galerkin: GalerkinSystem) -> None:
        self._galerkin = galerkin
        self._between = galerkin.matrix.createVecLeft()

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._galerkin.matrix.mult(x, self._between)
        self._galerkin.preconditioner.apply(None, self._between, y)


def _extreme(matrix: PETSc.Mat, options: dict[str, Any], preconditioner: Any = None) -> float:
    eps = SLEPc.EPS().create(matrix.comm)
    eps.setOperators(matrix)
    if preconditioner is not None:
        eps.setType("gd")
        eps.st.setType("precond")
        eps.st.setPreconditionerMat(matrix)
        eps.st.ksp.pc.setType("python")
        eps.st.ksp.pc.setPythonContext(preconditioner)
    manager = petsctools.OptionsManager({"eps_tol": 1e-5, "eps_max_it": 5000, **options}, "")
    manager.set_from_options(eps)
    with manager.inserted_options():
        eps.solve()
    if not eps.getConverged():
        raise SolveError("SLEPc did not converge to an eigenvalue; try -eps_max_it or -eps_tol.")
    value = float(np.real(eps.getEigenvalue(0)))
    eps.destroy()
    return value


def _range(least: float, greatest: float, rtol: float) -> dict[str, Any]:
    """Describe the range, with the iterations after which (5.1) promises that CG has reduced its
    error by `rtol`.
    """
    condition = greatest / least if least > 0 else None
    iterations = None
    if condition is not None:
        rate = max((math.sqrt(condition) - 1) / (math.sqrt(condition) + 1), 1e-300)
        iterations = math.ceil(math.log(rtol / 2) / math.log(rate))
    return {"least": least, "greatest": greatest, "condition": condition, "iterations": iterations}


def spectrum(galerkin: GalerkinSystem, rtol: float) -> dict[str, Any]:
    """The ranges of K, of P⁻¹K and of each G_α, and the bounds (5.26) and (5.27)."""
    matrix = galerkin.matrix
    hermitian = {"eps_hermitian": None}
    least, greatest = {"eps_smallest_real": None}, {"eps_largest_real": None}
    preconditioned = shell(_Preconditioned(galerkin), matrix.local_size[0], galerkin.grid)
    small = matrix.size[0] < 100  # too small for a Davidson method's subspace
    plain = (
        _extreme(matrix, least | hermitian, None if small else galerkin.preconditioner),
        _extreme(matrix, greatest | hermitian),
    )
    ends = [
        _extreme(preconditioned, end | {"eps_non_hermitian": None}) for end in (least, greatest)
    ]
    couplings = []
    known = {}
    for alpha, coupling in list(zip(galerkin.blocks.alphas, galerkin.couplings, strict=True))[1:]:
        kind = tuple(sorted((id(galerkin.basis.inputs.families[j]), k) for j, k in alpha))
        if (key := (kind, coupling.nnz)) not in known:  # the others are its permutations
            known[key] = _coupling_range(coupling)
        bounds = eigenvalue_bounds(galerkin.basis, alpha)
        couplings.append({"alpha": alpha, "range": known[key], "bounds": bounds})
    return {
        "matrix": _range(*plain, rtol),
        "preconditioned": _range(ends[0], ends[1], rtol),
        "preconditioned_bounds": _diffusion_bounds(galerkin),
        "couplings": couplings,
    }


def _coupling_range(coupling: sparse.coo_array) -> tuple[float, float]:
    if not coupling.nnz:
        return 0.0, 0.0
    matrix = petsc_matrix(sparse.csr_array(coupling), PETSc.COMM_SELF)
    options = {"eps_hermitian": None, "eps_tol": 1e-10, "eps_conv_abs": None}
    least, greatest = ({f"eps_{end}_real": None, **options} for end in ("smallest", "largest"))
    return _extreme(matrix, least), _extreme(matrix, greatest)


def _diffusion_bounds(galerkin: GalerkinSystem) -> tuple[float, float] | None:
    """(5.27), if the operator is −∇·(a ∇u) with a scalar a, which is taken at quadrature points."""
    system = galerkin.system
    comm = galerkin.grid.space
    coefficient = _diffusion_coefficient(system)
    if coefficient is None:
        return None
    degree = degrees(system)[0]
    terms = expand(coefficient, system.problem.inputs, degree, galerkin.blocks.order, SERIAL)
    sizes = np.max(comm.allgather(np.abs(terms.coefficients).max(axis=1, initial=0)), axis=0)
    least = min(comm.allgather(terms.coefficients[0].min(initial=np.inf)))
    bounds = [eigenvalue_bounds(galerkin.basis, alpha) for alpha in terms.basis.indices]
    below, above = np.abs(bounds[1:]).reshape(-1, 2).T @ sizes[1:] / least
    return (1 - float(below), 1 + float(above)) if least > 0 else None


def _diffusion_coefficient(system: LinearSystem) -> Any:
    """A function from a point to the values of a. With u = v = x₁, the integrand is a itself."""
    problem, space = system.problem, system.space
    form = expand_derivatives(problem.jacobian)
    plain = all(
        (i.integral_type(), i.subdomain_id()) == ("cell", "everywhere") for i in form.integrals()
    )
    if len(space) > 1 or space.value_shape or not plain:
        return None
    x = fd.SpatialCoordinate(problem.mesh)
    integrand = sum(integral.integrand() for integral in form.integrals())
    a = expand_derivatives(ufl.replace(integrand, dict.fromkeys(form.arguments(), x[0])))
    degree = estimate_total_polynomial_degree(form)
    v, u = form.arguments()
    diffusion = a * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx(degree=degree)
    expected = system.matrix(random_points(problem.inputs, 1, stream=Stream.STATISTICS)[0])
    found = fd.assemble(diffusion, bcs=problem.bcs, mat_type="aij").petscmat.getValuesCSR()[2]
    same = np.allclose(found, expected, rtol=1e-8, atol=1e-12 * np.abs(expected).max(initial=0))
    if not all(space.comm.allgather(same)):
        return None
    element = fd.FiniteElement("Quadrature", problem.mesh.ufl_cell(), degree, quad_scheme="default")
    values = fd.Function(fd.FunctionSpace(problem.mesh, element))

    def coefficient(point: Array) -> Array:
        problem.parameters.assign(point)
        return values.interpolate(a).dat.data_ro.copy()

    return coefficient
