"""A sheet's error cells, and its formulas without a value. Calamine reads them as empty or 0."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

Fault = tuple[
    int, int, str
]  # a cell's row and column, from 1, and its error; "" if it has no value


def faulty_cells(path: Path, sheet: str) -> list[Fault]:
    """Return those of an .xlsx or .ods file."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as book:
        if "xl/workbook.xml" in book.namelist():
            return _of_excel(book, sheet)
        return [*_of_open_document(book, sheet)] if "content.xml" in book.namelist() else []


def address(row: int, column: int) -> str:
    """B3 for row 3 and column 2."""
    rest, letter = divmod(column - 1, 26)
    return (address(0, rest)[:-1] if rest else "") + chr(65 + letter) + str(row)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Return them without their namespaces. Of two alike, an office's own is the later."""
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}


def _of_excel(book: zipfile.ZipFile, sheet: str) -> list[Fault]:
    """A program that cannot calculate writes no value; or 0, and asks that all be calculated."""
    root = ElementTree.fromstring(book.read("xl/workbook.xml"))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    sheets = {each.get("name"): _attributes(each)["id"] for each in root.iterfind("*/{*}sheet")}
    target = next(each.attrib["Target"] for each in links if each.get("Id") == sheets[sheet])
    text = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not re.search(rb"<(?:\w+:)?f[ >/]|t=.e[\"']", text):
        return []
    faults, formulas = [], {}
    for row, cells in enumerate(ElementTree.fromstring(text).iterfind("*/{*}row"), 1):
        for column, cell in enumerate(cells, 1):
            letters = cell.get("r", "").rstrip("0123456789")[::-1]
            number = sum(26**k * (ord(letter) - 64) for k, letter in enumerate(letters))
            place, value = (int(cells.get("r", row)), number or column), cell.findtext("{*}v")
            if cell.get("t") == "e":
                faults.append((*place, value or "#VALUE!"))
            elif cell.find("{*}f") is not None and cell.get("t") != "str":
                formulas[place] = value
    is_stale = any(each.get("fullCalcOnLoad") in ("1", "true") for each in root)
    is_stale &= set(formulas.values()) == {"0"}
    return faults + [(*place, "") for place, value in formulas.items() if is_stale or not value]


def _of_open_document(book: zipfile.ZipFile, sheet: str) -> Iterator[Fault]:
    tables = ElementTree.fromstring(book.read("content.xml")).iterfind("*/*/{*}table")
    table = next(each for each in tables if _attributes(each)["name"] == sheet)
    row = 1
    for cells in table.iterfind(".//{*}table-row"):
        column = 1
        for cell in cells:
            about = _attributes(cell)
            if about.get("value-type") == "error":
                yield row, column, "".join(cell.itertext())
            elif "formula" in about and "value-type" not in about and not len(cell):
                yield row, column, ""
            column += int(about.get("number-columns-repeated", 1))
        row += int(_attributes(cells).get("number-rows-repeated", 1))
