"""Keep GCC 15 and later, and shared caches, from giving Firedrake wrong kernels.

At PyOP2's -O2, the loop vectoriser of GCC 15.3 and 16.2 turns valid kernels into wrong code for
AVX2, without a word: the interpolated gradient of a quadratic on triangles is one. Without that
pass they are right, and assembly can take four times as long. So the stack has GCC 14, and this
serves users who bring their own Firedrake.

Kernels are also compiled for the very processor at hand, which PyOP2's key for its cache leaves
out. A flag that names the processor keeps one node from loading another's instructions.
"""

from __future__ import annotations

import hashlib
from contextlib import suppress
from functools import lru_cache
from typing import Any, Iterable

from .firedrake_internals import compiler_version, gnu_compiler

FIRST_FAULTY = 15
REMEDY = "-fno-tree-loop-vectorize"


_sharing: set[str] = set()  # the processors of the ranks that share a solve, and so its kernels


@lru_cache(maxsize=None)
def processor() -> str:
    """The instructions that this one has, where the system tells."""
    with suppress(OSError), open("/proc/cpuinfo") as file:
        return next((line for line in file if line.startswith(("flags", "Features"))), "")
    return ""


def share_kernels(processors: Iterable[str]) -> None:
    _sharing.clear()
    _sharing.update(processors)


def avoid_wrong_kernels() -> None:
    """Add the remedy to PyOP2's own, if it is loaded. PYOP2_CFLAGS still has the last word."""
    gnu = gnu_compiler()
    if gnu is None or gnu.bugfix_cflags.fget.__module__ == __name__:
        return
    theirs = gnu.bugfix_cflags.fget

    def flags(compiler: Any) -> tuple[str, ...]:
        version = compiler_version(compiler)
        tag = hashlib.sha256(repr(sorted({processor(), *_sharing})).encode()).hexdigest()[:8]
        ours = (*theirs(compiler), f"-DHVRECOVERY_PROCESSOR_{tag}")
        return ours if version is not None and version.major < FIRST_FAULTY else (*ours, REMEDY)

    gnu.bugfix_cflags = property(flags)
