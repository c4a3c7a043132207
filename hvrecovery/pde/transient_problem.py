"""A parametric PDE in time, stated as one step in plain UFL."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import firedrake as fd
import numpy as np
import ufl

from ..errors import InputError
from ..files.atomic import PathLike
from ..keywords import checks_keywords
from ..parallel.comm import Comm
from ..sampling.construction import current_construction
from ..sampling.interface import Solver
from .dependence import components_used
from .fields.readouts import views_of
from .parameters import Parameters
from .problem import Problem
from .solve.stepping import TransientSolver
from .statement import with_whole
from .steps import Steps, checked_times, initial_parts, steps_at


class ProblemKeywords(TypedDict, total=False):
    bcs: Any
    norm: Any
    outputs: Mapping[str, Any] | None
    solver_parameters: Mapping[str, Any] | None
    options_prefix: str
    nullspace: Any
    data_files: Sequence[PathLike]
    coordinates: Any
    before_solve: Callable[..., Any] | None
    appctx: Mapping[str, Any] | None
    near_nullspace: Any


class TransientProblem(Problem):
    """A parametric PDE in time: each step finds `u` with F(u, previous, y; v) = 0 for all v.

    Every output is a series, with the time as its first axis.

    Parameters
    ----------
    F : form or equation
        One step of any one-step scheme, in `u` and `previous`.
    u : Function
        The solution at the step's end.
    parameters : Parameters
        The inputs that the forms use.
    previous : Function
        In u's space. Before each step it gets the solution at the step's start.
    initial : UFL expression, Function or number
        The state at the first time, which may hold inputs. A mixed space may have a list, with one
        for each part.
    times : sequence of float
        The start, and then the end of each step.
    time : Constant, optional
        Gets each step's end, for loads and boundary values that vary in time.
    step : Constant, optional
        Gets each step's length. Without it the times must be even, and the step cannot be checked.
    save_at : sequence of float, optional
        The times that are outputs. By default all, up to 16 million values a solve.
    **options
        The keywords of `Problem`, such as `bcs` and `outputs`.

    Raises
    ------
    InputError
        If the times do not increase, or F does not hold `previous` or `step`.
    """

    steps: Steps
    is_transient = True

    @checks_keywords
    def __init__(
        self,
        F: Any,
        u: fd.Function,
        parameters: Parameters,
        *,
        previous: fd.Function,
        initial: Any,
        times: Any,
        time: fd.Constant | None = None,
        step: fd.Constant | None = None,
        save_at: Any = None,
        **options: Unpack[ProblemKeywords],
    ) -> None:
        super().__init__(F, u, parameters, **options)
        is_alike = isinstance(previous, fd.Function) and previous is not u
        if not is_alike or previous.function_space() != u.function_space():
            raise InputError("previous must be a second Function in the space of u.")
        self.F = with_whole(self.F, previous)
        if previous not in self.F.coefficients():
            raise InputError("F does not hold previous, so no step would follow from the last.")
        taken = list(parameters.values())
        for name, constant in (("time", time), ("step", step)):
            is_plain = isinstance(constant, fd.Constant) and constant.ufl_shape == ()
            if constant is not None and (not is_plain or any(constant is c for c in taken)):
                raise InputError(f"{name} must be a scalar Constant of its own, as Constant(0) is.")
            taken.append(constant)
        if step is not None and not components_used([self.F], step):
            raise InputError("F does not hold step, so its steps would not be those of the times.")
        clock = [each for each in (time, step) if each is not None]
        if self.motion and any(components_used([self.motion.expression], k) for k in clock):
            raise InputError("coordinates may hold the inputs, but not the time or the step.")
        times = checked_times(times, can_vary=step is not None)
        construction = current_construction()
        was_read = construction and any(time is each for each in construction.others_read)
        holders = [self.F, *self.output_expressions, *self.boundary_values]
        self._is_time_frozen = bool(was_read) and not components_used(holders, time)
        is_called = len(self.output_expressions) < len(self.outputs)
        self.steps = Steps(
            previous,
            initial_parts(initial, u, previous),
            times,
            fd.Constant(0) if time is None else time,
            step,
            None if save_at is None else steps_at(times, save_at),
            is_called or any(_holds(each, previous) for each in self.output_expressions),
        )

    def make_solver(self, comm: Comm) -> Solver:
        return TransientSolver(self, self.steps)

    def unknowns(self) -> int:
        return len(self.steps.saved) * super().unknowns()

    def work(self) -> float:
        """A linear step mostly keeps its factors."""
        return (len(self.steps.times) - 1) * super().work() / (5 if self.is_linear else 1)

    def shorten_steps(self, factor: int) -> bool:
        steps = self.steps
        if steps.step is None:
            return False
        numbers = np.arange(len(steps.times))
        times = np.interp(np.arange(factor * numbers[-1] + 1) / factor, numbers, steps.times)
        self.steps = replace(steps, times=times, save_at=factor * steps.saved)
        return True

    def cautions(self) -> list[str]:
        steps, cautions = self.steps, []
        if self._is_time_frozen:
            cautions.append(
                "The time's value was taken once, while the model was built, and no form holds it. "
                "If a load is to vary in time, give its expression, without interpolate or float."
            )
        if steps.save_at is None and len(steps.saved) < len(steps.times):
            cautions.append(
                f"All {len(steps.times):,} times would take too much memory, so the outputs have "
                f"{len(steps.saved):,} of them. To choose those, give save_at=."
            )
        return cautions


def _holds(value: Any, function: fd.Function) -> bool:
    return isinstance(value, ufl.Form | ufl.core.expr.Expr) and bool(views_of(function, value))
