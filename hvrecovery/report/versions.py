"""The versions that a result was made with."""

import platform
import sys
from importlib import metadata

from .. import __version__

PACKAGES = ("numpy", "scipy", "h5py", "mpi4py", "petsc4py", "slepc4py", "firedrake")


def versions() -> dict[str, str]:
    """The versions of Python, hvrecovery and the libraries that this process has loaded."""
    found = {"hvrecovery": __version__, "python": platform.python_version()}
    for name in PACKAGES:
        if name in sys.modules:
            found[name] = getattr(sys.modules[name], "__version__", None) or metadata.version(name)
    if mpi := sys.modules.get("mpi4py.MPI"):
        found["mpi"] = mpi.Get_library_version().split(",")[0].strip()
    return found
