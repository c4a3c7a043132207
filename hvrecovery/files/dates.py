"""Dates as people write them. They stay text, and are counted in days where that matters."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..errors import InputError
from ..hilbert.space import Axis
from ..types import Array

DAYS = "days since 1970-01-01"

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?(?:(?P<year_first>\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}-\d\d)"
    r"|(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)"
    rf"|{_DAY}[-/ ]?{_MONTH}[-/, ]*(?:\d{{4}}|\d\d)|{_MONTH}[-/ ](?:{_DAY}[-/, ]+)?\d{{4}}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?)"
    r"(?P<clock>[T, ]+\d\d?(?::[\d:.]+)?(?: ?[ap]m)?(?: ?(?:Z|UTC|[-+]\d\d?:?\d\d))?)?",
    re.IGNORECASE,
)


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def date_readings(texts: Sequence[str] | np.ndarray, name: str = "") -> list[Array]:
    """Return each way to read some texts as `DAYS`: none, one, or two if day and month may swap.

    The day stands first before dots. A `name` such as "date (mm/dd/yyyy)" says which does.
    """
    if not len(texts) or not is_date(texts[0]):
        return []
    distinct, places = np.unique(texts, return_inverse=True)
    return [each[places] for each in _readings(tuple(distinct.tolist()), name.casefold())]


@lru_cache(maxsize=4)
def _readings(texts: tuple[str, ...], name: str) -> list[Array]:
    import pandas

    parts = [found for text in texts if (found := _DATE.fullmatch(text))]
    said = re.search(r"[(\[](d|m)\1?[-/.][dm]", name)
    orders = {"d": ["ba"], "m": ["ab"]}[said[1]] if said else ["ba", "ab"]
    readings: list[Array] = []
    for order in orders if len(parts) == len(texts) else ():
        written = [_month_first(each, order) for each in parts]
        dates = pandas.to_datetime(written, format="mixed", utc=True, errors="coerce")
        days = np.asarray((dates - pandas.Timestamp(0, tz="UTC")) / pandas.Timedelta(days=1))
        if np.isfinite(days).all() and not any(np.array_equal(days, each) for each in readings):
            readings.append(days)
    return readings[:1] if all(each["mark"] in (None, ".") for each in parts) else readings


def _month_first(date: re.Match[str], order: str) -> str:
    """Pandas would swap a month above 12 with the day, in some rows alone."""
    if date["year_first"]:
        return re.sub(r"[/.]", "-", date["year_first"]) + (date["clock"] or "")
    if not date["mark"]:
        return date[0]
    month, day, year = int(date[order[0]]), int(date[order[1]]), int(date["year"])
    year += 0 if len(date["year"]) == 4 else 2000 if year < 69 else 1900
    return f"{year:04}-{month:02}-{day:02}{date['clock'] or ''}" if month <= 12 else ""


def days_of(texts: Sequence[str] | np.ndarray, name: str) -> Array | None:
    """Return some dates as `DAYS`, or None for other texts. Refuse them if they are ambiguous."""
    readings = date_readings(texts, name)
    if len(readings) > 1:
        example = str(texts[int(np.argmax(readings[0] != readings[1]))])
        raise InputError(
            f"in the {name} {example!r}, day and month cannot be told apart. Write the year first "
            f"or the month by name, or call the column '{name} (dd/mm/yyyy)' or "
            f"'{name} (mm/dd/yyyy)'."
        )
    return readings[0] if readings else None


def is_dated(axis: Axis) -> bool:
    return axis.is_text and bool(date_readings(axis.values, axis.name))


def in_days(axis: Axis) -> Axis:
    """Return an axis of dates as one of numbers, and any other as it is."""
    days = days_of(axis.values, axis.name) if axis.is_text else None
    return axis if days is None else replace(axis, values=days, unit=DAYS)


def as_dates(days: Array) -> np.ndarray:
    """Return `DAYS` as text, with the year first."""
    return np.datetime_as_string(np.rint(days * 864e5).astype("datetime64[ms]"), unit="auto")
