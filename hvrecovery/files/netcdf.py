"""NetCDF 3 and 4, and datasets in memory, through xarray, which unpacks and masks their values."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from .variables import Variable

SMALL = 2**18  # values; a variable with no more is read at once
NUMBERS_AS_THEY_ARE: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def read_netcdf(path: Path) -> dict[str, Variable]:
    """The variables of all groups. The file is opened anew for each part of a large one.

    That gives back the pages of version 3, which is mapped into memory.
    """
    variables = {}
    with _groups(path) as groups:
        for group, dataset in groups.items():
            for name, array in dataset.variables.items():
                key = f"{group}/{name}".lstrip("/")
                labels = _labels(dataset, name)
                if array.size <= SMALL:
                    variables[key] = Variable.of(_plain(array.values), **labels)
                else:
                    slab = partial(_slab, path, group, name)
                    whole = partial(slab, 0, 0, array.shape[0])
                    variables[key] = Variable(array.shape, array.dtype, whole, slab, **labels)
    return variables


def of_dataset(dataset: Any) -> dict[str, Variable]:
    """The variables of an xarray Dataset, which may itself be read lazily."""
    variables = {}
    for name, array in dataset.variables.items():
        labels = _labels(dataset, name)
        if array.size <= SMALL:
            variables[str(name)] = Variable.of(_plain(array.values), **labels)
        else:
            slab = partial(_part, array)
            whole = partial(slab, 0, 0, array.shape[0])
            variables[str(name)] = Variable(array.shape, array.dtype, whole, slab, **labels)
    return variables


@contextmanager
def _groups(path: Path) -> Iterator[dict[str, Any]]:
    import xarray

    with ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))  # which, unlike a path, takes no lock of HDF5
        if file.read(3) == b"CDF":
            groups = {"/": xarray.open_dataset(path, engine="scipy", **NUMBERS_AS_THEY_ARE)}
        else:
            file.seek(0)
            options = {"engine": "h5netcdf", "phony_dims": "sort", **NUMBERS_AS_THEY_ARE}
            groups = xarray.open_groups(file, **options)
        for dataset in groups.values():
            stack.callback(dataset.close)
        yield groups


def _labels(dataset: Any, name: Any) -> dict[str, Any]:
    dimensions = tuple(map(str, dataset.variables[name].dims))
    bounds = [each.attrs.get("bounds") for each in dataset.variables.values()]
    return {
        "dimensions": dimensions,
        "is_coordinate": name in dataset.coords or name in bounds,
        "units": " ".join(str(dataset.variables[name].attrs.get("units", "")).split()),
    }


def _slab(path: Path, group: str, name: str, dimension: int, start: int, stop: int) -> np.ndarray:
    with _groups(path) as groups:
        return _part(groups[group].variables[name], dimension, start, stop)


def _part(array: Any, dimension: int, start: int, stop: int) -> np.ndarray:
    """Unpacking makes copies, so it is done a little at a time."""
    shape = [stop - start, *np.delete(array.shape, dimension)]
    require_memory(8.0 * math.prod(shape), SERIAL, "the array", "Give a part of it.")
    block = np.empty(shape, np.result_type(array.dtype, float))
    step = max(1, 2**22 // math.prod(shape[1:]))
    for first in range(0, len(block), step):
        rows = slice(start + first, min(start + first + step, stop))
        part = array.isel({array.dims[dimension]: rows}).values
        block[first : first + step] = np.moveaxis(part, dimension, 0)
    return block


def _plain(values: np.ndarray) -> np.ndarray:
    """Numbers or text. A duration becomes seconds, and a date its ISO form."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto")
    if values.dtype.kind == "S":
        return np.char.decode(values, "utf-8", "replace")
    return values if values.dtype.kind in "biufc" else values.astype(str)
