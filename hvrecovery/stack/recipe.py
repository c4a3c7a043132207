"""The stack's compiled part. A change of any pin names a new stack, built beside the old one."""

from __future__ import annotations

import hashlib
import platform

CHANNEL = "conda-forge"

# Python 3.11 with Open MPI is the one combination with matching petsc4py and slepc4py builds.
# These compilers are GCC 14: 15 and 16 get some of Firedrake's kernels wrong.
CONDA = """
    python=3.11 pip=26.2 setuptools=84.0 numpy=2.4 scipy=1.17 cython=3.3
    libblas=3.11[build=*openblas] openmpi=5.0 mpi4py=4.1 hdf5=2.2[build=mpi_openmpi*]
    petsc=3.26.0[build=real*] petsc4py=3.26.0 slepc4py=3.26.0 c-compiler=1.11 cxx-compiler=1.11
    fortran-compiler=1.11 cmake=4.4 ninja=1.13 pkg-config=0.29
""".split()

# Creates the conda environment on machines that have no conda of any kind.
RATTLER = "py-rattler==0.30.0"

BUILD_TOOLS = """
    pkgconfig==1.6.0 pybind11==3.1.0 petsctools==2026.1 firedrake-rtree==2026.3.0 rtree==1.4.1
    scikit-build-core==1.2.1
""".split()

# These three are compiled against the environment's MPI, HDF5 and PETSc.
H5PY = "h5py==3.16.0"
SUPERMESH = "libsupermesh==2026.3"
FIREDRAKE = "firedrake==2026.10.0"


def fingerprint(*parts: str) -> str:
    """A short name for a list of strings."""
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:10]


def name() -> str:
    """The name of the folder that holds this recipe's stack."""
    pins = [*CONDA, *BUILD_TOOLS, H5PY, SUPERMESH, FIREDRAKE]
    return f"stack-{fingerprint(platform.machine(), *pins)}"
