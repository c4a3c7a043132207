"""What the built-in problems share."""

from typing import Any

import firedrake as fd

from ...checks import check_count
from ...parallel.comm import Comm
from ...parallel.memory import require_memory
from ..parameters import Parameters
from ..problem import Problem


def check_cells(cells: int, comm: Comm) -> None:
    check_count("mesh", cells, 2, 20_000)
    require_memory(2000 * cells**2, comm, f"a mesh of {cells} × {cells} cells", "Lower --mesh.")


def unit_square(cells: int, comm: Comm) -> Any:
    check_cells(cells, comm)
    return fd.UnitSquareMesh(cells, cells, comm=comm)


def diffusion(mesh: Any, y: Parameters, a: Any, f: Any, outputs: Any = None) -> Problem:
    """−∇·(a ∇u) = f with u = 0 on the boundary, in linear elements; `outputs` maps u to some."""
    V = fd.FunctionSpace(mesh, "CG", 1)
    u = fd.Function(V, name="u")
    v = fd.TestFunction(V)
    F = a * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx - f * v * fd.dx
    bcs = fd.DirichletBC(V, 0, "on_boundary")
    return Problem(F, u, y, bcs=bcs, norm="H10", outputs=outputs and outputs(u))


def balanced_sum(terms: list[Any]) -> Any:
    """The sum as a shallow tree: the form compiler recurses once for each level."""
    half = len(terms) // 2
    return balanced_sum(terms[:half]) + balanced_sum(terms[half:]) if half else terms[0]
