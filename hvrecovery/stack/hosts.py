"""Pass the stack on to ranks on other hosts, which ssh starts with a bare environment."""

from __future__ import annotations

from collections.abc import Mapping

# By how their names start. Open MPI forwards OMPI_* unasked; TMPDIR is each host's own affair.
NEEDED = """
    PATH PYTHON LD_LIBRARY_PATH CONDA_PREFIX VIRTUAL_ENV XDG_CACHE_HOME OMP_
    HVRECOVERY_ FIREDRAKE_ PYOP2_ LOOPY_ PETSC_ SLEPC_ HDF5_
""".split()

LIST = "OMPI_MCA_mca_base_env_list"


def forwarded(environ: Mapping[str, str]) -> dict[str, str]:
    """Add what the ranks need to the variables that Open MPI's mpirun forwards.

    MPICH's mpiexec forwards everything as it is. So does srun, unless it has inherited the
    `--export` of sbatch, which was meant for the login shell's variables.
    """
    delimiter = environ.get(f"{LIST}_delimiter", ";")
    names = environ.get(LIST, "").split(delimiter)
    names += [name for name in environ if name.startswith(tuple(NEEDED))]
    defined = [name for name in names if "=" in name or name in environ]  # any other is fatal
    env = {**environ, LIST: delimiter.join(dict.fromkeys(defined))}
    if "SLURM_EXPORT_ENV" in env:
        env["SLURM_EXPORT_ENV"] = "ALL"
    return env
