"""Build a user's model, and refuse one that has taken an input's value once and for all.

`Function(V).interpolate(y["speed"])` computes with the value that the input has while the model is
built. If any such value was read, the model is built again at both ends of the laws, and the
builds are compared at one point. What does not bear on the results, such as a first guess, may
differ.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import Comm
from ..parallel.layout import RankGrid
from ..store.digests import same
from ..wording import listed
from .interface import AnyModel, ModelLike


@dataclass(eq=False)
class Construction:
    """One call of a user's problem(comm). The inputs start at about the `quantile` of their laws.

    `reads` has the user's lines that read an input's value, with its name. `watches` are undone
    when the call ends.
    """

    quantile: float
    watches: ExitStack
    watched: list[Any] = field(default_factory=list)
    reads: dict[str, str] = field(default_factory=dict)
    others_read: list[Any] = field(default_factory=list)  # constants that are no inputs
    random_fields: list[dict[str, Any]] = field(default_factory=list)


_CURRENT: ContextVar[Construction | None] = ContextVar("construction", default=None)


def current_construction() -> Construction | None:
    return _CURRENT.get()


@contextmanager
def _constructing(quantile: float = 0.5) -> Iterator[Construction]:
    with ExitStack() as stack:
        construction = Construction(quantile, stack)
        stack.callback(_CURRENT.reset, _CURRENT.set(construction))
        yield construction


def built(problem: ModelLike, grid: RankGrid) -> tuple[AnyModel, list[dict[str, Any]]]:
    """This member's model, and a record of each of its random fields."""
    with _constructing() as construction:
        model = _checked(problem, grid)
    if callable(problem) and any(grid.comm.allgather(bool(construction.reads))):
        model = _unless_frozen(problem, model, construction.reads, grid)
    return model, construction.random_fields


def _checked(problem: ModelLike, grid: RankGrid) -> AnyModel:
    """This is the one place that checks what a user has given as a model."""
    model = problem(grid.space) if callable(problem) else problem
    if not isinstance(model, AnyModel):
        what = (
            "problem(comm) must return"
            if callable(problem)
            else "give a function problem(comm), or"
        )
        raise InputError(f"{what} an hvrecovery Problem or Model, not {type(model).__name__}.")
    if not callable(problem) and model.needs_communicator:
        raise InputError(
            "give the function problem(comm) itself, not its result: each ensemble member "
            "calls it to build its own mesh."
        )
    with errors_on_all_ranks(grid.comm):
        model.check_ranks(grid.space)
    return model


def _signature_at(problem: Callable[[Comm], AnyModel], quantile: float, grid: RankGrid) -> Any:
    """None if the model cannot be built from such values."""
    try:
        with _constructing(quantile):
            model = problem(grid.space)
        return model.signature(grid.space)
    except Exception:
        return None


def _unless_frozen(
    problem: Callable[[Comm], AnyModel], model: AnyModel, reads: dict[str, str], grid: RankGrid
) -> AnyModel:
    """The model built anew, since the trial may have changed what its builds share."""

    def differ(first: Any, second: Any) -> bool:
        return any(grid.comm.allgather(None not in (first, second) and not same(first, second)))

    usual = model.signature(grid.space)
    is_suspect = any(differ(usual, _signature_at(problem, end, grid)) for end in (0.999, 0.001))
    with _constructing():
        model = _checked(problem, grid)
    if is_suspect and not differ(usual, model.signature(grid.space)):  # and is not just random
        reads = {line: name for each in grid.comm.allgather(reads) for line, name in each.items()}
        raise InputError(
            f"the value of {listed(sorted(set(map(repr, reads.values()))))} was taken once, while "
            f"the model was built, so every sample would get that one: "
            f"{'; '.join(list(reads)[:4])}. "
            "Use the expression itself in the form or the boundary value. Or move the line into "
            "before_solve= or a Model's solve; to move the mesh, give coordinates=."
        )
    return model
