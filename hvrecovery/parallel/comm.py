"""Communicators, with a stand-in for machines that have no MPI, and collectives on arrays."""

import os
import sys
import time
from functools import cache
from importlib import import_module
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..types import Array

Comm: TypeAlias = Any  # an mpi4py communicator, or SERIAL
T = TypeVar("T")

MOST_COUNT = 2**31 - 1  # of the numbers in one of MPI's messages

LAUNCHERS = {  # the variables in which each gives the number of processes, and this one's index
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


class SerialComm:
    """The part of mpi4py's communicator that hvrecovery uses, for one process."""

    rank = 0
    size = 1

    def bcast(self, value: T, root: int = 0) -> T:
        return value

    def gather(self, value: T, root: int = 0) -> list[T]:
        return [value]

    def allgather(self, value: T) -> list[T]:
        return [value]

    def alltoall(self, values: list[T]) -> list[T]:
        return values

    def Barrier(self) -> None:
        pass

    def Split(self, color: int = 0, key: int = 0) -> "SerialComm":
        return self

    def Free(self) -> None:
        pass


SERIAL: Comm = SerialComm()


def launched_size() -> int:
    """The number of processes that mpirun or srun says it started."""
    return _launch()[0]


def _launch() -> tuple[int, bool]:
    """That number, and whether this process is the first of them."""
    for size, index in LAUNCHERS.items():
        if size.startswith("SLURM") and _in_interactive_shell():
            break
        if os.environ.get(size, "").isdigit():
            return int(os.environ[size]), os.environ.get(index, "0") == "0"
    return 1, True


def _in_interactive_shell() -> bool:
    """Whether this was typed into `srun -n 8 --pty bash`, where the shell is the only task."""
    is_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    return "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_PROCID") == "0" and not is_task


def _refuse_launch(reason: str) -> NoReturn:
    """End processes that cannot talk to each other, with a message from the first one only."""
    size, first = _launch()
    if first:
        raise InputError(f"started on {size} processes, but {reason}") from None
    time.sleep(3)  # a launcher may end all processes when one exits, so let the first one speak
    raise SystemExit(2)


def world() -> Comm:
    """All ranks. Starting MPI takes a second, so a lone process that has not done so is spared.

    Returns
    -------
    communicator
        MPI's world, or a stand-in for one process.

    Raises
    ------
    InputError
        If several processes were started that cannot talk to each other.
    """
    if "mpi4py.MPI" not in sys.modules and launched_size() == 1:
        return SERIAL
    return _mpi_world()


@cache
def _mpi_world() -> Comm:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        _refuse_launch(
            f"mpi4py cannot be loaded ({error}). "
            "Install mpi4py, use with-stack, or run on one process."
        )
    comm = MPI.COMM_WORLD
    if comm.size == 1 < launched_size():
        _refuse_launch(
            "as separate one-rank programs, which would each do the whole job. "
            "Use `srun --mpi=pmix`, or the mpirun of the MPI library that mpi4py uses."
        )
    if comm.size > 1:
        if "OMP_NUM_THREADS" not in os.environ:  # the ranks already fill the cores
            import_module("scipy.linalg")  # which may have a BLAS of its own
            threadpool_limits(1)
        report = sys.excepthook

        def end_all_ranks(*exception: Any) -> None:
            report(*exception)
            sys.stderr.flush()
            comm.Abort(1)

        sys.excepthook = end_all_ranks
    return comm


def any_size(comm: Comm) -> Comm:
    """The same ranks, for sending objects that grow with the mesh or the samples.

    A plain `gather`, `bcast` or `alltoall` fails beyond 2 GiB. These have no limit, and copy no
    arrays, but take a message for each rank.
    """
    if comm.size == 1:
        return SERIAL
    return import_module("mpi4py.util.pkl5").Intracomm(comm)


def allsum(comm: Comm, values: ArrayLike) -> Array:
    """The sum of an array over the ranks."""
    if comm.size == 1:
        return np.asarray(values, dtype=float)
    part = np.array(values, dtype=float, order="C")
    total = np.empty_like(part)
    for start in range(0, part.size, MOST_COUNT):
        piece = slice(start, start + MOST_COUNT)
        comm.Allreduce(part.reshape(-1)[piece], total.reshape(-1)[piece])
    return total


def allstack(comm: Comm, rows: np.ndarray) -> np.ndarray:
    """The ranks' rows, one rank's under another's, on every rank."""
    if comm.size == 1:
        return rows
    counts = np.array(comm.allgather(len(rows)))
    width = int(np.prod(rows.shape[1:]))
    if counts.sum() * width > MOST_COUNT:
        return np.concatenate(any_size(comm).allgather(rows))
    whole = np.empty((counts.sum(), *rows.shape[1:]), dtype=rows.dtype)
    comm.Allgatherv(np.ascontiguousarray(rows), [whole, counts * width])
    return whole
