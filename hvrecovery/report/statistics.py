"""Statistics of a surrogate as named arrays, and as files of any kind."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..errors import InputError
from ..files.arrays import TEXT
from ..files.atomic import check_file, replacing
from ..files.tables.text import write_table
from ..hilbert.space import NamedOutput
from ..types import Array
from .labelled import value_names
from .paraview import write_fields
from .record import Record

SUFFIXES = (".npz", ".h5", ".hdf5", ".mat", ".vtu", *TEXT)
MOST_ROWS = 100_000  # of a table of statistics that nobody asked for
SINGLE = ("mean", "std", "error", "mesh_error")
FURTHER = ("mean_low", "mean_high", "std_low", "std_high", "chance_missing")  # after all others
STACKS = {  # arrays with a field for each entry of another, and the start of those fields' names
    "quantiles": ("probabilities", "quantile"),
    "exceedance": ("thresholds", "exceedance"),
    "sobol_first_field": ("parameters", "sobol_first"),
    "sobol_total_field": ("parameters", "sobol_total"),
    "shapley_field": ("parameters", "shapley"),
    **{f"quantiles_{end}": ("probabilities", f"{end}_quantile") for end in ("low", "high")},
    **{f"exceedance_{end}": ("thresholds", f"{end}_exceedance") for end in ("low", "high")},
}


def single_fields(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """One field for each name, such as `std` and `quantile_0.95`."""
    fields = {key: arrays[key] for key in SINGLE if key in arrays}
    for key, (levels, stem) in STACKS.items():
        if key in arrays:
            names = [f"{stem}_{level}".removesuffix(".0") for level in arrays[levels].tolist()]
            fields.update(zip(names, arrays[key], strict=True))
    return fields | {key: arrays[key] for key in FURTHER if key in arrays}


def side_by_side(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """The fields of several outputs, flattened and joined."""
    joined = {}
    if any("chance_missing" in part for part in parts):
        parts = [{"chance_missing": 0 * part["mean"], **part} for part in parts]
    for key in (*SINGLE, *STACKS, *FURTHER):
        if not all(key in part for part in parts):
            continue
        if key in STACKS:
            joined[key] = np.hstack([part[key].reshape(len(part[key]), -1) for part in parts])
            joined[STACKS[key][0]] = parts[0][STACKS[key][0]]
        else:
            joined[key] = np.concatenate([np.ravel(part[key]) for part in parts])
    return joined


def axis_arrays(output: NamedOutput, taken: Collection[str]) -> dict[str, np.ndarray]:
    """An output's axes, under names that every format takes and that are not `taken`."""
    arrays: dict[str, np.ndarray] = {}
    for axis in output.space.axes:
        name = re.sub(r"[^A-Za-z0-9]+", "_", axis.name).strip("_")[:50]
        while not name[:1].isalpha() or name in (*taken, *arrays, "file", "allow_pickle"):
            name = f"axis_{name}"
        arrays[name] = axis.values
    return arrays


def write_csv(path: Path, outputs: Sequence[NamedOutput], fields: Mapping[str, Array]) -> None:
    """A row for each value of the outputs, and a column for each field and then for each axis."""
    check_file(path)
    names = [name for output in outputs for name in value_names(output)]
    numbers = {name: np.ravel(field) for name, field in fields.items()}
    text: dict[str, Any] = {}
    start = 0
    for output in outputs:
        rows = slice(start, start + math.prod(output.space.shape))
        start = rows.stop
        for axis in output.space.axes:
            key = f"axis {axis.name}" if axis.name in ("name", *fields) else axis.name
            if axis.is_text:
                column = text.setdefault(key, np.full(len(names), "", object))
            else:
                column = numbers.setdefault(key, np.full(len(names), np.nan))
            column[rows] = axis.spread(output.space.shape)
    values = np.column_stack(list(numbers.values()))
    with replacing(path) as scratch:
        separator = TEXT[path.suffix.lower()]
        write_table(scratch, values, ["name", *numbers], separator, index=names, text=text)


def write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    """Named arrays in a NumPy, MATLAB or HDF5 file."""
    check_file(path)
    with replacing(path) as scratch, open(scratch, "w+b") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)  # type: ignore[arg-type]
        elif path.suffix.lower() == ".mat":
            scipy.io.savemat(file, arrays, oned_as="column")
        else:
            from ..files.hdf5 import new_hdf5

            with new_hdf5(file.name) as store:
                for key, array in arrays.items():
                    store[key] = array.tolist() if array.dtype.kind == "U" else array


def check_levels(probabilities: Sequence[float], thresholds: Sequence[float]) -> None:
    if not all(0 <= level <= 1 for level in probabilities):
        raise InputError("--quantiles lie between 0 and 1; write 0.95 for 95%.")
    if not np.isfinite(thresholds).all():
        raise InputError("--exceedance takes finite numbers.")


def prefixes(names: list[str]) -> list[str]:
    """The starts of file names: none for the first output, and its name, made safe, for others."""
    starts = [""]
    for number, name in enumerate(names[1:], 1):
        safe = re.sub(r"\W+", "_", name)[:60]
        starts.append(f"{safe}-" if f"{safe}-" not in starts else f"{safe}-{number}-")
    return starts


def write_maps(record: Record, folder: Path, prefix: str, *, tabulate: bool) -> None:
    """Write an output's maps for ParaView, and with `tabulate` as arrays and a table."""
    maps = single_fields(record.arrays)
    if record.space.geometry:
        leading = record.sensitivity.leading_fields if record.sensitivity else {}
        stem = "shapley" if record.inputs.correlations else "sobol_total"
        sobol = {f"{stem}_{name}": field for name, field in leading.items()}
        if record.lengths:  # ParaView would show the length of the mean, and of the deviations
            sobol |= {f"length_{k}": v for k, v in single_fields(record.lengths.maps).items()}
        write_fields(folder / f"{prefix}fields.vtu", record.space, maps | sobol)
    if not tabulate:
        return
    places = {"coordinates": record.space.geometry.coordinates} if record.space.geometry else {}
    arrays = record.arrays | places
    write_arrays(folder / f"{prefix}statistics.npz", arrays | axis_arrays(record, arrays))
    if np.size(record.mean) <= MOST_ROWS:
        if record.standard_error is not None:
            maps = {
                "mean": record.mean,
                "std": record.std,
                "standard_error": record.standard_error,
            } | maps
        write_csv(folder / f"{prefix}statistics.csv", [record], maps)
