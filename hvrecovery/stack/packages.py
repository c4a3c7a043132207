"""The Python packages that lie on top of the compiled stack.

They are installed as the stack's user site, in a folder that is named after their pins. So a change
of one takes under a minute, and leaves alone what running jobs and other checkouts use.
"""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from .build_once import BuildLog, ensure
from .environment import prepend
from .recipe import fingerprint

FIREDRAKE_NEEDS = """
    fenics-ufl==2026.2.0 firedrake-fiat==2026.10.0 pyadjoint-ad==2026.10.0 loopy==2025.2
    islpy==2026.1 pymbolic==2025.1 pytools==2026.1.1 sympy==1.14.0 symengine==0.16.0
    cachetools==8.0.5 immutabledict==4.3.1 constantdict==2025.3 pycparser==3.12 cgen==2025.1
    codepy==2025.1 genpy==2022.1 recursivenodes==0.2.0 checkpoint-schedules==1.0.4
""".split()

# What hvrecovery and its extras import, beyond Firedrake's own needs.
PROJECT_NEEDS = """
    matplotlib==3.11.2 meshio==5.3.5 threadpoolctl==3.8.0 tqdm==4.70.2 highspy==1.16.1
    PyWavelets==1.9.0 scikit-learn==1.9.1 chardet==7.8.0 pandas==3.1.2 xarray==2026.9.0
    netCDF4==1.7.6 python-calamine==0.11.0 pyvista==0.49.3 vtk==9.7.3 Jinja2==3.1.6
    psutil==7.2.2 urllib3==2.8.1 aiohttp==3.14.5 emcee==3.1.6 mici==0.4.1 arviz-stats==0.8.0
    pint==0.25.3
""".split()

# What only the tests, the checks and the manual need.
DEVELOPMENT_NEEDS = """
    pytest==9.2.0 pytest-xdist==3.9.0 hypothesis==6.177.3 cvxpy==1.9.4 ruff==0.17.8 mypy==2.5.0
    Sphinx==9.0.4 myst-parser==5.2.1 furo==2025.12.19 openpyxl==3.1.5 umbridge==1.2.10
    quickjs-ng==0.18.0.2 h5netcdf==1.9.0
""".split()

SELF_TEST = """
import h5py, slepc4py
from firedrake import *
assert h5py.get_config().mpi, "h5py was built without MPI"
assert abs(assemble(1 * dx(UnitSquareMesh(2, 2))) - 1) < 1e-12
"""


def project_pins() -> list[str]:
    """The development tools are for a checkout, and not for a container or an installed package."""
    if (Path(__file__).resolve().parents[2] / "tests" / "interface.txt").exists():
        return PROJECT_NEEDS + DEVELOPMENT_NEEDS
    return PROJECT_NEEDS


def with_packages(prefix: Path, environ: Mapping[str, str]) -> dict[str, str]:
    """Add the packages to the environment of the stack in `prefix`; install them on first use."""
    pins = FIREDRAKE_NEEDS + project_pins()
    folder = prefix / f"packages-{fingerprint(*pins)}"
    env = {**environ, "PYTHONUSERBASE": str(folder)}
    del env["PYTHONNOUSERSITE"]
    prepend(env, "PATH", folder / "bin")
    ensure(folder, partial(_install, pins, env))
    return env


def _install(pins: list[str], environ: dict[str, str], build_log: BuildLog, folder: Path) -> None:
    python = folder.parent / "bin" / "python"
    env = {name: value for name, value in environ.items() if name != "PYTHONPATH"}
    with build_log.step("Python packages"):
        build_log.run(python, "-m", "pip", "install", "--user", "firedrake", *pins, env=env)
    with build_log.step("a first assembly"), tempfile.TemporaryDirectory() as scratch:
        env["FIREDRAKE_CACHE_DIR"] = scratch
        build_log.run(python, "-c", SELF_TEST, env=env, cwd=Path(scratch))
