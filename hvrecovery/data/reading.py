"""What the user has said about a study's files, and the account of what was made of them."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from ..files.binary import reading as naming
from ..files.contents import contents_of, is_path, split_name
from ..files.tables.table import Table, table_in_terms_of
from ..files.times import Time
from ..files.units import Units
from ..files.variables import FileVariables


@dataclass(frozen=True, eq=False)
class Reading:
    """The options of `fit` that bear on reading. Without `axes`, they are recognised.

    A test set is read in the spellings and units that are `known` from the fitted runs.
    """

    columns: Sequence[str] = ()
    outputs: Sequence[str] = ()
    ids: Sequence[str] = ()
    axes: Sequence[str] | None = None
    axis_values: Mapping[str, Any] = field(default_factory=dict)
    time: Time | None = None
    interpolate: bool = False
    transpose: bool = False
    markers: Sequence[float] = ()
    labelled: Sequence[str] = ()  # inputs whose values are text
    words: Sequence[str] = ()  # that mark a missing value
    check: bool = True
    known: Units = field(default_factory=dict)

    def open(
        self, given: Any, label: str, stack: ExitStack | None = None
    ) -> Table | FileVariables | None:
        ids = [*self.ids, *self.labelled]
        contents = contents_of(given, label, ids=ids, missing=self.words, stack=stack)
        if not (contents and self.known):
            return contents
        with naming(label):
            if isinstance(contents, Table):
                return table_in_terms_of(contents, self.known, self.markers)
            return contents.in_terms_of(self.known, self.markers)


@dataclass(eq=False)
class Account:
    """What the readers used and left out, by file. It grows as the runs' files are read."""

    offered: dict[str, dict[str, None]] = field(default_factory=dict)
    used: set[tuple[str, str]] = field(default_factory=set)
    cautions: dict[str, str] = field(default_factory=dict)  # by a key that says what each is about

    def offer(self, place: str, names: Iterable[str]) -> None:
        self.offered.setdefault(place, {}).update(dict.fromkeys(names))

    def use(self, place: str, names: Iterable[str]) -> None:
        self.used.update((place, name) for name in names)

    def warn(self, texts: Iterable[str], about: str | None = None) -> None:
        for text in texts:
            self.cautions.setdefault(about or text, text)

    def offer_all(self, place: str, contents: Table | FileVariables) -> None:
        if isinstance(contents, Table):
            self.offer(place, [*column_names(contents), *contents.text, *contents.skipped])
            return
        self.offer(place, [*contents.by_name, *contents.skipped])
        self.warn_of_reader(contents.cautions)

    def warn_of_reader(self, texts: Iterable[str]) -> None:
        """What a reader says of each run's file is said once."""
        for text in texts:
            self.warn([text], about=text.partition(" says: ")[2])

    def use_paths(self, given: Iterable[Any]) -> None:
        """Enter the arrays that options name as FILE:NAME, alone or in a dict."""
        for each in given:
            if isinstance(each, Mapping):
                self.use_paths(each.values())
            elif is_path(each):
                file, name = split_name(each)
                self.use(str(file), [name or ""])

    def add(self, other: "Account") -> None:
        for place, names in other.offered.items():
            self.offer(place, names)
        self.used |= other.used
        self.cautions = other.cautions | self.cautions

    def left_out(self) -> dict[str, list[str]]:
        def is_used(place: str, name: str) -> bool:
            part = f"{split_name(place)[0]}:{name.removeprefix('the sheet ')}"  # read by itself
            return (place, name) in self.used or part in self.offered

        found = {
            place: [name for name in names if not is_used(place, name)]
            for place, names in self.offered.items()
        }
        return {place: names for place, names in found.items() if names}


def column_names(table: Table, columns: Iterable[int] | None = None) -> list[str]:
    """A name for each of some columns, or of all. One without a header has its number."""
    chosen = range(table.values.shape[1]) if columns is None else columns
    return [(table.names and table.names[j]) or f"column {table.columns[j]}" for j in chosen]
