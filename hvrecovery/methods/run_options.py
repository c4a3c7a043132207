"""The options of every function that solves a problem."""

from dataclasses import dataclass, fields
from typing import Any

from ..checks import check_count, check_positive
from ..errors import InputError
from ..files.atomic import PathLike
from ..fitting.settings import MOST_SAMPLES
from ..parallel.comm import Comm
from ..parallel.stopping import in_main_thread

LONGEST = 1e9  # seconds


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The keywords that `recover`, `galerkin`, `collocate` and their like share.

    - `seed` fixes the sample points, the test points and the folds.
    - `comm` has the ranks that call together: by default all there are. Groups of `space_ranks`
      share each solve.
    - `test_samples` further solves measure the `test_error`.
    - `store` is a folder that keeps every solve as it is made. A later call uses what it finds
      there, on any number of ranks. With a store, USR1 and TERM save and raise `Stopped`.
    - `time_limit` does so after that many seconds, if there are still solves to make.
    - `solve_time_limit` is the seconds after which one solve is given up.
    - `retry_failed` tries again the samples that the store lists as failed.
    """

    seed: int = 0
    comm: Comm | None = None
    space_ranks: int = 1
    test_samples: int = 0
    store: PathLike | None = None
    time_limit: float | None = None
    solve_time_limit: float | None = None
    retry_failed: bool = False

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        check_count("space_ranks", self.space_ranks, 1)
        check_count("test_samples", self.test_samples, 0, MOST_SAMPLES)
        for name in ("time_limit", "solve_time_limit"):
            if (seconds := getattr(self, name)) is not None:
                check_positive(name, seconds)
                if seconds > LONGEST:
                    raise InputError(f"{name} must be at most {LONGEST:g} s; it is {seconds:g}.")
        if self.store is None and (self.time_limit or self.retry_failed):
            name = "time_limit" if self.time_limit else "retry_failed"
            raise InputError(f"{name} needs a store, from which the run can be resumed.")
        if self.solve_time_limit and not in_main_thread():
            raise InputError("solve_time_limit works by a signal, so only in the main thread.")

    @classmethod
    def taken_from(cls, keywords: dict[str, Any]) -> "RunOptions":
        """These options, which are removed from `keywords`."""
        return cls(**{f.name: keywords.pop(f.name) for f in fields(cls) if f.name in keywords})

    def describe(self) -> dict[str, Any]:
        """Those that bear on the result."""
        names = "seed", "space_ranks", "test_samples", "solve_time_limit"
        return {name: getattr(self, name) for name in names}
