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
from ..parallel.comm import allstack, any_size
from ..parallel.layout import RankGrid
from ..parallel.memory import require_memory
from ..parallel.progress import progress
from ..types import Array
from .fields.norms import check_norm
from .fields.readouts import FieldReadout
from .statement import as_conditions


class SourceSystem:
    """Find u with a(u, v) = Σⱼ φⱼ Lⱼ(v) for all v, for any mix φ of some sources.

    All ranks of the mesh share one factorisation. `gram` is the matrix of the norm.

    Parameters
    ----------
    a : form
        The bilinear form.
    sources : sequence
        The Lⱼ: linear forms, Cofunctions, or Functions f that stand for f v dx.
    bcs, norm
        As for `Problem`.
    observe : function space, optional
        The responses are interpolated into it. It may be on another mesh.
    solver_parameters, options_prefix
        As in Firedrake, for another method than the factorisation.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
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
        self._bcs = list(as_conditions(bcs))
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
        return self._readout.space(RankGrid(self.comm, self.comm.size))

    @cached_property
    def gram(self) -> sparse.csr_array:
        """The norm's matrix, whole on every rank."""
        return sparse.vstack(any_size(self.comm).allgather(self.space.inner.rows()), format="csr")

    def respond(self, mixes: ArrayLike) -> Array:
        """Solve for some mixes.

        Parameters
        ----------
        mixes : array_like
            One a row.

        Returns
        -------
        ndarray
            The response to each, on every rank, in the order that no partition changes.
        """
        mixes = real_array("mixes", mixes)
        shape = self._readout.shape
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
        density = fd.Function(v.function_space())
        load = fd.Cofunction(v.function_space().dual())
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
