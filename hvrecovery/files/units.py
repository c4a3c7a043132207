"""Compare the units of two labels, and convert from one to the other through Pint."""

import itertools
import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .dates import DAYS, date_readings
from .names import matched, unit_in, without_unit

#: Names, each with the unit that its file states apart from it, or "".
Units = Mapping[str, str]

_DIFFERENCE = re.compile(  # of temperatures, to which no zero point is added
    r"^d_?T|[Δ∆]|(?i:delta|diff|rise|drop|change|increase|anomal|excess|range|ampl|(?:super|sub)(?:heat|cool))"
)
_FACTOR = r"(?:[^\W\d]|[°%])+(?:(?:\^|\*\*)?-?\d)?"
_PRODUCT = re.compile(rf"(?:1|{_FACTOR})(?:[ */.·]+\(?{_FACTOR}\)?){{0,8}}")


class Conversion(NamedTuple):
    """A value x in one unit is `scale` x + `shift` in another."""

    scale: float = 1.0
    shift: float = 0.0

    def __call__(self, values: Any, markers: Sequence[float] = ()) -> Any:
        """The `markers` of missing values stay as they are."""
        if self == (1, 0):
            return values
        is_marker = np.isclose(np.asarray(values)[..., None], markers, 1e-6, 0).any(axis=-1)
        return np.where(is_marker, values, self.scale * values + self.shift)


def conversion(name: str, other: str, units: tuple[str, str] = ("", "")) -> Conversion:
    """Return that from the unit of one name to the other's. If either has none, nothing changes.

    The `units` are those that stand apart from the names.
    """
    unit, target = units[0] or unit_in(name), units[1] or unit_in(other)
    if not unit or not target or unit == target:
        return Conversion()
    found = _between(unit, target)
    if unit.casefold() == target.casefold():  # MV may be mV in capitals, so that is not converted
        found = Conversion() if found in (None, (1, 0)) else None
    elif found is None:
        found = _between(*(each.lower() if each.isupper() else each for each in (unit, target)))
    if found is None:
        raise InputError(
            f"{name!r} is in {unit!r}, which cannot be converted to the {target!r} of {other!r}. "
            "Give both the same unit."
        )
    is_difference = _DIFFERENCE.search(without_unit(name)) and " since " not in unit
    return Conversion(found.scale) if is_difference else found


def is_unit(text: str) -> bool:
    return bool(text) and _between(text, text) is not None


def refuse_mixed_units(label: str, *texts: Mapping[str, Any]) -> None:
    """Refuse a column `unit` by which results are in other units here than there.

    Of one table, its rows are compared; and of two, the tables.
    """
    for name in (name for name in texts[0] if name.casefold() in ("unit", "units")):
        own, *others = (set(map(str, each.get(name, ()))) for each in texts)
        for pair in itertools.product(
            sorted(own)[:20], sorted(others[0] - own if others else own)[:20]
        ):
            if pair[0] != pair[1] and _between(*pair) not in (None, (1, 0)):
                raise InputError(
                    f"{label} has {pair[1]!r} in its column {name}, where other runs have "
                    f"{pair[0]!r}. Give all runs the same unit, or put it in the header."
                )


def renamings(own: Units, known: Units) -> dict[str, str]:
    """Return the known name of each of its own that has another spelling, or another unit."""
    names = list(own)
    pairs = zip(known, matched(list(known), names), strict=True)
    found = {names[j]: name for name, j in pairs if j is not None}
    # Where the known name has no unit, those of several others could differ unseen.
    found = {
        old: new for old, new in found.items() if known[new] or unit_in(new) or not unit_in(old)
    }
    return {old: new for old, new in found.items() if old != new or own[old] != known[new]}


@lru_cache(maxsize=256)
def _between(unit: str, target: str) -> Conversion | None:
    """Hz is not rad/s, though Pint takes it so. Nor is a decibel converted, which is not linear."""
    (unit, _, origin), (target, _, other_origin) = (
        unit.partition(" since "),
        target.partition(" since "),
    )
    try:
        values = _registry().Quantity(np.arange(3.0), _parsed(unit))
        converted = values.to(_parsed(target))
        is_alike = values.to_root_units().units == converted.to_root_units().units
        shift, one, two = converted.magnitude.tolist()
        scale = float(f"{one - shift:.14g}")
        if origin and other_origin:
            ((start,),), ((other_start,),) = date_readings([origin]), date_readings([other_origin])
            shift = (start - other_start) * conversion("", "", (DAYS.split()[0], target)).scale
    except Exception:  # Pint has many kinds for a unit that it does not know
        return None
    return (
        Conversion(scale, shift)
        if is_alike and np.isclose(two, 2 * one - converted.magnitude[0])
        else None
    )


def _parsed(unit: str) -> Any:
    if (unit != "-" and not _PRODUCT.fullmatch(unit)) or "Mm" in unit:  # Mm3 is seldom (10⁶ m)³
        raise ValueError(unit)
    unit = re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", unit.replace(".", "*"))  # m3 s-1
    return _registry().parse_units(
        "" if unit in ("-", "1") else re.sub(r"deg (?=[CF])", "deg", unit)
    )


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
