"""`hvrecovery doctor`."""

import argparse
import socket
from collections.abc import Callable

from ..errors import SolveError
from ..parallel.comm import Comm, world
from . import doctor_checks
from .shell import show

CHECKS = {  # in order, each with the package that it needs
    "Firedrake": ("firedrake", doctor_checks.check_firedrake),
    "MPI": ("mpi4py", doctor_checks.check_mpi),
    "launcher": ("mpi4py", doctor_checks.check_launcher),
    "PETSc": ("petsc4py", doctor_checks.check_petsc),
    "HDF5": ("h5py", doctor_checks.check_hdf5),
    "solve": ("firedrake", doctor_checks.check_solve),
}

WITHOUT_FIREDRAKE = """
Without Firedrake, every command works but `run`. For that one, use the stack:
    hvrecovery with-stack mpirun -n 2 hvrecovery run"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Start it as you would start a job, to check the launcher and every host."


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    hosts = comm.allgather(socket.gethostname())
    versions = _same_versions(comm, hosts)
    for package, version in versions.items():
        show(f"{package:<12}{version or 'not installed'}")
    show(f"{'ranks':<12}{comm.size}, on {', '.join(dict.fromkeys(hosts))}\n")

    first_on_host = hosts.index(hosts[comm.rank]) == comm.rank
    failed = []
    for name, (package, check) in CHECKS.items():
        if versions[package] is None:
            continue
        spared = check is doctor_checks.check_solve and not first_on_host
        outcomes = comm.allgather((True, "") if spared else _attempt(check))
        rank = next((rank for rank, (passed, _) in enumerate(outcomes) if not passed), 0)
        passed, finding = outcomes[rank]
        where = f"on {hosts[rank]}: " if rank else ""
        show(f"{name:<12}{'ok' if passed else 'FAILED':<8}{where}{finding}")
        if not passed:
            failed.append(name)
    if failed:
        raise SolveError(f"the checks of {', '.join(failed)}.")
    if versions["firedrake"] is None:
        show(WITHOUT_FIREDRAKE)


def _same_versions(comm: Comm, hosts: list[str]) -> dict[str, str | None]:
    first, *others = comm.allgather(doctor_checks.versions())
    for host, theirs in zip(hosts[1:], others, strict=True):
        for package in first:
            if theirs[package] != first[package]:
                raise SolveError(
                    f"{package} is {first[package] or 'missing'} on {hosts[0]}, "
                    f"but {theirs[package] or 'missing'} on {host}."
                )
    return first


def _attempt(check: Callable[[], str]) -> tuple[bool, str]:
    try:
        return True, check()
    except SolveError as error:
        return False, str(error)
    except Exception as error:  # a broken installation can raise anything
        cause = error.__cause__ or error  # PETSc wraps what its callbacks raise
        return False, f"{type(cause).__name__}: {' '.join(str(cause).split())}"
