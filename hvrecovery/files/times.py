"""Choose one step of a series."""

import numpy as np

from ..errors import InputError
from ..hilbert.space import Axis
from ..types import Array
from .dates import DAYS, date_readings, days_of, is_date
from .units import conversion

Time = float | str  # a number, a date, "first" or "last"


def checked_time(time: Time | None) -> Time | None:
    """None stands for all steps."""
    if time in (None, "all"):
        return None
    if time in ("first", "last") or (isinstance(time, str) and is_date(time)):
        return time
    try:
        if np.isfinite(number := float(time)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"the time must be a number, a date, first, last or all, not {time!r}.")


def time_on(axis: Axis, time: Time) -> tuple[Array, Time]:
    """Return an axis and a time on it as numbers, if either is of dates.

    Dates whose day and month may swap will do for a first or last step that is the same either way.
    """
    readings = date_readings(axis.values, axis.name) if axis.is_text else [axis.values]
    if time in ("first", "last") and len({step_at(each, time) for each in readings}) == 1:
        return readings[0], time
    values: Array = days_of(axis.values, axis.name) if axis.is_text else axis.values  # type: ignore[assignment]
    unit = DAYS if axis.is_text else axis.unit
    days = days_of([time], "time") if isinstance(time, str) else None
    if (days is None and axis.is_text) or (days is not None and " since " not in unit):
        kind = "dates" if axis.is_text else "numbers"
        raise InputError(f"its {axis.name} is in {kind}, so give the time as one of those.")
    return values, time if days is None else conversion("time", axis.name, (DAYS, unit))(days[0])


def step_at(times: Array, time: Time) -> int:
    """Return which of the times it is, though a file may have rounded them."""
    if isinstance(time, str):
        return int(np.argmin(times) if time == "first" else np.argmax(times))
    distances = np.abs(times - time)
    step = int(distances.argmin())
    spacing = np.diff(np.unique(times)).min(initial=np.inf)
    if distances[step] > max(min(1e-5 * abs(time), spacing / 100), 1e-12 * np.ptp(times)):
        raise InputError(
            f"it has no step at the time {time:g}. Its {len(times)} steps lie from "
            f"{times.min():g} to {times.max():g}, and the nearest is at {times[step]:.7g}."
        )
    return step
