"""Read a model's outputs after a solve, in the order that depends on no partition."""

import itertools
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from petsc4py import PETSc
from scipy import sparse
from ufl.algorithms.analysis import extract_coefficients

from ...errors import InputError
from ...hilbert.inner import InnerProduct, Weighted
from ...hilbert.petsc import PetscGram, is_symmetric, petsc_matrix
from ...hilbert.space import Space
from ...hilbert.transforms import transform_for
from ...parallel.comm import Comm, any_size
from ...parallel.layout import Layout, RankGrid
from ...stack.firedrake_internals import whole_data
from ...types import Array
from .elements import nodal_space
from .nodes import Nodes
from .norms import norm_form


class FieldReadout:
    """A Function, or an expression that is interpolated into `space`."""

    def __init__(
        self,
        source: Any,
        space: Any,
        norm: Any,
        *,
        is_affine: bool = False,
        log: bool | None = None,
    ) -> None:
        self.is_affine = is_affine
        self._log = log
        self.elements = space = nodal_space(space)
        self._source = self._function = source
        self._interpolator = None
        if not isinstance(source, fd.Function) or source.function_space() != space:
            self._function = fd.Function(space)
            self._interpolator = fd.get_interpolator(fd.interpolate(source, space))
        self._viewed = _viewed_data(source)
        self._nodes = Nodes(space)
        self._norm = norm
        self._owned = self._dofs(self._nodes.owned)
        self._ascending = np.argsort(self._owned)
        self.positions = self._owned[self._ascending]
        self.shape = (len(self._nodes.place), *self._function.dat.data_ro.shape[1:])

    def _dofs(self, nodes: np.ndarray) -> np.ndarray:
        block = self._nodes.space.block_size
        return (nodes[:, None] * block + np.arange(block)).ravel()

    def read(self) -> Array:
        if self._interpolator:
            _update_halos(self._viewed)
            self._interpolator.assemble(tensor=self._function)
        return self._function.dat.data_ro.reshape(-1)[self._ascending]

    def alike(self, source: Any) -> "FieldReadout":
        """Return the readout of another expression, at the same positions."""
        return FieldReadout(source, self._nodes.space, self._norm)

    def read_from(self, twin: fd.Function) -> Array:
        """Read another Function of the source's space."""
        if self._interpolator is None:
            return twin.dat.data_ro.reshape(-1)[self._ascending]
        self._source.dat.data_wo[...] = twin.dat.data_ro
        return self.read()

    def restore(self, field: Array) -> None:
        """Give the source, which is a Function, the values of which `field` was read."""
        data = self._function.dat.data_wo
        data[...] = field[self._owned].reshape(data.shape)
        if self._interpolator:
            embedding, solver = self._inverse
            with self._function.dat.vec_ro as values, self._source.dat.vec_wo as source:
                load = source.duplicate()
                embedding.multTranspose(values, load)
                solver.solve(load, source)
                load.destroy()

    @cached_property
    def _inverse(self) -> tuple[PETSc.Mat, PETSc.KSP]:
        """The interpolation's matrix, and a solver for its normal equations."""
        trial = fd.TrialFunction(self._source.function_space().collapse())
        embedding = fd.assemble(fd.interpolate(trial, self._function.function_space())).petscmat
        solver = PETSc.KSP().create(embedding.comm)
        solver.setOperators(embedding.transposeMatMult(embedding))
        solver.setType("cg")
        solver.pc.setType("jacobi")
        solver.setTolerances(rtol=1e-14, atol=1e-300)
        solver.setErrorIfNotConverged(True)
        return embedding, solver

    def space(self, grid: RankGrid) -> Space:
        """The space of this output, spread over the grid."""
        size = int(np.prod(self.shape))
        layout = Layout.even(size, grid.comm)
        name, form = norm_form(self._norm, self._nodes.space)
        entries = sparse.coo_array((size, size))
        if grid.member == 0:
            assembled = fd.assemble(form, mat_type="aij").petscmat
            local = sparse.csr_array(assembled.getValuesCSR()[::-1], (len(self._owned), size))
            assembled.destroy()
            entries = local.tocoo(copy=False)
            places = self._owned[entries.row], self._dofs(self._nodes.place)[entries.col]
            entries = sparse.coo_array((entries.data, places), (size, size))
        matrix = _spread(entries.tocsr(), layout)
        if name == "given" and not is_symmetric(matrix):
            raise InputError("the form given as the norm is not symmetric.")
        inner = PetscGram(layout, matrix, name)
        return Space(
            inner,
            self.shape,
            self._nodes.geometry,
            self._to_function,
            transform=transform_for(self._log),
        )

    def _to_function(self, field: Array) -> fd.Function:
        function = fd.Function(self._nodes.space)
        data = function.dat.data_wo
        data[...] = field.reshape(-1)[self._owned].reshape(data.shape)
        return function


def _viewed_data(source: Any) -> list[Any]:
    """The data of each vector Function of which a form or expression has a single component."""
    functions = extract_coefficients(source)
    return [whole_data(each.dat) for each in functions if whole_data(each.dat) is not each.dat]


def _update_halos(viewed: list[Any]) -> None:
    """PyOP2 cannot do so through a component, whose values are not contiguous."""
    for data in viewed:
        _ = data.data_ro_with_halos


def mean_over_steps(inner: InnerProduct, steps: int) -> InnerProduct:
    """Return the mean of an inner product over a series of that many fields."""
    size, rows = inner.layout.total, inner.rows().tocoo()
    places = rows.row + inner.layout.owned.start, rows.col
    entries = sparse.coo_array((rows.data / steps, places), (size, size))
    layout = Layout.even(steps * size, inner.layout.comm)
    matrix = _spread(sparse.block_diag([entries] * steps, format="csr"), layout)
    return PetscGram(layout, matrix, inner.name)


def _spread(part: sparse.csr_array, layout: Layout) -> PETSc.Mat:
    """The sum of all ranks' matrices, with its rows on the layout."""
    strips = [part[start:stop] for start, stop in itertools.pairwise(layout.bounds)]
    strips = any_size(layout.comm).alltoall([strip if strip.nnz else None for strip in strips])
    empty = sparse.csr_array((layout.size, layout.total))
    return petsc_matrix(sum((strip for strip in strips if strip is not None), empty), layout.comm)


class NumberReadout:
    """A form without arguments, or a Function in the space of real numbers."""

    shape = ()

    def __init__(self, source: Any, comm: Comm, *, is_affine: bool, log: bool | None) -> None:
        self._log = log
        self._comm = comm
        self.is_affine = is_affine
        self.positions = np.arange(comm.rank == 0)
        is_form = isinstance(source, ufl.Form)
        self._evaluate = get_assembler(source).assemble if is_form else source.__float__
        self._viewed = _viewed_data(source)

    def read(self) -> Array:
        _update_halos(self._viewed)
        return np.full(len(self.positions), self._evaluate())

    def alike(self, source: Any) -> "NumberReadout":
        """Return the readout of another number."""
        return NumberReadout(source, self._comm, is_affine=False, log=False)

    def space(self, grid: RankGrid) -> Space:
        return Space(Weighted(Layout.even(1, grid.comm)), (), transform=transform_for(self._log))


def views_of(u: fd.Function, value: Any) -> list[fd.Function]:
    """The Functions in a form or expression that hold u's values: u, its parts, or components."""
    return [
        each
        for each in extract_coefficients(value)
        if any(whole_data(each.dat) is dat for dat in (u.dat, *u.dat))
    ]
