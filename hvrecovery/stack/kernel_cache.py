"""Where Firedrake keeps the code that it generates and compiles."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from .build_once import StackError
from .packages import FIREDRAKE_NEEDS
from .recipe import fingerprint

VARIABLE = "HVRECOVERY_KERNEL_CACHE"


def with_kernel_cache(environ: Mapping[str, str], prefix: Path | None) -> dict[str, str]:
    """Put the caches of PyOP2, TSFC and loopy in the folder that HVRECOVERY_KERNEL_CACHE names.

    By default they are in the stack in `prefix`, apart for each set of form compilers, or else in
    the home folder. In a container both may be read-only, and then the temporary folder serves.
    """
    if environ.get(VARIABLE):
        folder = Path(environ[VARIABLE]).expanduser().absolute()
    elif prefix is None or "FIREDRAKE_CACHE_DIR" in environ:
        return dict(environ)
    elif os.access(prefix, os.W_OK):
        folder = prefix / ".cache" / fingerprint(*FIREDRAKE_NEEDS)
        return {**environ, "FIREDRAKE_CACHE_DIR": str(folder)}
    elif os.access(os.path.expanduser("~"), os.W_OK):
        return dict(environ)
    else:
        folder = Path(tempfile.gettempdir(), f"hvrecovery-kernels-{os.getuid()}")
    _claim(folder)
    return {
        **environ,
        VARIABLE: str(folder),
        "PYOP2_CACHE_DIR": str(folder / "pyop2"),
        "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": str(folder / "tsfc"),
        "XDG_CACHE_HOME": str(folder),  # the only setting that moves loopy's
    }


def _claim(folder: Path) -> None:
    """Create the folder. What it holds gets executed, so it must not be somebody else's."""
    remedy = f"Set {VARIABLE} to a folder of your own."
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise StackError(f"cannot keep kernels in {folder}: {error.strerror}. {remedy}") from None
    if folder.stat().st_uid not in (0, os.getuid()) or not os.access(folder, os.W_OK):
        raise StackError(f"cannot keep kernels in {folder}: it is not yours to write. {remedy}")
