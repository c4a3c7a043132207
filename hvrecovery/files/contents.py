"""Open a file or an object with its labels: as a `Table`, or as named `FileVariables`."""

import os
import warnings
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from .atomic import PathLike
from .binary import reading, refuse_name
from .formats import Format, format_of
from .frames import is_of, table_of
from .json_file import read_json
from .lazy_arrays import read_variables
from .netcdf import of_dataset, read_netcdf
from .tables.table import Table
from .tables.text import read_table
from .tables.workbook import read_workbook
from .variables import FileVariables


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def split_name(path: PathLike) -> tuple[Path, str | None]:
    """The file and the array's name in `file.npz:name`. A file's own name may hold a colon."""
    file, colon, name = str(path).rpartition(":")
    if colon and not os.path.exists(path) and os.path.exists(file):
        return Path(file), name
    return Path(path), None


def contents_of(
    given: Any,
    label: str,
    *,
    ids: Collection[str] = (),
    missing: Collection[str] = (),
    stack: ExitStack | None = None,
) -> Table | FileVariables | None:
    """None for a plain array in memory. `label` is what to call an object.

    In text, the columns named in `ids` are labels, and the words in `missing` stand for no value. A
    file that is read in parts stays open on the `stack`.
    """
    if is_of(given, "xarray", "DataArray"):
        key = "u" if given.name is None or given.name in given.coords else str(given.name)
        return replace(
            of_dataset(label, given.to_dataset(name=key).assign_attrs(given.attrs)), chosen=key
        )
    if is_of(given, "xarray", "Dataset"):
        return of_dataset(label, given)
    if not is_path(given):
        return table_of(label, given)
    file, name = split_name(given)
    with reading(file):
        kind = format_of(file)
        if kind in (Format.TEXT, Format.NPY, Format.MATRIX_MARKET):
            refuse_name(name)
    if kind is Format.TEXT:
        return read_table(file, ids=ids, missing=missing)
    with reading(file), readers_warnings(file) as cautions:
        if kind is Format.WORKBOOK:
            return read_workbook(file, name, ids, missing)
        if kind is Format.JSON:
            found = read_json(file, name, missing)
        elif kind is Format.NETCDF:
            found = read_netcdf(file)
        else:
            found = read_variables(file, kind, stack or ExitStack())
    if isinstance(found, Table):
        return found
    return replace(
        found, chosen=found.require(name) if name else found.chosen, cautions=tuple(cautions)
    )


@contextmanager
def readers_warnings(path: PathLike) -> Iterator[list[str]]:
    """A list that gets what a library warns of while it reads a file."""
    cautions: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield cautions
    for each in caught:
        is_about_code = issubclass(each.category, DeprecationWarning | FutureWarning)
        if issubclass(each.category, UserWarning | RuntimeWarning) and not is_about_code:
            cautions.append(said_by_reader(path, str(each.message)))


def said_by_reader(path: PathLike, text: str) -> str:
    return f"The reader of {path} says: {' '.join(text.split())[:300]}"
