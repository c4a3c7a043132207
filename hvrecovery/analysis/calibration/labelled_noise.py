"""A noise that has labels or a unit of its own, put in the order and the unit of its readings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...data.run_fields import axes_of, is_labelled
from ...errors import InputError
from ...files.arrays import read_dense
from ...files.contents import contents_of, is_path
from ...files.dates import date_readings
from ...files.frames import as_label
from ...files.names import matched, without_unit
from ...files.tables.cells import number
from ...files.tables.table import Table
from ...files.units import conversion
from ...types import Array, Indices
from ...wording import listed
from ..places import THE_INDEX, columns_of, role_of
from .observations import Observations
from .reading_tables import noise_scale


class _Labelled(NamedTuple):
    """Numbers, or the rows of a covariance, with columns that label them."""

    values: Array
    labels: dict[str, np.ndarray]
    name: str
    unit: str = ""


def plain_noise(keyword: str, given: Any, observed: Observations, power: int) -> Any:
    """Return it without labels, or as it is if it has none. It is a standard deviation to that
    `power`. A dict by output or by value stays one, with the names that the readings have.
    """
    if not isinstance(given, Mapping):
        return _for_entries(keyword, given, observed, np.arange(len(observed.kept)), power)
    groups = observed.groups()
    places = matched(list(map(str, given)), list(groups))
    if None in places and not any(map(np.ndim, given.values())):
        labelled = _Labelled(
            np.array(list(given.values())), {THE_INDEX: np.array([*map(as_label, given)])}, keyword
        )
        return _in_order(keyword, labelled, observed, np.arange(len(observed.kept)), power)
    if unknown := [key for key, j in zip(given, places, strict=True) if j is None]:
        raise InputError(
            f"{keyword} has {unknown[0]!r}, but the readings are of {listed(list(groups))}."
        )
    names = [list(groups)[j] for j in places if j is not None]
    pairs = zip(names, given.values(), strict=True)
    return {k: _for_entries(keyword, v, observed, groups[k].ravel(), power) for k, v in pairs}


def _for_entries(
    keyword: str, given: Any, observed: Observations, entries: Indices, power: int
) -> Any:
    if not (is_path(given) or is_labelled(given)):
        return given
    contents = contents_of(given, keyword)
    if isinstance(contents, Table):
        found = _of_table(contents, power)
        rows = tuple(observed.places.get(THE_INDEX, ()))
        if (
            not found.labels
            and contents.index != rows
            and sorted(contents.index or ()) == sorted(rows) != []
        ):
            raise InputError(
                f"the readings have the index of {keyword} in another order. Give it their own "
                "index, or give a plain array in their order."
            )
    elif contents is None or not contents.chosen:
        return read_dense(given, finite=False)
    else:
        variable, key = contents.by_name[contents.chosen], contents.chosen
        axes = axes_of(
            contents, key, [k for k, each in contents.by_name.items() if each.is_coordinate]
        )
        values = variable.read()
        if power == 2 and values.shape == (len(entries),) * 2:
            labels = {axis.name: axis.values for axis in axes if axis.dimension == 0}
            others = [axis.values for axis in axes if axis.dimension == 1]
            values = _square(
                keyword, values, next(iter(labels.values()), None), next(iter(others), None)
            )
        else:
            labels = {axis.name: axis.spread(values.shape) for axis in axes}
            values = values.ravel() if labels else values
        found = _Labelled(values, labels, keyword, variable.unit)
    return _in_order(keyword, found, observed, entries, power)


def _of_table(table: Table, power: int) -> _Labelled:
    index = {}
    if table.index and (
        table.index_name or table.index != tuple(map(str, range(len(table.index))))
    ):
        index = {table.index_name or THE_INDEX: np.array(table.index)}
    names = table.names or ()
    if (len(table.values),) * 2 == table.values.shape and power == 2 and len(table.values) > 1:
        values = _square(table.path, table.values, next(iter(index.values()), None), names or None)
        return _Labelled(
            values, index or ({THE_INDEX: np.array(names)} if names else {}), table.path
        )
    own = [
        name for name in names if role_of(name) in ("noise", "value", "variance") or len(names) == 1
    ]
    if len(own) != 1:
        return _Labelled(table.values.squeeze(), index, table.path)
    labels = {key: cells for key, cells in columns_of(table).items() if key != own[0]} | index
    return _Labelled(table.select(own)[:, 0], labels, own[0], table.units.get(own[0], ""))


def _square(label: str, values: Array, rows: Any, columns: Any) -> Array:
    """Return a covariance with its columns in the order of its rows."""
    if rows is None or columns is None:
        return values
    ours, theirs = (_spelt(np.array(each)).tolist() for each in (rows, columns))
    if sorted(ours) != sorted(theirs):
        raise InputError(f"the rows and the columns of {label} have other names; name them alike.")
    return values if ours == theirs else values[:, [theirs.index(each) for each in ours]]


def _in_order(
    keyword: str, noise: _Labelled, observed: Observations, entries: Indices, power: int
) -> Array:
    """Labels that the readings have none to set beside are passed over."""
    units = observed.units[entries].tolist()
    factors = {
        unit: noise_scale(noise.name, noise.unit, unit) if power == 1 else 1.0
        for unit in set(units)
    }
    values = noise.values
    if (rows := _rows_for(keyword, noise.labels, observed, entries)) is not None:
        values = values[np.ix_(rows, rows)] if values.ndim == 2 == power else values[rows]
    if set(factors.values()) == {1}:
        return values
    if values.size not in (1, len(entries)):
        raise InputError(
            f"{keyword} has a unit of its own; give one number, or one for each reading."
        )
    return values.ravel() * [factors[unit] for unit in units]


def _rows_for(
    keyword: str, labels: Mapping[str, np.ndarray], observed: Observations, entries: Indices
) -> Indices | None:
    places = {key: cells[entries] for key, cells in observed.places.items()}
    ours, theirs = [], []
    for name, cells in labels.items():
        (j,) = matched([name], list(places))
        if j is not None and cells.dtype.kind == "f":
            cells = conversion(name, list(places)[j])(cells)
        spelt = _spelt(cells)
        candidates = [
            _spelt(each)
            for k, each in enumerate(places.values())
            if j in (k, None) or name == THE_INDEX
        ]
        fitting = [
            each for each in candidates if np.isin(each[observed.kept[entries]], spelt).all()
        ]
        if len({tuple(each) for each in fitting}) == 1:
            ours.append(fitting[0])
            theirs.append(spelt)
    rows = {key: row for row, key in enumerate(zip(*theirs, strict=True))}
    if not labels or (
        theirs and all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))
    ):
        return None
    found = np.array([rows.get(key, -1) for key in zip(*ours, strict=True)])
    if theirs and len(rows) == len(theirs[0]) and (found >= 0)[observed.kept[entries]].all():
        return found
    if not theirs and all(len(set(cells.tolist())) == 1 for cells in places.values()):
        return None
    name, cells = next(iter(labels.items()))
    raise InputError(
        f"{keyword} is labelled by {name} ({listed([*map(as_label, cells)], 5)}), which does "
        f"not tell one row for each reading. Those have {listed(list(places))}. Label both alike, "
        "or give a plain array in the readings' order."
    )


def _spelt(cells: np.ndarray) -> np.ndarray:
    """Return labels in one spelling for each number, date or name."""
    numbers = [number(str(each)) for each in cells.tolist()]
    texts = np.array(
        [
            f"{x:.12g}" if isinstance(x, float) else str(cell)
            for x, cell in zip(numbers, cells, strict=True)
        ]
    )
    if len(days := date_readings(texts)) == 1:
        return np.rint(days[0] * 864e5).astype(str)
    return np.array([without_unit(each).casefold() for each in texts.tolist()])
