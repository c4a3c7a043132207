"""Choose one step of a series."""

import numpy as np

from ..errors import InputError
from ..types import Array

Time = float | str  # a number, "first" or "last"


def checked_time(time: Time | None) -> Time | None:
    """None stands for all steps."""
    if time in (None, "all"):
        return None
    if time in ("first", "last"):
        return time
    try:
        if np.isfinite(number := float(time)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"the time must be a number, first, last or all, not {time!r}.")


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
