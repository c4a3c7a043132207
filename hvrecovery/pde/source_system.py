"""One linear operator with many right-hand sides, factorised once."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import real_array
from ..errors import InputError, SolveError
from ..hilbert.space import Space
from ..parallel.comm import allstack
from ..parallel.layout import Grid
from ..parallel.memory import require_memory
from ..parallel.progress import progress
from ..types import Array
from .fields.norms import check_norm
from .fields.readouts import FieldReadout


class SourceSystem:
    """Find u with a(u, v) = Σⱼ φⱼ Lⱼ(v) for all v, for any mix φ of the `sources` Lⱼ.

    A source is a linear form, a Cofunction, or a Function f that stands for f v dx. All ranks of
    the mesh share one factorisation, unless `solver_parameters` ask for another method. The
    responses are interpolated into the function space `observe`, which may be on another mesh.
    `norm` is as for `Problem`, and `gram` is its matrix.
    """

    def __init__(
        self,
        a: ufl.Form,
        sources: Sequence[Any],
        *,
        bcs: Any = None,
        norm: Any = "L2",
        observe: Any = None,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "",
    ) -> None:
        if not isinstance(a, ufl.Form) or len(a.arguments()) != 2:
            raise InputError("a must be a form with a TrialFunction and a TestFunction.")
        check_norm(norm)
        self._u = fd.Function(a.arguments()[1].function_space())
        space = self._u.function_space()
        self.comm = space.comm
        self._bcs = list(bcs) if isinstance(bcs, list | tuple) else [bcs] * (bcs is not None)
        for bc in self._bcs:
            bc.apply(self._u)
        with self._u.dat.vec_ro as lift:
            if lift.norm() > 0:
                raise InputError(
                    "responses add up only if the Dirichlet values are zero. Set them to zero, "
                    "and add the solution without any source afterwards."
                )
        self._loads = self._assemble(sources, a.arguments()[0])
        self._matrix = fd.assemble(a, bcs=self._bcs)
        self._solver = fd.LinearSolver(
            self._matrix, solver_parameters=solver_parameters, options_prefix=options_prefix
        )
        self._readout = FieldReadout(self._u, space if observe is None else observe, norm)

    def __len__(self) -> int:
        return self._loads.shape[0]

    @cached_property
    def space(self) -> Space:
        """The responses' shape, norm and geometry."""
        return self._readout.space(Grid(self.comm, self.comm.size))

    @cached_property
    def gram(self) -> sparse.csr_array:
        """The norm's matrix, whole on every rank."""
        return sparse.vstack(self.comm.allgather(self.space.inner.rows()), format="csr")

    def respond(self, mixes: ArrayLike) -> Array:
        """The response to each row of `mixes`, on every rank and in the partition-free order."""
        mixes, shape = real_array("mixes", mixes), self._readout.shape
        if mixes.ndim != 2 or mixes.shape[1] != len(self):
            raise InputError(f"mixes has shape {mixes.shape}, but there are {len(self)} sources.")
        positions = allstack(self.comm, self._readout.positions)
        needed = 8 * len(mixes) * len(positions) * self.comm.size
        require_memory(needed, self.comm, "keeping the responses", "Observe a coarser space.")
        fields = np.empty((len(mixes), len(positions)))
        load = fd.Cofunction(self._u.function_space().dual())
        with progress("experiments", len(mixes), self.comm) as bar:
            for field, mix in zip(fields, mixes, strict=True):
                with load.dat.vec_wo as vector:
                    vector.array_w[:] = mix @ self._loads
                self._solve(load)
                field[positions] = allstack(self.comm, self._readout.read())
                bar.update()
        return fields.reshape(len(mixes), *shape)

    def _assemble(self, sources: Sequence[Any], v: Any) -> sparse.csr_array:
        """This rank's part of each source's load, zero on the Dirichlet boundary."""
        density, load = fd.Function(v.function_space()), fd.Cofunction(v.function_space().dual())
        of_density = get_assembler(fd.inner(density, v) * fd.dx)  # built once for all Functions
        rows = []
        for number, source in enumerate(sources):
            if isinstance(source, fd.Function) and source.function_space() == v.function_space():
                density.assign(source)
                of_density.assemble(tensor=load)
            elif isinstance(source, fd.Function):
                fd.assemble(fd.inner(source, v) * fd.dx, tensor=load)
            elif isinstance(source, ufl.BaseForm) and len(source.arguments()) == 1:
                load.assign(fd.assemble(source))
            else:
                raise InputError(f"source {number} must be a linear form or a Function.")
            for bc in self._bcs:
                bc.zero(load)
            with load.dat.vec_ro as vector:
                rows.append(sparse.csr_array(vector.array_r[None]))
        if not rows:
            raise InputError("there are no sources.")
        return sparse.vstack(rows, format="csr")

    def _solve(self, load: fd.Cofunction) -> None:
        hint = "Is the operator singular, or a source not finite?"
        try:
            self._solver.solve(self._u, load)
        except fd.ConvergenceError as error:
            raise SolveError(f"{' '.join(str(error).split())}. {hint}") from None
        with self._u.dat.vec_ro as u, load.dat.vec_ro as b:
            if not (self._matrix.petscmat * u - b).norm() <= 1e-3 * b.norm():
                raise SolveError(f"the solution does not satisfy the equations. {hint}")
