"""Pieces of messages."""

from collections.abc import Sequence


def listed(items: Sequence[object], most: int = 12) -> str:
    """The first items with commas, and how many more there are."""
    text = ", ".join(map(str, items[:most]))
    if len(items) > most:
        text += f" and {len(items) - most} more"
    return text


def counted(count: int, noun: str) -> str:
    """As in "1 rank" and "1,024 ranks"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
