"""What the sampler asks of a model, and of the solver that the model makes.

A *model* is what a user states: inputs, and a way to get outputs from them. It is cheap to make.
Each ensemble member asks it once for a *solver*, which may compile and factorise, and then solves
at one point after another. After a solve, each output's `Readout` gives this rank's values, and
the solver's `State` gives what a store keeps.

A *capability* is something that only some solvers can do. Its method returns None by default, and
a method of study that needs it refuses the others by name.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

from ..errors import InputError, SolveError
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..parallel.comm import Comm
from ..parallel.layout import RankGrid
from ..store.identity import Identity
from ..types import Array, Indices
from ..wording import listed
from .sources import Sources


class FailedSolve(SolveError):
    """One sample has no solution. Every rank of the member raises it, so the run can go on."""


#: The end of the name of a field that is read only because its peak is an output.
FIELD_OF_PEAK = ", the field of this peak"


class Readout(Protocol):
    """One output. This rank reads the values at the ascending `positions` of the flat field."""

    positions: Indices
    is_affine: bool  # in the solution, and free of the parameters

    def read(self) -> Array:
        """This rank's values after the latest solve."""

    def space(self, grid: RankGrid) -> Space:
        """The output's shape and norm, spread over all ranks."""


class State(Protocol):
    """What a store keeps of a solve: named flat arrays, of which this rank has some `positions`."""

    positions: dict[str, Indices]

    def identity(self, earlier: Identity | None, *, anew: bool = False) -> Identity:
        """What decides the solves, beside inputs and sources, to compare with `earlier`.

        With `anew`, any solve that this rests on is made again.
        """

    def read(self) -> dict[str, Array]:
        """This rank's values of the latest solve."""

    def outputs(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        """This rank's values of the outputs, from the whole arrays of an earlier solve."""


class Operator(Protocol):
    """The capability of a linear problem: u(y) = lift(y) + δ, with A(y) δ = load(y).

    Each rank has `size` rows. A has the same sparsity, in compressed rows, at every point.
    """

    size: int
    indptr: Indices
    indices: Indices

    def matrix(self, point: Array) -> Array:
        """The values of A."""

    def load_and_lift(self, point: Array) -> Array:
        """The load, followed by the lift."""

    def set_solution(self, values: Array) -> None:
        """Make these the values of u, for the readouts to read."""


class Tangents(Protocol):
    """The capability of differentiating a solve in the inputs whose numbers are `columns`.

    A *tangent* is the state's derivative in one input, in that input's own unit. One that cannot be
    computed is NaN. No method changes the solver's own solution.
    """

    def prepare(self, columns: Sequence[int]) -> None:
        """Compile what `solve` needs for these inputs."""

    def solve(self, columns: Sequence[int]) -> None:
        """Find the tangents of the solve that has just been made."""

    def read(self) -> list[dict[str, Array]]:
        """This rank's values of each tangent, as `State.read` gives those of the solve."""

    def restore(self, columns: Sequence[int], values: Sequence[Mapping[str, Array]]) -> None:
        """Take the whole arrays of the tangents of the solve that `State.outputs` has just had."""

    def outputs(self, readouts: Mapping[str, Readout]) -> dict[str, Array]:
        """This rank's derivatives of the outputs, with a row for each tangent.

        A readout that is not the model's own must be linear in the solution. It is read with each
        tangent in the solution's place.
        """


class Iterating(Protocol):
    """The capability of solving by a Krylov method with one fixed preconditioner."""

    iterations: int  # of all solves so far


class Job(NamedTuple):
    """A sample for a `Program`, with its derivatives in the inputs whose numbers are `columns`.

    A run that `is_repeat` only checks a stored one, whose folder it leaves alone.
    """

    number: int
    point: Array
    columns: tuple[int, ...] = ()
    is_repeat: bool = False


class Finished(NamedTuple):
    """A run that an earlier study has left for a `Program` to read, and what it cost, if known."""

    job: Job
    outcome: Any
    seconds: float


class Program(Protocol):
    """The capability of having the solves made outside this process, several at a time.

    Such a solve may take hours, so none is spent on a trial. The solver has no outputs until it
    has adopted a *layout*: their shapes, axes and meshes, as some sample's run showed them.
    """

    retries: int  # further tries of a run that fails

    def open(self, store: Path | None, time_limit: float | None) -> None:
        """Get ready for runs of at most that many seconds. They may keep files in the `store`."""

    def run(self, job: Job) -> Any:
        """Make the run, in a thread of its own, and return its outcome, or raise `FailedSolve`."""

    def layout_of(self, job: Job, outcome: Any) -> bytes:
        """The layout of an outcome, or `FailedSolve`."""

    def recall_layout(self, store: Path) -> bytes | None:
        """The layout as a store and its runs' folders show it, or None if only a run can."""

    def adopt(self, layout: bytes) -> None:
        """Read all outcomes in that layout."""

    def keep_layout(self, store: Path, identity: Identity) -> None:
        """Add the adopted layout to that of a store."""

    def kept(self, points: Array) -> Iterator[Finished]:
        """The runs at those points whose folders are still there. Their jobs have their rows."""

    def left_over(self) -> list[Finished]:
        """The runs of this same program that have ended well, and whose folders are still there."""

    def discard(self, outcome: Any) -> None:
        """Clear up after a run whose results are stored. `take` does so, before the next run."""

    def forget(self, points: Array) -> None:
        """Remove the folders of the runs at those points."""

    def take(self, job: Job, outcome: Any) -> None:
        """Make an outcome the latest solve, or raise `FailedSolve`."""

    def point_used(self) -> Array:
        """The latest solve's point as the program got it, after any rounding."""

    def end_times(self) -> dict[str, float]:
        """When the latest run ended, by the outputs that are a last step and must not be early."""

    def cancel(self) -> None:
        """End all runs, and start no more."""


class Solver(ABC):
    """One ensemble member's solver. All ranks of the member call each method together."""

    #: By output. A solver that learns its outputs by solving starts with none.
    readouts: Mapping[str, Readout]
    #: For an output that is a field's peak: the name of that field, and the sign of the peak.
    peaks: Mapping[str, tuple[str, int]] = MappingProxyType({})
    #: The outputs in which NaN is a value that the model has masked, and no sign of failure.
    masked_outputs: Collection[str] = ()
    #: By output, the values that the user has declared to stand for a missing one.
    markers: Mapping[str, Sequence[float]] = MappingProxyType({})
    #: For a solver that runs the user's own code in this process: its first point and outputs.
    first_solve: tuple[Array, dict[str, Array]] | None = None
    #: Whether `differentiate` costs no more than the tangents need.
    differentiates_stored = False

    @cached_property
    def sources(self) -> Sources:
        """The user's Python and the files that the solves come from."""
        return Sources()

    @property
    def numbers(self) -> Collection[str]:
        """The outputs that are single numbers. A sample may lack some of them, and still count."""
        return ()

    @property
    def may_move_meshes(self) -> bool:
        """Whether its outputs lie on meshes that the user's own code has in hand."""
        return False

    @abstractmethod
    def solve(self, point: Array) -> None:
        """Solve at a point, or raise `FailedSolve`."""

    def solve_with_tangents(self, point: Array, columns: Sequence[int]) -> None:
        """Solve, and find the `tangents` in those inputs."""
        self.solve(point)
        cast(Tangents, self.tangents()).solve(columns)

    def differentiate(self, point: Array, columns: Sequence[int]) -> None:
        """Find the `tangents` of the solve that its state has just been given."""
        self.solve_with_tangents(point, columns)

    def take_geometry(self, nominal: "Solver") -> None:
        """Give the outputs the meshes that a twin has had at the centre of the inputs."""

    def to_nominal(self) -> None:
        """Put whatever moves with the inputs back to where it is at their centre."""

    def unused_options(self) -> list[str]:
        """The user's options that no solve so far has looked at."""
        return []

    @property
    @abstractmethod
    def state(self) -> State:
        """What a store keeps, and what it belongs to."""

    def prepare(self, grid: RankGrid, solves: int) -> None:
        """Do, with the other members, what pays off over that many solves."""

    def release_memory(self) -> None:
        """Free what only solves need. A later one builds it again."""

    def add_readouts(self, readouts: Mapping[str, Readout]) -> None:
        """Read these too, beside the outputs. Call this before anything is solved or stored."""
        cast(dict[str, Readout], self.readouts).update(readouts)  # which its state may hold

    def drop_readouts(self, names: Collection[str]) -> None:
        for name in names:
            del cast(dict[str, Readout], self.readouts)[name]

    def read_fields_of_peaks(self, is_wanted: Callable[[Any], bool]) -> None:
        """Also read the fields whose greatest or least values are outputs, as `add_readouts` does.

        Those whose readout `is_wanted`, or that are outputs too, are listed in the `peaks`.
        """

    def operator(self) -> Operator | None:
        """The linear system behind the solves, if there is one."""
        return None

    def tangents(self) -> Tangents | None:
        """What differentiates the solves, if they can be. It is the same at every call."""
        return None

    def program(self) -> Program | None:
        """What makes the solves, if that is outside this process."""
        return None

    def precondition_at(self, point: Array, rtol: float) -> Iterating | None:
        """If it can, iterate to `rtol` from now on, preconditioned by the matrix at `point`."""
        return None


class AnyModel(ABC):
    """The base of every kind of model, such as `Problem` and `Model`."""

    #: A store of solves is refused once one of these has changed.
    data_files: Sequence[Path] = ()
    #: Whether each member must build its own, in a function that is given its communicator.
    needs_communicator = False
    #: Whether it is stated by forms, and is no black box.
    has_forms = False
    #: Whether those forms are one step in time.
    is_transient = False
    #: Whether its solver has a `program`.
    is_outside = False
    #: Whether its solves run Python of the user's, whose files are then watched.
    runs_python = False

    @property
    @abstractmethod
    def inputs(self) -> Inputs:
        """The uncertain inputs."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {listed(self.inputs.names, 8)}>"

    @abstractmethod
    def make_solver(self, comm: Comm) -> Solver:
        """A solver for the member whose ranks are `comm`."""

    def is_linear_system(self) -> bool:
        """Whether a solve is one linear system, which its forms give on a fixed mesh."""
        return False

    def beyond_forms(self) -> str:
        """The argument through which the inputs act outside its forms, if there is one."""
        return ""

    def check_ranks(self, comm: Comm) -> None:
        """Refuse, without communication, a model that was not built for these ranks."""

    def signature(self, comm: Comm) -> Any:
        """Plain data that two builds share if they give the same results; None if it is unknown."""
        return None

    def unknowns(self) -> int | None:
        """Return roughly the number of values in a solve, if it is known without a solver."""
        return None

    def work(self) -> float:
        """Count roughly the work of a solve from its forms, in the units of a response's cost."""
        return 0.0

    def unused(self) -> list[str]:
        """The inputs that are known to have had no effect."""
        return []

    def cautions(self) -> list[str]:
        """What every result of it should say."""
        return []

    def shorten_steps(self, factor: int) -> bool:
        """Cut each time step into that many, before its solver is made. Return whether it can."""
        return False

    def dry_run(self, point: Array, folder: Path) -> str:
        """Prepare a run in that folder without making it, and say what it would do."""
        raise InputError("--dry-run is for a study's TOML file; drop it.")


class Arguments(ABC):
    """A model's inputs in the form that its own code reads them."""

    inputs: Inputs
    used: set[str]  # the names that have been looked up

    @abstractmethod
    def at(self, point: Array) -> Any:
        """What the code is given for that point."""


#: A model, or a function that builds one on a member's communicator.
ModelLike: TypeAlias = AnyModel | Callable[[Comm], AnyModel]
