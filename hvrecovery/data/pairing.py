"""Which result belongs to which point: by their ids, or by position if one side has none."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..files.names import matched
from ..files.tables.table import Table
from ..files.units import conversion
from ..types import Indices
from ..wording import listed
from .ids import IdEvidence, Ids, choose, id_columns, key_for, own_ids, point_rows
from .layout import OutputLayout
from .points import Points
from .reading import Account, Reading, column_names


@dataclass(frozen=True, eq=False)
class Pairing:
    """Result `order[i]` belongs to the point `found[i]`. `absent` has the other points' ids."""

    found: Indices
    order: Indices
    ours: Ids | None = None
    theirs: Ids | None = None
    absent: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    by_id: bool = True


@dataclass(frozen=True, eq=False)
class PairedPoints:
    """The points that results are to be paired with. Large files stay open on the `stack`.

    The results of a test set are put in the layouts that they are `like`.
    """

    points: Points
    reading: Reading
    account: Account
    stack: ExitStack
    like: Mapping[str, OutputLayout] = field(default_factory=dict)

    @cached_property
    def ids(self) -> list[Ids]:
        """The points' columns that may hold ids."""
        return id_columns(self.points.table, self.reading.ids, self.points.names or ())

    def ids_with(self, candidates: list[Ids]) -> tuple[Ids | None, Ids | None]:
        """Return the points' ids and the results'. If both name their runs, those count."""
        ours, theirs = choose(self.ids, candidates)
        if theirs is None and (theirs := own_ids(candidates)) and (own := own_ids(self.ids)):
            ours = None if own.only_count or theirs.only_count or not own.are_distinct else own
        return ours, theirs

    def pair_named(self, what: str, ids: Sequence[str], places: Sequence[str]) -> Pairing:
        """Pair results that their ids tell apart, as files or groups are."""
        theirs = Ids(what, tuple(ids), IdEvidence.INDEX, is_index=True)
        ours = choose(self.ids, [theirs])[0] or own_ids(self.ids)
        if ours and ours.evidence is IdEvidence.ROW_NUMBERS and not ours.in_file:
            ours = None
        return pair_by_id(self.points, ours, theirs, places)

    def pair_table(
        self,
        table: Table,
        ids: tuple[Ids | None, Ids | None],
        places: Sequence[str],
        inputs: list[str],
    ) -> Pairing:
        """Pair the rows of a table, which lie at those `places`, and may repeat the `inputs`."""
        pairing = pair_rows(self.points, *ids, table.path, places)
        if _is_meant_in_order(self.points, table, pairing):
            caution = (
                f"The index of {table.path} is not in the order of the points', but its rows "
                "follow them only as they stand, and were paired so. Give both the same index."
            )
            pairing = by_place(len(places), len(places), None, caution)
        self.check_inputs(table, inputs, pairing)
        return pairing

    def _input_columns(self, table: Table) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return the columns that are named like inputs: the points' values, and their own."""
        own, names = self.points.table, table.names or ()
        wanted = [name for name in self.points.names or () if not name.isdecimal()]
        found = {}
        for name, j in zip(wanted, matched(wanted, names), strict=True):
            with suppress(InputError):  # in an unlike unit, it is another quantity
                if own and j is not None:
                    units = table.units.get(names[j], ""), own.units.get(name, "")
                    convert = conversion(names[j], name, units)
                    found[names[j]] = own.select([name])[:, 0], convert(table.values[:, j])
        return found

    def repeated_inputs(self, table: Table) -> list[str]:
        """Return the columns that repeat all inputs. In another spelling, their values must."""
        points = self.points
        if points.table and points.contents is table:
            return column_names(points.table, points.columns)
        found = self._input_columns(table)
        are_all = len(found) == points.values.shape[1]
        is_sure = list(found) == points.names or all(_are_near(*pair) for pair in found.values())
        return list(found) if are_all and is_sure else []

    def check_inputs(self, table: Table, inputs: list[str], pairing: Pairing) -> None:
        """Refuse results that repeat inputs, with other values than their own points have."""
        found = self._input_columns(table) if table is not self.points.contents else {}
        for name, (ours, theirs) in found.items():
            is_input = name in inputs or _are_near(ours, theirs)
            ours, theirs = ours[pairing.found], theirs[pairing.order]
            if (
                is_input
                and len(theirs) == len(ours)
                and np.ptp(theirs - ours) > 1e-3 * np.ptp(ours)
            ):
                raise InputError(
                    f"the columns {name!r} of {self.points.label} and {table.path} differ."
                )


def _are_near(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether each of their values is about one of ours, far closer than chance has it."""
    ours = np.unique(ours)
    nearest = ours[np.searchsorted((ours[1:] + ours[:-1]) / 2, theirs)]
    return bool((np.abs(nearest - theirs) <= 0.01 * np.ptp(ours) / len(ours)).all())


def _is_meant_in_order(points: Points, table: Table, pairing: Pairing) -> bool:
    """Whether a frame with the index that every new one gets was made from shuffled points.

    That is so if a linear fit explains it in that order, and by no means in that of the index.
    """
    count, dimension = points.values.shape
    is_new = (
        pairing.theirs and pairing.theirs.evidence is IdEvidence.ROW_NUMBERS and not table.in_file
    )
    if (
        not is_new
        or len(pairing.order) != count
        or len(table.values) != count
        or count < dimension + 8
    ):
        return False
    values = table.values[:, np.isfinite(table.values).all(axis=0)].real.astype(float)
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
    plane = np.linalg.qr(points.values - points.values.mean(axis=0))[0]
    in_order, by_index = (
        np.sum((v - plane @ (plane.T @ v)) ** 2) for v in (values, values[pairing.order])
    )
    return bool(in_order < by_index / 2 and by_index > np.sum(values**2) / 4)


def by_place(count: int, results: int, theirs: Ids | None = None, *cautions: str) -> Pairing:
    return Pairing(np.arange(count), np.arange(results), None, theirs, [], list(cautions), False)


def pair_rows(
    points: Points, ours: Ids | None, theirs: Ids | None, label: str, places: Sequence[str]
) -> Pairing:
    """Pair the rows of a table or an array, which lie at those `places` of `label`."""
    count = len(points.values)
    if theirs is None:
        return by_place(count, len(places))
    if ours is None:
        if theirs.in_file and theirs.are_a_count and len(places) == count:
            _refuse_shuffled(points, theirs, label, places)
        return by_place(count, len(places), theirs)
    if ours.values == theirs.values:
        return Pairing(np.arange(count), np.arange(count), ours, theirs)
    in_memory = not (ours.in_file and theirs.in_file)
    if in_memory and IdEvidence.ROW_NUMBERS in (ours.evidence, theirs.evidence):
        has_repeats = not (ours.are_distinct and theirs.are_distinct)  # as after pandas.concat
        if has_repeats or set(point_rows(ours, theirs)) == {None}:
            return by_place(count, len(places), theirs)
    counts = ours.evidence is IdEvidence.ROW_NUMBERS and not theirs.is_index
    return pair_by_id(points, None if counts else ours, theirs, places)


def _refuse_shuffled(points: Points, theirs: Ids, label: str, places: Sequence[str]) -> None:
    numbers = np.array(theirs.values, int)
    due = numbers.min() + np.arange(len(numbers))
    if theirs.are_distinct and (numbers != due).any():
        row = int(np.argmax(numbers != due))
        place = places[row].removesuffix(f" of {label}")
        raise InputError(
            f"{label} goes row by row with {points.label}, but {place} is "
            f"labelled {theirs.values[row]!r}, where '{due[row]}' is due. Give the points a "
            f"column of ids, put the rows in the order {listed(due.tolist(), 5)}, or remove their "
            "labels if they are paired as they stand."
        )


def pair_by_id(points: Points, ours: Ids | None, theirs: Ids, places: Sequence[str]) -> Pairing:
    """The points that have a result, and which of the results each has."""
    labels = ours.values if ours else None
    key = key_for(labels, theirs.values)
    results: dict[str, int] = {}
    for k, each in enumerate(theirs.values):
        if (first := results.setdefault(key(each), k)) != k:
            raise InputError(f"{places[first]} and {places[k]} have the same id; keep one.")
    if labels is None:
        count = len(points.values)
        if ("0" in results) == (str(count) in results):
            raise InputError(
                f"the {count} points of {points.label} have no ids, and the results' ids "
                f"({listed(list(results), 5)}) do not tell whether its rows count from 0 or 1. "
                "Add a first column named id, or name the one that it has with --id."
            )
        labels = tuple(str(row + ("0" not in results)) for row in range(count))
    keys = list(map(key, labels))
    if twice := [each for each, count in Counter(keys).items() if count > 1]:
        raise InputError(f"{points.label} has the id {twice[0]} twice.")
    absent = [name for name, each in zip(labels, keys, strict=True) if each not in results]
    extra = [places[k] for k in sorted(results[each] for each in results.keys() - set(keys))]
    if extra and absent:
        remedy = "remove one side's ids" if theirs.in_file else "give plain arrays"
        raise InputError(
            f"the ids do not match: {points.label} has no point for {listed(extra, 5)}, and there "
            f"is no result for {listed(absent)}. Their ids are {listed(labels, 5)}, and those of "
            f"the results {listed(theirs.values, 5)}. Name the right columns with --id; or to pair "
            f"the rows in order, {remedy}."
        )
    found = np.array([row for row, each in enumerate(keys) if each in results])
    order = np.array([results[keys[row]] for row in found])
    cautions = [f"There is no point for {listed(extra, 5)}, which was not used."] if extra else []
    return Pairing(found, order, ours, theirs, absent, cautions)
