"""The pieces of a report that the terminal and the page both show, and their form as text."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias, runtime_checkable

from ..errors import InputError
from ..wording import aligned

WIDTH = 100


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str

    def lines(self) -> list[str]:
        return textwrap.wrap(self.text, WIDTH)


@dataclass(frozen=True)
class Facts:
    """Labels with their texts. In a terminal they follow the block before without a gap."""

    kind: ClassVar[str] = "facts"
    rows: Sequence[tuple[str, str]]

    def lines(self) -> list[str]:
        return [f"  {label:<20} {text}".rstrip() for label, text in self.rows]


@dataclass(frozen=True)
class Grid:
    """A table, whose first row is its heading."""

    kind: ClassVar[str] = "grid"
    rows: Sequence[Sequence[str]]

    def lines(self) -> list[str]:
        return aligned(self.rows)


Block: TypeAlias = Paragraph | Facts | Grid


def as_lines(blocks: Iterable[Block], warnings: Iterable[str] = ()) -> list[str]:
    """Lay out blocks and warnings for a terminal, with gaps around tables and before warnings."""
    lines: list[str] = []
    last = ""
    for block in blocks:
        lines += [""] * (bool(last) and Grid.kind in (last, block.kind)) + block.lines()
        last = block.kind
    for warning in warnings:
        lines.append("")
        for line in f"Warning: {warning}".splitlines():  # an indented command is left whole
            lines += [line] if line.startswith(" ") else textwrap.wrap(line, WIDTH)
    return lines


@dataclass(frozen=True, eq=False)
class Chapter:
    """What the page says of one question beside the run, such as a risk or a calibration.

    `subject` tells it from others of its `kind`. `answer` and `trust` join those of the run at the
    top of the page. `pictures` are PNG files by their captions.
    """

    kind: str
    subject: str
    title: str
    answer: str
    trust: Sequence[Block]
    blocks: Sequence[Block]
    pictures: dict[str, bytes]
    summary: dict[str, Any]
    uses_readings: bool


@runtime_checkable
class HasChapter(Protocol):
    def chapter(self) -> Chapter: ...


def chapters_of(results: Sequence[Any]) -> Callable[[], list[Chapter]]:
    """Refuse now what a page cannot add. One rank calls what is returned, which draws them."""
    if not all(isinstance(each, HasChapter) for each in results):
        raise InputError("a report can add results of hv.probability and of hv.calibrate.")
    return lambda: [each.chapter() for each in results]
