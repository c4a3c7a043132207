"""The numbers of a run, as summary.json has them. docs/file-formats.md describes it."""

from typing import Any

from ..surrogate.estimate import Estimate
from .record import Record
from .versions import versions

FORMAT_VERSION = 1
PHASES = ("setup", "sampling", "recovery", "output")
RUN_KEYS = ("method", "ranks", "samples", "samples_reused", "samples_failed")
ERROR_KEYS = ("error_estimate", "error_vs_std", "test_error", "test_error_vs_std")
SOBOL_KEYS = tuple(
    f"sobol_{key}" for key in ("first", "total", "groups", "first_interval", "total_interval")
)
SURROGATE_KEYS = (*ERROR_KEYS, *SOBOL_KEYS, "shapley", "terms", "fit", "moments_from", "advice")
MESH_KEYS = ("mesh_error", "mesh_error_vs_std", "mesh", "parts")


def summarise(result: Estimate, outputs: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The contents of summary.json, from the `numbers_of` each output."""
    scalars = [name for name, output in result.outputs.items() if output.space.shape == ()]
    return {
        "format_version": FORMAT_VERSION,
        **dict.fromkeys(RUN_KEYS),
        **result.info,
        **outputs[result.name],
        "output": result.name,
        "parameters": list(result.inputs.names),
        "quantities": {name: outputs[name] for name in scalars},
        "fields": {name: outputs[name] for name in outputs if name not in scalars},
        "seconds": {**dict.fromkeys(PHASES), **result.info.get("seconds", {})},
        "versions": versions(),
    }


def numbers_of(record: Record) -> dict[str, Any]:
    """One output's part of the summary. A key that does not apply is None."""
    space = record.output.space
    numbers = {
        "norm": space.inner.name,
        "log": space.log,
        "shape": list(space.shape),
        **dict.fromkeys([*SURROGATE_KEYS, "standard_error", *MESH_KEYS]),
        **record.numbers,
    }
    if sobol := record.sensitivity:
        arrays = {
            "sobol_first": sobol.first,
            "sobol_total": sobol.total,
            "sobol_first_interval": sobol.first_intervals,
            "sobol_total_interval": sobol.total_intervals,
            "shapley": sobol.shapley,
        }
        numbers |= {key: array.tolist() for key, array in arrays.items() if array is not None}
        numbers["sobol_groups"] = sobol.groups
    return numbers
