"""What the readers of results are given, and what they return."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property

from .pairing import Ids, Pairing, id_columns
from .points import Points
from .reading import Account, Reading
from .snapshot_source import Source


@dataclass(frozen=True, eq=False)
class PairedPoints:
    """The points that results are to be paired with. Large files stay open on the `stack`.

    The results of a test set are put on the axes of the sources that they are `like`.
    """

    points: Points
    reading: Reading
    account: Account
    stack: ExitStack
    like: Mapping[str, Source] = field(default_factory=dict)

    @cached_property
    def ids(self) -> list[Ids]:
        """The points' columns that may hold ids."""
        return id_columns(self.points.table, self.reading.ids, self.points.names or ())


@dataclass(frozen=True, eq=False)
class Results:
    """Row i of every source belongs to the point `pairing.found[i]`.

    If it `is_aligned`, its runs have been put on their common axes, at the time that was asked for.
    """

    sources: dict[str, Source]
    pairing: Pairing
    is_aligned: bool = False
