"""Refuse work that cannot fit in memory, before allocating it."""

import os
import resource
import socket
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .comm import SERIAL, Comm


def memory_per_rank(comm: Comm = SERIAL) -> float:
    """Bytes that each rank can count on: the least share of any node, job or process limit."""
    node = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    hosts = comm.allgather(socket.gethostname())
    share = min([node, *_cgroup_limits()]) / hosts.count(hosts[comm.rank])
    process = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(comm.allgather(share if process == resource.RLIM_INFINITY else min(share, process)))


def _cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    """The limits of this process's control group and its ancestors: a container's, or SLURM's."""
    limits = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:  # version 2
                top, name = root, "memory.max"
            elif "memory" in controllers.split(","):
                top, name = root / "memory", "memory.limit_in_bytes"
            else:
                continue
            group = Path(path.lstrip("/"))
            files = [top / folder / name for folder in (group, *group.parents)]
            limits += [file.read_text().strip() for file in files if file.exists()]
    return [int(limit) for limit in limits if limit.isdigit()]


def require_memory(needed: float, comm: Comm, what: str, remedy: str) -> None:
    """Raise on every rank unless `needed` bytes, spread over the ranks of `comm`, will fit."""
    available = memory_per_rank(comm) * comm.size
    if needed > 0.8 * available:
        size = f"{needed / 2**30:,.1f}" if needed < 1e18 else "over a billion"
        raise InputError(
            f"{what} needs {size} GB of memory, and there are {available / 2**30:,.1f} GB. {remedy}"
        )
