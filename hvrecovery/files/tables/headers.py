"""Which lines of a text table are comments, titles, the header and its units, and which data."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from ...errors import InputError
from ..dates import is_date
from .cells import SEPARATORS, Row, is_number, is_word, split

LONGEST_RECORD = 1000  # lines
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|!|//)+")  # but not a spreadsheet's #DIV/0!
EMPTY = re.compile(r'[\s,;|"]*')
INDEX_NAME = re.compile(
    r"|#|unnamed: 0|index|idx|no\.?|nr\.?|(?:(?:eval|run|sample|case|row)[ _]?)?id"
    r"|run|row|sample|case|experiment|sensor|candidate",
    re.IGNORECASE,
)
DAMAGED = re.compile(  # what programs and people write in the place of a number
    r"[<>≤≥~≈] ?[-+]?[\d.,][-+\d.,e]*|[-+]?[\d.,]+[*?]+|\*{2,}|[-+]?(?:1\.#\w+|nan\(\w*\))"
    r"|error|fail(?:ed|ure)?|crash(?:ed)?|diverged|aborted|timeout",
    re.IGNORECASE,
)
_SYMBOL = (
    r"(?:[GMkhdcmuµμn]?(?:m|g|s|A|K|mol|Hz|N|Pa|J|W|Wh|V|S|T|[lL]|Ω|Ohm|bar|rad|eV|t)"
    r"|(?:°|deg ?)?[CF]|deg|°|%|1|min|h|hr|d|days?|a|yr|years?|sec"
    r"|ft|in|lbf?|psi|atm|pp[mb]|rpm|dB)"
    r"(?:\^?-?[1-4]|[⁻¹²³⁴]{1,2})?"
)
UNIT = re.compile(
    rf"|-+|[\[(](?:[-1].|(?![-+\d.,]+.$).*)|[Uu]nits?:?|{_SYMBOL}(?:[/*·. ]\(?{_SYMBOL}\)?){{0,5}}"
)


def content_rows(text: str) -> tuple[list[Row], list[Row], str | None]:
    """The lines with content, the comments, and the separator that a `sep=;` line declares."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    rows: list[Row] = []
    comments = []
    declared = None
    is_one_column = not re.search(r"[,;\t|]", text)  # in which pandas writes "" for a missing value
    for count, line in _records(text.split("\n")):
        if mark := COMMENT.match(line):
            comments.append((count, line[mark.end() :].lstrip(" ")))
        elif not rows and (hint := re.fullmatch(r'"?sep=(.)"?[,; ]*', line)):
            declared = hint[1]
        elif not EMPTY.fullmatch(line) or (is_one_column and line == '""'):
            rows.append((count, _without_comment(line)))
    return rows, comments, declared


def _records(lines: list[str]) -> Iterator[Row]:
    """The numbered lines. Those that a quoted cell spans are joined."""
    start = 0
    while start < len(lines):
        length = 1
        if lines[start].count('"') % 2 and not COMMENT.match(lines[start]):
            ahead = lines[start : start + LONGEST_RECORD]
            length = max(_record_length(ahead, separator or " ") for separator in SEPARATORS)
        yield start + 1, "\n".join(lines[start : start + length])
        start += length


def _record_length(lines: list[str], separator: str) -> int:
    """How many of the lines make up the first CSV record; 1 if its quotes never close."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except csv.Error:
        return 1
    return reader.line_num


def _without_comment(line: str) -> str:
    """A comment may end a line. But a quoted cell, or a name before further ones, keeps its #."""
    kept, _, rest = line.partition(" # ")
    names_follow = re.search(r"[,;\t|]\S", rest) and not re.match(r"\s*[-+.\d]", kept)
    return line if '"' in line or names_follow else kept


def may_be_decimal_commas(rows: list[Row], comments: list[Row]) -> bool:
    """Whether lines such as `1,5` are one number each. Refuse if nothing tells."""
    start = next((i for i, (_, line) in enumerate(rows) if re.match(r"\s*[+-]?\d", line)), 0)
    body = rows[start:]
    if not all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eEdD][+-]?\d+)?)?\s*", line) for _, line in body):
        return False
    if start:
        return len(split(rows[start - 1][1], ",")) == 1
    if any(count == body[0][0] - 1 and line.count(",") == 1 for count, line in comments):
        return False
    if any(re.search(r",0\d|-0,", line) for _, line in body):
        return True
    count, line = next(row for row in body if "," in row[1])
    raise InputError(
        f"{line.strip()!r} in line {count} may be two numbers, or one with a decimal comma. "
        "Add a header, or a first line `sep=,` for two numbers or `sep=;` for one."
    )


def find_header(
    rows: list[Row], comments: list[Row], separator: str | None
) -> tuple[list[str] | None, list[str], list[Row]]:
    """The columns' names, their units if a row has those, and the rows below them."""
    probe = [split(line, separator) for _, line in rows[-3:]]
    probe = [cells for cells in probe if any(map(is_number, cells))]
    if not probe:
        count, line = rows[-1]
        raise InputError(f"line {count} ({line[:40]!r}) should hold numbers, and has none.")
    width = Counter(len(cells) for cells in reversed(probe)).most_common(1)[0][0]
    last = next(cells for cells in reversed(probe) if len(cells) == width)
    numeric = [j for j, cell in enumerate(last[:50]) if not is_word(cell)]

    above: list[list[str]] = []
    for _, line in rows[:-1]:
        cells = split(line, separator)
        if above and len(above[-1]) >= width - 1 and _are_units(cells, above[-1], numeric):
            above.append(cells)
            continue
        tested = [cells[j] for j in numeric if j < len(cells)]
        words = [cell for cell in tested if _is_name(cell)]
        numbers = sum(map(is_number, tested))
        is_empty = not numbers and not any(map(is_word, tested))
        is_headed = (
            bool(above) and len(above[-1]) == len(cells) and all(map(is_word, above[-1][1:]))
        )
        if is_headed and (
            is_empty or any(is_date(a) and is_date(b) for a, b in zip(cells, last, strict=False))
        ):
            break
        if len(cells) == width and numbers:  # a header with numbers for names, or a damaged row
            counting = cells[1:] in ([str(j + k) for j in range(width - 1)] for k in (0, 1))
            labelled = INDEX_NAME.fullmatch(cells[0]) and (cells[0] or counting) and not above
            sentence = separator is None and words and is_word(cells[0]) and 0 in numeric
            if not (len(words) > 1 or labelled or (sentence and len(words) >= numbers > 1)):
                break
        elif not any(map(_is_name, cells)) or (numbers and (not words or is_number(cells[0]))):
            break
        above.append(cells)
    while above and _is_damaged_row(above[-1], above[:-1], numeric, width):
        above.pop()
    body = rows[len(above) :]

    before = [split(line, separator) for count, line in comments if count < body[0][0]]
    filled = sum(map(bool, last))
    units: list[str] = []
    for lines in (before, above):
        headed = len(lines) > 1 and len(lines[-2]) >= filled - 1
        if headed and _are_units(lines[-1], lines[-2], numeric):
            units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in lines.pop()]
    for candidates in (above, before[-1:]):
        fitting = [
            cells
            for cells in candidates
            if filled - 1 <= sum(map(bool, cells)) <= width
            and (len(cells) >= filled or (candidates is above and len(cells) > 1))
            and (sum(map(bool, cells)) > 1 or filled == 1 or not cells[0])
            and (candidates is above or any(map(is_word, cells)))
        ]
        if fitting:
            return [name.removeprefix("'") for name in fitting[-1]], units, body
    if separator is None:
        lines_above = [row for row in rows[: -len(body)] or comments if row[0] < body[0][0]]
        return _names_with_spaces(lines_above[-1][1] if lines_above else "", width), units, body
    return None, [], body


def _names_with_spaces(line: str, width: int) -> list[str] | None:
    """Names such as COMSOL's "T (K) @ t=10", which wider gaps or their own form tell apart."""
    if width == 1 and (found := re.fullmatch(r"[^\W\d][^()]*[(\[](\D.*)[)\]]", line.strip())):
        return [found[0]] if UNIT.fullmatch(found[1]) else None
    for gap in (r"\s{2,}|\t", r"(?<![@,\s])\s+(?![\s(\[@])"):
        names = re.split(gap, line.strip())
        if len(set(names)) == len(names) == width > 1 and all(map(is_word, names)):
            return names
    return None


def _is_damaged_row(
    cells: list[str], above: list[list[str]], numeric: list[int], width: int
) -> bool:
    """Whether the line above the clean rows is a row with faults, rather than a title or header."""
    tested = [cells[j] for j in numeric if j < len(cells)]
    words = [cell for cell in tested if is_word(cell)]
    top = above[-1] if above else []
    headed = len(set(top)) == len(top) == width and all(map(is_word, top[1:] or top))
    if headed and _are_units(cells, top, numeric):
        return False
    if len(cells) == width + 1 and sum(map(is_number, cells)) == width and all(cells):
        return width > 1 or headed or not any(map(str.isdecimal, cells))  # but `Run 3` is a title
    if len(cells) != width:
        return headed and len(cells) == 1 and cells[0].isalpha() and bool(DAMAGED.match(cells[0]))
    if headed and any(map(is_number, tested)):
        return True
    names_a_column = len(words) == 1 and words[0].isalpha() and not (headed and width > 1)
    return bool(words) and all(map(DAMAGED.fullmatch, words)) and not names_a_column


def _are_units(cells: list[str], names: list[str], numeric: list[int]) -> bool:
    """Whether a row gives the units of the one above it, in brackets or by their usual symbols.

    It takes a word in one of the `numeric` columns, or only dashes: `m,1,1` may be a labelled row.
    """
    named = list(filter(None, names))
    is_header = len(set(named)) == len(named) >= sum(map(bool, cells)) - 1
    marked = all(re.match(r"$|[\[(-]", cell) for cell in cells)
    worded = any(is_word(cells[j]) for j in numeric if j < len(cells)) or set(cells) <= {"", "-"}
    return worded and (marked or is_header) and all(map(UNIT.fullmatch, cells))


def _is_name(cell: str) -> bool:
    """Whether a cell is text rather than a damaged number."""
    return is_word(cell) and not re.fullmatch(r"[-+.,]*\d[-+.,\d%]*|#[A-Z/0]+[!?]", cell)
