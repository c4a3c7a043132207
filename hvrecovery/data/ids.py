"""Find the columns that hold the runs' ids, among the points and among the results."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..errors import InputError
from ..files.frames import as_label
from ..files.names import is_id
from ..files.tables.row_order import unpadded
from ..files.tables.table import Table

LEAST_RUNS = 5  # among fewer, any whole numbers may look like ids


class IdEvidence(IntEnum):
    """Why a column may hold ids, the best reason first."""

    SAID = 0
    INDEX = 1
    NAME = 2
    VALUES = 3
    ROW_NUMBERS = 4  # an index without a name that counts from 0, as every new frame has


@dataclass(frozen=True, eq=False)
class Ids:
    """A column that may tell the runs apart."""

    name: str
    values: tuple[str, ...]
    evidence: IdEvidence
    is_index: bool = False
    in_file: bool = True

    @property
    def are_distinct(self) -> bool:
        return len(set(self.values)) == len(self.values)

    @property
    def only_count(self) -> bool:
        """Whether they say no more than the order of their rows does."""
        rows = range(len(self.values))
        return any(self.values == tuple(str(start + k) for k in rows) for start in (0, 1))

    @property
    def are_a_count(self) -> bool:
        """Whether they are the numbers from 0 or 1 on, in any order, and perhaps repeated."""
        numbers = sorted({int(each[:18]) if each.isdecimal() else -1 for each in self.values})
        return numbers[0] in (0, 1) and numbers[-1] - numbers[0] + 1 == len(numbers) >= LEAST_RUNS


def id_columns(table: Table | None, said: Sequence[str], taken: Collection[str]) -> list[Ids]:
    """The columns that may hold ids, other than those `taken` for something else.

    If some were `said` to, it is the first of those that the table has.
    """
    if table is None or not len(table.values):
        return []
    found = []
    if table.index is not None:
        counts = table.index == tuple(map(str, range(len(table.index))))
        is_plain = counts and table.index_name.lower() in ("", "unnamed: 0", "index")
        evidence = IdEvidence.ROW_NUMBERS if is_plain else IdEvidence.INDEX
        evidence = IdEvidence.SAID if table.index_name in said else evidence
        found.append(Ids(table.index_name, table.index, evidence, True, table.in_file))
    columns = dict(table.text)
    with np.errstate(invalid="ignore"):
        maybe = np.flatnonzero(table.values[0].real % 1 == 0).tolist() if table.names else []
        for j in [*maybe, *(j for j, name in enumerate(table.names or ()) if name in said)]:
            name = table.names[j] if table.names else ""
            values = table.values[:, j].real
            if name in said or ((values % 1 == 0).all() and np.ptp(1.0 * values) > 0):
                columns[name] = tuple(map(as_label, values))
    for name, cells in columns.items():
        evidence = IdEvidence.NAME if is_id(name) else IdEvidence.VALUES
        if name in said or name not in taken:
            found.append(
                Ids(
                    name, cells, IdEvidence.SAID if name in said else evidence, False, table.in_file
                )
            )
    named = [each for name in said for each in found if each.name == name]
    return named[:1] or found


def choose(ours: list[Ids], theirs: list[Ids]) -> tuple[Ids | None, Ids | None]:
    """The points' ids and the results', if the two sides have columns that go together."""
    ranked = [(rank, a, b) for a in ours for b in theirs if (rank := _rank(a, b)) is not None]
    if not ranked:
        return None, None
    best = min(rank for rank, _, _ in ranked)
    (a, b), *others = [(a, b) for rank, a, b in ranked if rank == best]
    for other_a, other_b in others:
        if point_rows(other_a, other_b) != point_rows(a, b):
            raise InputError(
                f"the runs may be matched by {a.name!r} or by {other_a.name!r}, and the two "
                "disagree. Name the ids with --id."
            )
    return a, b


def _rank(ours: Ids, theirs: Ids) -> tuple[int, ...] | None:
    """The lower, the surer it is that two columns hold the same ids."""
    evidence = ours.evidence, theirs.evidence
    rows = point_rows(ours, theirs)
    share = len(set(rows) - {None}) / min(len(set(theirs.values)), len(ours.values))
    same_name = (
        ours.name.casefold() == theirs.name.casefold() != ""
        and IdEvidence.ROW_NUMBERS not in evidence
    )
    are_indices = ours.is_index and theirs.is_index
    if evidence == (IdEvidence.SAID, IdEvidence.SAID):
        return (0,)
    if not ours.are_distinct:
        return (5,) if are_indices else None
    if same_name and share > 0.5:
        return 1, *evidence
    if theirs.evidence is IdEvidence.ROW_NUMBERS:  # which a new frame has, whatever its rows are
        return (5,) if ours.is_index and theirs.in_file >= ours.in_file else None
    if ours.evidence is IdEvidence.ROW_NUMBERS and not theirs.is_index:
        return (4,) if theirs.evidence <= IdEvidence.NAME and theirs.are_a_count else None
    if theirs.evidence is IdEvidence.VALUES:
        is_sure = (
            share > 0.5 and None not in rows and theirs.are_distinct and len(rows) >= LEAST_RUNS
        )
        return (3, *evidence) if is_sure else None
    if share > 0.5 and (ours.evidence is not IdEvidence.VALUES or share > 0.9):
        return 2, -round(10 * share), *evidence
    return (5,) if are_indices else None


def point_rows(ours: Ids, theirs: Ids) -> list[int | None]:
    """The point of each result."""
    key = key_for(ours.values, theirs.values)
    rows = {key(each): row for row, each in enumerate(ours.values)}
    return [rows.get(key(each)) for each in theirs.values]


def key_for(ours: Sequence[str] | None, theirs: Sequence[str]) -> Callable[[str], str]:
    """Ids that do not match as text match by the one number in them, so run_007 is 7.

    Case counts only where it tells two ids apart.
    """
    spell = (
        str.casefold
        if all(len({*map(str.casefold, each)}) == len({*each}) for each in (ours or (), theirs))
        else str
    )
    by_number = (
        ours is None
        or not {*map(spell, ours)} & {*map(spell, theirs)}
        or all(map(str.isdecimal, ours))
    )

    def key(text: str) -> str:
        numbers = re.findall(r"\d+", text)
        return unpadded(numbers[0]) if by_number and len(numbers) == 1 else spell(text)

    return key


def own_ids(candidates: list[Ids]) -> Ids | None:
    """The ids of a table that has no partner to confirm them."""
    sure = [
        each
        for each in candidates
        if each.is_index
        or each.evidence is IdEvidence.SAID
        or (
            each.evidence is IdEvidence.NAME
            and (each.are_a_count or not each.values[0].isdecimal())
        )
        or (each.are_a_count and each.are_distinct and each.in_file)
    ]
    return min(sure, key=lambda each: each.evidence, default=None)
