"""The numbers of a run, as summary.json has them. docs/file-formats.md describes it."""

import json
import platform
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from .. import __version__
from ..files.atomic import replacing
from ..hilbert.transforms import LOGARITHM
from ..inputs.inputs import Inputs
from .record import Record

FORMAT_VERSION = 1
PACKAGES = ("numpy", "scipy", "h5py", "mpi4py", "petsc4py", "slepc4py", "firedrake")
PHASES = ("setup", "sampling", "recovery", "output")
RUN_KEYS = ("method", "ranks", "samples", "samples_reused", "samples_failed")
ERROR_KEYS = ("error_estimate", "error_vs_std", "test_error", "test_error_vs_std")
SOBOL_KEYS = tuple(
    f"sobol_{key}" for key in ("first", "total", "groups", "first_interval", "total_interval")
)
SURROGATE_KEYS = (
    *ERROR_KEYS,
    *SOBOL_KEYS,
    "shapley",
    "shapley_interval",
    "response",
    "terms",
    "fit",
    "moments_from",
    "advice",
)
MESH_KEYS = ("mesh_error", "mesh_error_vs_std", "step_error", "step_error_vs_std", "mesh", "parts")


def summarise(
    first: str, inputs: Inputs, info: dict[str, Any], outputs: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """Return the contents of summary.json, from the `numbers_of` each output."""
    scalars = [name for name, numbers in outputs.items() if not numbers["shape"]]
    return {
        "format_version": FORMAT_VERSION,
        **dict.fromkeys(RUN_KEYS),
        **info,
        **outputs[first],
        "output": first,
        "parameters": list(inputs.names),
        "quantities": {name: outputs[name] for name in scalars},
        "fields": {name: outputs[name] for name in outputs if name not in scalars},
        "seconds": {**dict.fromkeys(PHASES), **info.get("seconds", {})},
        "versions": versions(),
    }


def numbers_of(record: Record) -> dict[str, Any]:
    """One output's part of the summary. A key that does not apply is None."""
    space = record.space
    numbers = {
        "norm": space.inner.name,
        "log": space.transform is LOGARITHM,
        "shape": list(space.shape),
        **dict.fromkeys([*SURROGATE_KEYS, "standard_error", *MESH_KEYS]),
        **record.numbers,
    }
    if space.shape:
        numbers["extremes"] = record.extremes()
    if sobol := record.sensitivity:
        arrays = {
            "sobol_first": sobol.first,
            "sobol_total": sobol.total,
            "sobol_first_interval": sobol.first_intervals,
            "sobol_total_interval": sobol.total_intervals,
            "shapley": sobol.shapley,
            "shapley_interval": sobol.shapley_intervals,
        }
        numbers |= {key: array.tolist() for key, array in arrays.items() if array is not None}
        numbers["sobol_groups"] = sobol.groups
    return numbers


def write_json(path: Path, data: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(data, indent=1, default=lambda value: value.tolist()) + "\n")


def versions() -> dict[str, str]:
    """The versions of Python, hvrecovery and the libraries that this process has loaded."""
    found = {"hvrecovery": __version__, "python": platform.python_version()}
    for name in PACKAGES:
        if name in sys.modules:
            found[name] = getattr(sys.modules[name], "__version__", None) or metadata.version(name)
    if mpi := sys.modules.get("mpi4py.MPI"):
        found["mpi"] = mpi.Get_library_version().split(",")[0].strip()
    return found
