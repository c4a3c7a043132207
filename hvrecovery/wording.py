"""Pieces of messages."""

import math
from collections.abc import Sequence


def listed(items: Sequence[object], most: int = 12, between: str = ", ") -> str:
    """The first items with commas, and how many more there are."""
    text = between.join(map(str, items[:most]))
    if len(items) > most:
        text += f" and {len(items) - most} more"
    return text


def counted(count: int, noun: str) -> str:
    """Count something, as in "1 rank" and "1,024 ranks"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def percent(share: float) -> str:
    """Write a share with two significant digits, as in 0.13% and 240%."""
    if share > 100:
        return "over 10,000%"
    return f"{float(f'{100 * share:.2g}'):g}%"


def error_percent(share: float) -> str:
    """Write an error, whose digits are of no use if it is tiny."""
    return percent(share) if share > 1e-5 else "under 0.001%"


def with_digits(value: float, std: float) -> str:
    """Write a value with the digits that a standard deviation makes meaningful."""
    if abs(value) < 1e-3 * std or not value:
        return "0"
    digits = 3 + math.floor(math.log10(abs(value) / std)) if 0 < std < math.inf else 4
    return rounded(value, min(max(digits, 2), 12))


def rounded(value: float, digits: int) -> str:
    """Round a value to that many significant digits, with an exponent only if it is very large or
    small.
    """
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The indented lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
