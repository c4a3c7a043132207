"""Keep GCC 15 and later from getting Firedrake's kernels wrong.

At PyOP2's -O2, the loop vectoriser of GCC 15.3 and 16.2 turns valid kernels into wrong code for
AVX2, without a word: the interpolated gradient of a quadratic on triangles is one. Without that
pass they are right, and assembly can take four times as long. So the stack has GCC 14, and this
serves users who bring their own Firedrake.
"""

from __future__ import annotations

import sys
from typing import Any

FIRST_FAULTY = 15
REMEDY = "-fno-tree-loop-vectorize"


def avoid_wrong_kernels() -> None:
    """Add the remedy to PyOP2's own, if it is loaded. PYOP2_CFLAGS still has the last word."""
    gnu: Any = getattr(sys.modules.get("pyop2.compilation"), "LinuxGnuCompiler", None)
    theirs = getattr(getattr(gnu, "bugfix_cflags", None), "fget", None)
    if theirs is None or theirs.__module__ == __name__:
        return

    def flags(compiler: Any) -> tuple[str, ...]:
        major = getattr(getattr(compiler, "_version", None), "major", FIRST_FAULTY)
        return (*theirs(compiler), *[REMEDY] * (major >= FIRST_FAULTY))

    gnu.bugfix_cflags = property(flags)
