"""The equations of a solution's tangents: ∂u/∂yⱼ = liftⱼ + δⱼ, with J δⱼ = loadⱼ.

The lift has the derivative of the Dirichlet values, and zero elsewhere. J is the Jacobian at the
solution, and the load is −∂F/∂yⱼ − (∂F/∂u) liftⱼ, with zero at the Dirichlet nodes.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.formmanipulation import split_form

from ...errors import InputError
from ...stack.firedrake_internals import boundary_residual, boundary_value
from ...types import Array
from ..algebra import matrix_assembler, set_values, times, values_of
from ..dependence import components_used
from ..statement import Statement
from .linearisation import Direction, is_zero, with_fixed_quadrature

TOGETHER = range(3, 65)  # the numbers of loads that are worth a kernel of their own


class TangentEquations:
    """Assembles them at the problem's present solution and inputs.

    A linear problem is solved in one step from a `start` s with the Dirichlet values, so that
    F(s) + J (u − s) = 0. Where quadrature is not exact, that differs from F(u) = 0, and it is what
    is differentiated.
    """

    def __init__(self, problem: Statement, direction: Direction, start: fd.Function | None) -> None:
        self._problem = problem
        self._direction = direction
        self._start = start
        space = problem.u.function_space()
        self._lift = fd.Function(space)
        self._load = fd.Cofunction(space.dual())
        self._form, self._weighted = _parts_of(problem.F)
        self._form = with_fixed_quadrature(self._form)
        self._dirichlet = [each for bc in problem.bcs for each in bc.dirichlet_bcs()]
        self._inputs_in = [_inputs_in(boundary_value(bc), problem) for bc in self._dirichlet]
        if problem.motion:  # with which the places of the Dirichlet values move
            moving = _inputs_in(problem.motion.expression, problem)
            self._inputs_in = [each | moving for each in (*self._inputs_in, set())]
        self._in_boundary_values = set[int]().union(*self._inputs_in)
        self._base = problem.u
        if start is not None:
            self._base = fd.Function(space)
            self._step = fd.Function(space)
            self._set_base(start)
            is_used = self._in_boundary_values or values_of(self._base).any()
            base = self._base if any(space.comm.allgather(is_used)) else 0 * self._base
            jacobian = with_fixed_quadrature(problem.jacobian)
            self._form = ufl.replace(self._form, {problem.u: base})
            self._form += ufl.replace(jacobian, {jacobian.arguments()[1]: self._step})
        self._together: dict[tuple[int, ...], _LoadsTogether] = {}
        self._is_compiled = False  # the kernel for one input at a time

    def _set_base(self, start: fd.Function) -> None:
        start.dat.copy(self._base.dat)
        for bc in self._dirichlet:
            bc.apply(self._base)

    def prepare(self, columns: Sequence[int]) -> None:
        """Compile what these inputs need."""
        together = self._among(columns)
        if together and together not in self._together:
            loads = _LoadsTogether(self._form, self._direction, together, self._problem)
            loads.assemble()
            self._together[together] = loads
        if len(together) < len(columns) and not self._is_compiled:
            for bc in self._lifting:
                bc.apply(self._lift)
            self._assemble_one(columns[0])
            self._is_compiled = True

    def assemble(self, columns: Sequence[int]) -> tuple[Array, Array]:
        """This rank's loads and lifts, with a row for each input."""
        if self._start is not None:
            self._set_base(self._start)
            set_values(self._step, values_of(self._problem.u) - values_of(self._base))
        loads, lifts = np.zeros((2, len(columns), len(values_of(self._lift))))
        together = self._among(columns)
        if together:
            loads[np.isin(columns, together)] = self._together[together].assemble()
            loads[:, self._is_dirichlet] = 0
        for row, column in enumerate(columns):
            if column not in together:
                loads[row], lifts[row] = self._assemble_one(column)
        return loads, lifts

    def carried(self, earlier: Array) -> Array:
        """The loads that the previous step's tangents make, after `assemble`."""
        loads = -times(self._by_previous(), np.ascontiguousarray(earlier))
        loads[:, self._is_dirichlet] = 0
        return loads

    @cached_property
    def _by_previous(self) -> Any:
        assert self._problem.steps is not None
        form = fd.derivative(self._form, self._problem.steps.previous)
        return matrix_assembler(self._problem, form)

    @cached_property
    def _is_dirichlet(self) -> np.ndarray:
        ones = fd.Function(self._problem.u.function_space()).assign(1)
        for bc in self._problem.bcs:
            bc.zero(ones)
        return values_of(ones) == 0

    @cached_property
    def jacobian(self) -> tuple[ufl.Form, list[Any]]:
        """The exact derivative in u of a nonlinear problem, and its boundary conditions."""
        u = self._problem.u
        return fd.derivative(self._form, u), [self._condition(bc, {}) for bc in self._problem.bcs]

    def _among(self, columns: Sequence[int]) -> tuple[int, ...]:
        """The inputs whose loads are assembled together."""
        together = tuple(j for j in columns if j not in self._in_boundary_values)
        is_plain = all(isinstance(bc, fd.DirichletBC) for bc in self._problem.bcs)
        is_plain = is_plain and not self._weighted and not self._form.base_form_operators()
        can_repeat = all(map(_can_repeat, self._problem.u.function_space()))
        return together if is_plain and can_repeat and len(together) in TOGETHER else ()

    def _assemble_one(self, column: int) -> tuple[Array, Array]:
        self._direction.point_along(column)
        self._lift.zero()
        if column in self._in_boundary_values:
            for bc, columns in zip(self._lifting, self._inputs_in, strict=False):
                if column in columns:
                    bc.apply(self._lift)
                else:
                    bc.zero(self._lift)
        if self._assembler:
            self._assembler.assemble(tensor=self._load)
        return -values_of(self._load), values_of(self._lift)

    @cached_property
    def _lifting(self) -> list[fd.DirichletBC]:
        """All conditions are kept, since a later one overrides an earlier one where they meet."""
        conditions = []
        for bc in self._dirichlet:
            value = boundary_value(bc)
            value = ufl.as_ufl(value) if np.isscalar(value) else ufl.as_tensor(value)
            slope = self._direction.derivative(value, {})
            slope = 0 if is_zero(slope) else slope
            conditions.append(fd.DirichletBC(bc.function_space(), slope, bc.sub_domain))
        return conditions

    @cached_property
    def _assembler(self) -> Any:
        """None if the loads are all zero, as when only outputs have the inputs."""
        moves = {self._base: self._lift}
        form = self._direction.derivative(self._form, moves)
        for cofunction, weight in self._weighted:
            if not is_zero(slope := self._direction.derivative(weight, {})):
                form = ufl.FormSum((form, 1), (cofunction, slope))
        if is_zero(form):
            return None
        conditions = [self._condition(bc, moves) for bc in self._problem.bcs]
        return get_assembler(form, bcs=[bc.extract_form("F") for bc in conditions])

    def _condition(self, bc: Any, moves: Mapping[fd.Function, fd.Function]) -> Any:
        """An EquationBC with fixed quadrature; with `moves`, its derivative."""
        if isinstance(bc, fd.DirichletBC):
            return bc
        residual = boundary_residual(bc) if isinstance(bc, fd.EquationBC) else bc
        form = with_fixed_quadrature(residual.f)
        unknown = self._problem.u
        if moves:
            form = self._direction.derivative(form, moves)
            unknown = self._lift
        inner = [self._condition(each, moves) for each in residual.bcs]
        space = residual.function_space()
        return fd.EquationBC(form == 0, unknown, residual.sub_domain, bcs=inner, V=space)


def _inputs_in(value: Any, problem: Statement) -> set[int]:
    return {
        int(np.atleast_1d(columns)[k])
        for name, columns in problem.inputs.declared.items()
        for k in components_used([value], problem.parameters.constants[name])
    }


def _parts_of(residual: Any) -> tuple[ufl.Form, list[tuple[fd.Cofunction, Any]]]:
    """A residual's integrals, and the assembled loads in it with their weights."""
    terms = [(residual, 1)]
    if isinstance(residual, ufl.FormSum):
        terms = list(zip(residual.components(), residual.weights(), strict=True))
    form = ufl.Form([])
    weighted = []
    for term, weight in terms:
        if isinstance(term, ufl.Form):
            form += weight * term
        elif isinstance(term, fd.Cofunction):
            weighted.append((term, ufl.as_ufl(weight)))
        else:
            raise InputError(
                f"derivatives need a form of integrals and Cofunctions, and this one has a term of "
                f"the type {type(term).__name__}. Assemble that term first."
            )
    return form, weighted


def _can_repeat(space: Any) -> bool:
    """Whether several copies of a space make a tensor-valued one with the same nodes."""
    has_symmetry = space.value_shape[: len(space.shape)] != space.shape
    return space.ufl_element().family() != "Real" and not has_symmetry and not space.boundary_set


class _LoadsTogether:
    """The loads of several inputs as one form, whose test function has a component for each.

    What they share, such as the exponential of a random field, is then evaluated once.
    """

    def __init__(
        self, form: ufl.Form, direction: Direction, columns: tuple[int, ...], problem: Statement
    ) -> None:
        self._count = len(columns)
        spaces = list(problem.u.function_space())
        self._loads = [fd.Cofunction(self._repeated(space).dual()) for space in spaces]
        self._assemblers = []
        for (part,), block in split_form(form):
            if is_zero(block) or is_zero(slope := direction.on_still_mesh(block, {})):
                continue
            tests = fd.TestFunction(self._loads[part].function_space().dual())
            integrals = []
            for row, column in enumerate(columns):
                fixed = {block.arguments()[0]: tests[row, ...], **direction.literally(column)}
                integrals += ufl.replace(slope, fixed).integrals()
            if integrals:
                self._assemblers.append((get_assembler(ufl.Form(integrals)), self._loads[part]))

    def _repeated(self, space: Any) -> Any:
        element = space.ufl_element()
        if space.shape:
            element = element.sub_elements[0]
        repeated = fd.TensorElement(element, shape=(self._count, *space.shape))
        return fd.FunctionSpace(space.mesh(), repeated)

    def assemble(self) -> Array:
        for assembler, load in self._assemblers:
            assembler.assemble(tensor=load)
        parts = [np.moveaxis(load.dat.data_ro, 1, 0) for load in self._loads]
        return -np.hstack([part.reshape(self._count, -1) for part in parts])
