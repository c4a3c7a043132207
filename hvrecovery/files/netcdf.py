"""NetCDF 3 and 4 through netCDF4, which unpacks and masks their values; and xarray's datasets."""

import math
import mmap
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from .variables import FileVariables, Variable

SMALL = 2**18  # values; a variable with no more is read at once


def read_netcdf(path: Path) -> FileVariables:
    """The variables of all groups. The file is opened anew for each part of a large one."""

    def part(key: str, index: Any) -> np.ndarray:
        with _opened(path) as file:
            return file[key][index]

    variables = {}
    with _opened(path) as file:
        for group in _groups(file):
            about = {name: vars(each) for name, each in group.variables.items()}
            others = " ".join(
                str(each.get("coordinates", "")) for each in (vars(group), *about.values())
            )
            for name, array in group.variables.items():
                key = f"{group.path}/{name}".lstrip("/")
                is_coordinate = name in (*array.dimensions, *others.split())
                labels = _labels(name, array.dimensions, about, is_coordinate)
                variables[key] = _variable(array, array.__getitem__, partial(part, key), labels)
        return FileVariables(str(path), variables, remarks=_remarks(vars(file)))


def _opened(path: Path) -> Any:
    """Open it without a lock. The library would read a truncated file of version 3 as zeros."""
    from netCDF4 import Dataset

    with open(path, "rb") as file:
        if file.read(3) != b"CDF":
            return Dataset("mapped", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    scipy.io.netcdf_file(path).close()  # which refuses that
    return Dataset(path.resolve())


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for each in group.groups.values():
        yield from _groups(each)


def of_dataset(label: str, dataset: Any) -> FileVariables:
    """The variables of an xarray Dataset, which may itself be read lazily."""
    about = {name: each.attrs for name, each in dataset.variables.items()}
    variables = {}
    for name, array in dataset.variables.items():
        part = partial(_valid_part, array)
        labels = _labels(name, array.dims, about, name in dataset.coords)
        variables[str(name)] = _variable(array, part, part, labels)
    return FileVariables(label, variables, in_file=False, remarks=_remarks(dataset.attrs))


def _valid_part(array: Any, index: Any) -> np.ndarray:
    """When xarray opens a file, it unpacks the values, and leaves their valid range unused."""
    values, about, packing = array[index].values, array.attrs, array.encoding
    if not {"valid_range", "valid_min", "valid_max"} & about.keys():
        return values
    ends = about.get(
        "valid_range", [about.get("valid_min", -np.inf), about.get("valid_max", np.inf)]
    )
    scale, slack = (
        packing.get("scale_factor", 1),
        np.array([-0.5, 0.5]) * ("scale_factor" in packing),
    )
    return np.ma.masked_outside(values, *(ends + slack) * scale + packing.get("add_offset", 0))


def _remarks(attributes: Mapping[Any, Any]) -> dict[str, str]:
    return {str(key): value for key, value in attributes.items() if isinstance(value, str)}


def _labels(name: Any, dimensions: Any, about: Mapping[Any, Any], is_coordinate: bool) -> Any:
    """Dates of another calendar than ours get a unit that cannot be converted."""
    unit, calendar = str(about[name].get("units", "")), str(about[name].get("calendar", "standard"))
    is_ours = calendar.lower().endswith(("standard", "gregorian"))
    return {
        "dimensions": tuple(map(str, dimensions)),
        "is_coordinate": is_coordinate
        or any(name == each.get("bounds") for each in about.values()),
        "unit": " ".join(unit.split()) + ("" if is_ours else f", {calendar}"),
    }


def _variable(
    array: Any, now: Callable[[Any], Any], later: Callable[[Any], Any], labels: Any
) -> Variable:
    shape = array.shape
    labels |= {"unit": "s"} if np.dtype(array.dtype).kind == "m" else {}
    if math.prod(shape) <= SMALL or np.dtype(array.dtype).kind not in "biuf":
        values = _plain(now(...))
        return Variable.of(values, **labels | {"dimensions": labels["dimensions"][: values.ndim]})

    def slab(dimension: int, start: int, stop: int) -> np.ndarray:
        """Unpacking makes copies, so it is done a little at a time."""
        rest = np.delete(shape, dimension).tolist()
        require_memory(
            8.0 * (stop - start) * math.prod(rest), SERIAL, "the array", "Give a part of it."
        )
        block = np.empty([stop - start, *rest])
        step = max(1, 2**22 // math.prod(rest))
        for first in range(0, len(block), step):
            rows = slice(start + first, min(start + first + step, stop))
            part = _plain(later((*[slice(None)] * dimension, rows)))
            block[first : first + step] = np.moveaxis(part, dimension, 0)
        return block

    dtype = _plain(now((slice(1),) * len(shape))).dtype
    return Variable(shape, dtype, partial(slab, 0, 0, shape[0]), slab, **labels)


def _plain(values: Any) -> np.ndarray:
    """Numbers, with NaN where they are masked, or text. A duration becomes seconds."""
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        return values.astype(values.dtype if values.dtype.kind == "f" else float).filled(np.nan)
    values = np.asarray(values)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto")
    if values.dtype == "S1" and values.ndim:  # the letters of each text
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    if values.dtype.kind == "S":
        return np.asarray(np.char.decode(values, "utf-8", "replace"))
    return values if values.dtype.kind in "biufc" else np.array(values.tolist(), str)
