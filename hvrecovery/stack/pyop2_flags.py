"""Keep GCC 15 and later from getting Firedrake's kernels wrong.

At PyOP2's -O2, the loop vectoriser of GCC 15.3 and 16.2 turns valid kernels into wrong code for
AVX2, without a word: the interpolated gradient of a quadratic on triangles is one. Without that
pass they are right, and assembly can take four times as long. So the stack has GCC 14, and this
serves users who bring their own Firedrake.
"""

from __future__ import annotations

from typing import Any

from .firedrake_internals import compiler_version, gnu_compiler

FIRST_FAULTY = 15
REMEDY = "-fno-tree-loop-vectorize"


def avoid_wrong_kernels() -> None:
    """Add the remedy to PyOP2's own, if it is loaded. PYOP2_CFLAGS still has the last word."""
    gnu = gnu_compiler()
    if gnu is None or gnu.bugfix_cflags.fget.__module__ == __name__:
        return
    theirs = gnu.bugfix_cflags.fget

    def flags(compiler: Any) -> tuple[str, ...]:
        version = compiler_version(compiler)
        if version is not None and version.major < FIRST_FAULTY:
            return theirs(compiler)
        return (*theirs(compiler), REMEDY)

    gnu.bugfix_cflags = property(flags)
