"""Point values of a linear PDE's solution, as a linear map of its source or its initial state."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from ..checks import check_count, real_array
from ..errors import InputError
from ..parallel.comm import allstack, any_size
from ..types import Array
from .fields.nodes import Nodes
from .statement import as_conditions

GAMMA = 1 - 0.5**0.5  # of the L-stable, second-order, two-stage SDIRK scheme


class PointObservations:
    """u at `points`, where a(u, v) = (f, v); or at `times` too, where (uₜ, v) + a(u, v) = 0 and
    u(0) = f.

    Every rank holds the whole matrices, in the partition-free order, so that ranks can solve the
    adjoint equation for different points. No time step exceeds the last time over `steps`.
    """

    def __init__(
        self,
        a: ufl.Form,
        points: ArrayLike,
        *,
        bcs: Any = None,
        times: ArrayLike | None = None,
        steps: int = 100,
    ) -> None:
        if not isinstance(a, ufl.Form) or len(a.arguments()) != 2:
            raise InputError("a must be a form with a TrialFunction and a TestFunction.")
        space = a.arguments()[1].function_space()
        if len(space) > 1 or space.value_shape or space.ufl_element() not in ufl.H1:
            raise InputError("point sensors need a scalar, continuous space such as CG.")
        check_count("steps", steps, 1)
        self._times = None if times is None else real_array("times", times).ravel()
        if self._times is not None:
            if not self._times.size or np.diff(self._times, prepend=0).min() <= 0:
                raise InputError("times must be positive and increasing.")
            self._step = self._times[-1] / steps
        self.readings = 1 if self._times is None else len(self._times)
        self.space = space
        self.nodes = Nodes(space)
        self.mass = self.matrix(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx)
        marks = fd.Function(space)
        for bc in list(as_conditions(bcs)):
            bc.set(marks, 1.0)  # the boundary values shift only the mean
        self._free = np.sort(self.nodes.place[allstack(space.comm, marks.dat.data_ro) == 0])
        self._adjoint = self.matrix(a)[self._free][:, self._free].T
        self._probes = self._evaluation(points)[:, self._free]
        self._factors: dict[float, Any] = {}

    def __len__(self) -> int:
        return self._probes.shape[0]

    def matrix(self, form: ufl.Form) -> sparse.csr_array:
        """A bilinear form's matrix, whole on every rank."""
        arguments = form.arguments() if isinstance(form, ufl.Form) else ()
        if [argument.function_space() for argument in arguments] != [self.space] * 2:
            raise InputError("each form needs a TrialFunction and a TestFunction of one space.")
        matrix = self._gathered(form)[np.argsort(self.nodes.place)]
        real_array("the assembled form", matrix.data)
        return matrix

    def matern(self, length: float) -> sparse.csr_array:
        """The matrix of 1 − (length²/8) Δ, with the Robin term that evens out the variance."""
        u, v = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        scale = fd.Constant(length / 8**0.5)
        rim = fd.ds_tb + fd.ds_v if self.space.extruded else fd.ds
        inside = (u * v + scale**2 * fd.inner(fd.grad(u), fd.grad(v))) * fd.dx
        return self.matrix(inside + scale / 1.42 * u * v * rim)

    def rows(self, run: slice) -> Array:
        """The map from f's nodal values to these points' readings: points × readings × nodes."""
        state = self._probes[run].toarray().T
        if self._times is None:
            return (self.mass[:, self._free] @ self._solve_steady(state)).T[:, None]
        mass = self.mass[self._free][:, self._free]
        rows = np.zeros((state.shape[1], self.readings, self.mass.shape[0]))
        for reading, span in enumerate(np.diff(self._times, prepend=0)):
            count = int(np.ceil(span / self._step * (1 - 1e-9)))
            h = float(f"{span / count:.12g}")
            if h not in self._factors:
                self._factors[h] = factorised(mass + GAMMA * h * self._adjoint)
            solve = self._factors[h].solve
            explicit = mass - (1 - 2 * GAMMA) * h * self._adjoint
            for _ in range(count):
                state = explicit @ solve(mass @ solve(state))
            rows[:, reading, self._free] = state.T
        return rows

    def _solve_steady(self, loads: Array) -> Array:
        if 0 not in self._factors:
            self._factors[0] = factorised(self._adjoint)
        solution = self._factors[0].solve(loads)
        if not np.linalg.norm(self._adjoint @ solution - loads) <= 1e-4 * np.linalg.norm(loads):
            raise InputError("the operator is singular; does it lack a boundary condition?")
        return solution

    def _gathered(self, form: Any) -> sparse.csr_array:
        """All ranks' rows, with the columns in the partition-free order."""
        starts, columns, values = fd.assemble(form, mat_type="aij").petscmat.getValuesCSR()
        shape = len(starts) - 1, len(self.nodes.place)
        mine = sparse.csr_array((values, self.nodes.place[columns], starts), shape=shape)
        return sparse.vstack(
            any_size(self.space.comm).allgather(mine), format="csr"
        ).sorted_indices()

    def _evaluation(self, points: ArrayLike) -> sparse.csr_array:
        mesh = self.space.mesh()
        dimension = self.nodes.coordinates.shape[1]
        x = real_array("points", points)
        x = x[:, None] if x.ndim == dimension == 1 else x
        if x.ndim != 2 or x.shape[1] != dimension or not len(x):
            raise InputError(f"points has shape {x.shape}; give {dimension} coordinates a row.")
        usual = mesh.tolerance  # half a cell, which would let points outside pass
        try:
            cloud = fd.VertexOnlyMesh(mesh, x, missing_points_behaviour="ignore", tolerance=1e-8)
        finally:
            mesh.tolerance = usual
        given = fd.Function(fd.FunctionSpace(cloud.input_ordering, "DG", 0))
        given.dat.data_wo[:] = np.arange(len(given.dat.data_ro))
        values = fd.FunctionSpace(cloud, "DG", 0)
        found = allstack(mesh.comm, fd.assemble(fd.interpolate(given, values)).dat.data_ro)
        if (lost := np.setdiff1d(np.arange(len(x)), found)).size:
            raise InputError(f"point {lost[0]}, {x[lost[0]].tolist()}, is outside the mesh.")
        rows = self._gathered(fd.interpolate(fd.TrialFunction(self.space), values))
        return rows[np.argsort(found)]


def factorised(matrix: Any) -> Any:
    """The sparse LU factors of a matrix with a symmetric pattern."""
    try:
        return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
    except RuntimeError:
        raise InputError("the operator is singular; does it lack a boundary condition?") from None
