"""Named arrays, as NetCDF, HDF5, NumPy, MATLAB and JSON files and xarray's datasets hold them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..wording import listed
from .units import Conversion, Units, conversion, renamings


@dataclass(frozen=True, eq=False)
class Variable:
    """An array that is read when it is asked for.

    `read()` gives all of it, and `slab(dimension, start, stop)` a new array of a part, with that
    dimension first. `dimensions` are the names of its dimensions, in the formats that have such.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]
    slab: Callable[[int, int, int], np.ndarray]
    dimensions: tuple[str, ...] | None = None
    is_coordinate: bool = False
    unit: str = ""

    @classmethod
    def of(cls, array: np.ndarray, **more: Any) -> "Variable":
        return cls.whole(array.shape, array.dtype, lambda: array, **more)

    @classmethod
    def whole(
        cls, shape: tuple[int, ...], dtype: Any, read: Callable[[], Any], **more: Any
    ) -> "Variable":
        """Make one that cannot be read in parts, and so is kept once one is asked for."""
        kept = cache(read)

        def slab(dimension: int, start: int, stop: int) -> np.ndarray:
            return np.moveaxis(kept(), dimension, 0)[start:stop].copy()

        return cls(shape, dtype, read, slab, **more)

    def converted(self, convert: Conversion, markers: Sequence[float]) -> "Variable":
        return replace(
            self,
            read=lambda: convert(self.read(), markers),
            slab=lambda *part: convert(self.slab(*part), markers),
        )

    @property
    def is_number(self) -> bool:
        return self.dtype.kind in "biufc"

    @property
    def length(self) -> int | None:
        """The size of a vector. MATLAB's are matrices with one row or column."""
        size = math.prod(self.shape)
        is_vector = len(self.shape) == 1 or (self.dimensions is None and size in self.shape)
        return size if is_vector else None


@dataclass(frozen=True, eq=False)
class FileVariables:
    """The arrays of one file. `chosen` is the one that its :NAME picks, or its only one.

    `skipped` names what else it holds, and `cautions` has its reader's warnings. `remarks` are
    single texts, such as a status.
    """

    label: str
    by_name: Mapping[str, Variable]
    chosen: str | None = None
    skipped: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    in_file: bool = True
    remarks: Mapping[str, str] = field(default_factory=dict)

    @property
    def units(self) -> dict[str, str]:
        return {name: each.unit for name, each in self.by_name.items()}

    def in_terms_of(self, known: Units, markers: Sequence[float] = ()) -> "FileVariables":
        """Return them with the spellings and in the units of the known names that they have."""
        new = renamings(self.units, known)
        found = {}
        for name, each in self.by_name.items():
            if name in new:
                unit = known[new[name]]
                convert = conversion(name, new[name], (each.unit, unit))
                each = replace(each.converted(convert, markers), unit=unit)
            dimensions = each.dimensions and tuple(new.get(key, key) for key in each.dimensions)
            found[new.get(name, name)] = replace(each, dimensions=dimensions)
        return replace(self, by_name=found, chosen=new.get(self.chosen or "", self.chosen))

    def find(self, name: str) -> str | None:
        """The full name of a variable, which may be given without its groups."""
        name = name.lstrip("/")
        if name in self.by_name:
            return name
        found = [key for key in self.by_name if leaf(key) == name]
        return found[0] if len(found) == 1 else None

    def require(self, name: str) -> str:
        found = self.find(name)
        if found is None or not self.by_name[found].is_number:
            known = listed([key for key, each in self.by_name.items() if each.is_number], 30)
            raise InputError(f"{self.label} has no array {name!r}; it has {known or 'none'}.")
        return found

    @property
    def data(self) -> list[str]:
        """The names of the arrays of numbers that are no coordinates."""
        pairs = self.by_name.items()
        return [name for name, each in pairs if each.is_number and not each.is_coordinate]

    def dimension_of(self, vector: str, name: str, besides: int | None = None) -> int | None:
        """Return along which dimension of one variable another lies, if that is clear."""
        along, variable = self.by_name[vector], self.by_name[name]
        if along.length is None or vector == name:
            return None
        if along.dimensions and variable.dimensions is not None:
            found = [k for k, each in enumerate(variable.dimensions) if each in along.dimensions]
        else:
            found = [k for k, size in enumerate(variable.shape) if size == along.length]
        found = [k for k in found if k != besides]
        return found[0] if len(found) == 1 else None


def leaf(name: str) -> str:
    """A variable's name without its groups."""
    return name.rpartition("/")[2]
