"""Warnings as lines of a report."""

import textwrap
from collections.abc import Iterable


def warning_lines(cautions: Iterable[str]) -> list[str]:
    """Each after an empty line. An indented line, such as a command to copy, is left whole."""
    lines = []
    for caution in cautions:
        lines.append("")
        for line in f"Warning: {caution}".splitlines():
            lines += [line] if line.startswith(" ") else textwrap.wrap(line, 100)
    return lines
