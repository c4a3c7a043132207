"""Checks of an installation. Each returns what it found, or raises an error that says why not."""

import platform
import re
import shutil
import subprocess
from importlib import import_module, metadata
from pathlib import Path

from .. import __version__
from ..errors import SolveError
from ..parallel.comm import launched_size
from ..report.summary import PACKAGES
from ..stack.firedrake_internals import check_release

# File names, with the suffixes of Debian and Cray, and the hash of a copy that a wheel brings.
LIBRARIES = {
    "MPI": r"libmpi(ch|_(cray|gnu|intel)\w*)?(-[0-9a-f]+)?\.so",
    "PETSc": r"libpetsc(_real|_complex)?(-[0-9a-f]+)?\.so",
    "HDF5": r"libhdf5(_serial|_openmpi|_mpich|_parallel\w*)?(-[0-9a-f]+)?\.so",
}


def versions() -> dict[str, str | None]:
    """Return the versions of hvrecovery and what it stands on; None for a package that is not
    installed.
    """

    def installed(package: str) -> str | None:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return None

    ours = {"hvrecovery": __version__, "Python": platform.python_version()}
    return {**ours, **{package: installed(package) for package in PACKAGES}}


def check_firedrake() -> str:
    """Load the whole stack, so that the later checks see every library that it brings."""
    from ..pde.checkup import firedrake_folder

    return f"imported from {firedrake_folder()}. {check_release()}".rstrip(". ")


def check_mpi() -> str:
    """All modules share one MPI library."""
    vendor, version = import_module("mpi4py.MPI").get_vendor()
    return f"{vendor} {_dotted(version)}, {_only_copy('MPI')}"


def check_launcher() -> str:
    """The mpirun on the path belongs to that library."""
    if launched_size() > 1:
        return "its processes form one MPI job"  # or `world` would have refused them
    launcher = shutil.which("mpirun") or shutil.which("mpiexec")
    if launcher is None:
        return "no mpirun on the path; under srun, run this command on two tasks"
    vendor, version = import_module("mpi4py.MPI").get_vendor()
    said = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=60)
    open_mpi = re.search(r"\(Open(?: MPI|RTE)\) (\d+)", said.stdout)
    if (int(open_mpi[1]) if open_mpi else None) != (version[0] if vendor == "Open MPI" else None):
        raise SolveError(
            f"{launcher} is not the launcher of {vendor} {_dotted(version)}, which mpi4py uses. "
            "Put that one first on the path."
        )
    return launcher


def check_petsc() -> str:
    """petsc4py is of PETSc's release, computes in real doubles, and sees mpi4py's ranks."""
    PETSc, MPI = import_module("petsc4py.PETSc"), import_module("mpi4py.MPI")
    version = PETSc.Sys.getVersion()
    bindings = import_module("petsc4py").__version__
    if not bindings.startswith(f"{_dotted(version[:2])}."):
        raise SolveError(f"petsc4py {bindings} has loaded PETSc {_dotted(version)}. Rebuild it.")
    if PETSc.ScalarType.__name__ != "float64":
        raise SolveError(f"it computes in {PETSc.ScalarType.__name__}; use a real, double build.")
    if PETSc.COMM_WORLD.size != MPI.COMM_WORLD.size:
        raise SolveError("PETSc and mpi4py see different ranks. Build them with the same MPI.")
    return f"{_dotted(version)}, {_only_copy('PETSc')}"


def check_hdf5() -> str:
    """h5py runs with the HDF5 that it was built for, which is PETSc's too."""
    h5py = import_module("h5py")
    built, loaded = h5py.version.hdf5_built_version_tuple, h5py.version.hdf5_version_tuple
    if built[:2] != loaded[:2]:
        raise SolveError(
            f"h5py was built for HDF5 {_dotted(built)} and has loaded {_dotted(loaded)}. "
            "Rebuild it."
        )
    kind = "parallel" if h5py.get_config().mpi else "serial"
    return f"{_dotted(loaded)}, {kind}, {_only_copy('HDF5')}"


def check_solve() -> str:
    """Compile and solve a problem on one cell, and compare with its closed form."""
    from ..pde.checkup import compiling_afresh, gradient_error, kernel_cache, one_cell_error

    with compiling_afresh():
        error = one_cell_error()
        in_gradient = gradient_error()
    if not error < 1e-12:
        raise SolveError(f"the solution on one cell is wrong by {error:.1e}.")
    if not in_gradient < 1e-12:
        raise SolveError(
            f"the gradient of a quadratic is wrong by {in_gradient:.1e}: the C compiler makes "
            "wrong code. Use GCC 14, or turn off its optimisation with PYOP2_CFLAGS=-O0."
        )
    return f"one cell, error {error:.0e}; kernels are kept in {kernel_cache()}"


def _only_copy(library: str) -> str:
    """The file of a shared library in this process. Handles from one copy crash in another."""
    maps = Path("/proc/self/maps")
    lines = maps.read_text().splitlines() if maps.exists() else []
    files = {line.split(maxsplit=5)[-1] for line in lines}
    files = {file for file in files if "netcdf4.libs" not in file.lower()}  # it shares no handles
    copies = sorted(file for file in files if re.match(LIBRARIES[library], Path(file).name))
    if len(copies) > 1:
        raise SolveError(
            f"{len(copies)} copies are loaded: {' and '.join(copies)}. "
            f"Build mpi4py, petsc4py and h5py against one {library}."
        )
    return copies[0] if copies else "its file was not found, so copies cannot be ruled out"


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))
