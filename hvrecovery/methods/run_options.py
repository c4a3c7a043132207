"""The options of every function that solves a problem."""

from dataclasses import dataclass
from typing import Any, TypedDict

from ..checks import check_count, check_positive, check_switch
from ..errors import InputError
from ..files.atomic import PathLike
from ..fitting.settings import MOST_SAMPLES
from ..parallel.comm import Comm
from ..parallel.stopping import in_main_thread

LONGEST = 1e9  # seconds
MOST_JOBS = 1024


class RunKeywords(TypedDict, total=False):
    """The fields of `RunOptions`, as keywords."""

    seed: int
    comm: Comm | None
    space_ranks: int
    test_samples: int
    store: PathLike | None
    time_limit: float | None
    solve_time_limit: float | None
    retry_failed: bool
    reuse: bool
    jobs: int
    trust_store: bool


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The keywords that `recover`, `galerkin`, `collocate` and their like share.

    Parameters
    ----------
    seed : int
        Fixes the sample points, the test points and the folds.
    comm : communicator, optional
        The ranks that call together; by default all that there are.
    space_ranks : int
        The ranks that share each solve.
    test_samples : int
        Further solves, which measure the `test_error`.
    store : path, optional
        A folder that keeps every solve as it is made. A later call uses what it finds there, on any
        number of ranks. With a store, the signals USR1 and TERM save and raise `Stopped`.
    time_limit : float, optional
        Do so after that many seconds, if there are still solves to make.
    solve_time_limit : float, optional
        The seconds after which one solve is given up.
    retry_failed : bool
        Try again the samples that the store lists as failed.
    reuse : bool
        Accept a store that was made under other laws of the inputs, and take as many of its solves
        as are fair draws from the present ones.
    jobs : int
        For a `Simulator` or a `UMBridge` model: the runs that each rank keeps going at a time.
    trust_store : bool
        Vouch that the stored solves are this model's, though its code or files have changed. No
        stored sample is run again, and every result from that store says so.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """

    seed: int = 0
    comm: Comm | None = None
    space_ranks: int = 1
    test_samples: int = 0
    store: PathLike | None = None
    time_limit: float | None = None
    solve_time_limit: float | None = None
    retry_failed: bool = False
    reuse: bool = False
    jobs: int = 1
    trust_store: bool = False

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        check_count("space_ranks", self.space_ranks, 1)
        check_count("test_samples", self.test_samples, 0, MOST_SAMPLES)
        check_count("jobs", self.jobs, 1, MOST_JOBS)
        for name in ("time_limit", "solve_time_limit"):
            if (seconds := getattr(self, name)) is not None:
                check_positive(name, seconds)
                if seconds > LONGEST:
                    raise InputError(f"{name} must be at most {LONGEST:g} s; it is {seconds:g}.")
        if self.store is None and (self.time_limit or self.retry_failed):
            name = "time_limit" if self.time_limit else "retry_failed"
            raise InputError(f"{name} needs a store, from which the run can be resumed.")
        check_switch("trust_store", self.trust_store)
        if self.store is None and (self.reuse or self.trust_store):
            name = "reuse" if self.reuse else "trust_store"
            raise InputError(f"{name} needs a store, whose solves it takes.")
        if self.solve_time_limit and not in_main_thread():
            raise InputError("solve_time_limit works by a signal, so only in the main thread.")

    def describe(self) -> dict[str, Any]:
        """Those that bear on the result."""
        names = "seed", "space_ranks", "test_samples", "solve_time_limit", "trust_store"
        return {name: getattr(self, name) for name in names}
