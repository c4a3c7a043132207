"""Tell the axes of some runs' results from their outputs, and compare axes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..files.dates import date_readings
from ..files.names import is_axis, is_label, is_place, is_step, is_time, natural
from ..files.variables import leaf
from .reading import Account, Reading

Vectors = Mapping[str, np.ndarray]  # the columns or vectors of one run, in their order
HUGE = 1e20  # a greater value marks a missing one


def find_axes(runs: Sequence[Vectors], reading: Reading, account: Account, label: str) -> list[str]:
    """The names of the vectors that label the others.

    One that is the same in all runs, in any order, is an axis if its name or its values suggest it.
    One that differs is an axis only if it is clearly the time, or the runs' common stretch.
    """
    first = runs[0]
    names = [name for name in first if all(name in run for run in runs)]
    if reading.axes is not None:
        return [n for n in names if {n, leaf(n), n.removeprefix("column ")} & set(reading.axes)]
    common = [name for name in names if all(same_set(first[name], run[name]) for run in runs)]
    if len(runs) == 1:  # which cannot show what varies
        common = [name for name in names if name not in reading.outputs]
    axes = [name for name in common if _may_label(name, first[name], name == names[0], len(runs))]
    for name in axes[::-1]:  # a remark or a constant is no label, though all these runs share it
        values = first[name]
        others = [first[each] for each in axes if each != name and len(first[each]) == len(values)]
        is_needed = len(set(zip(values, *others, strict=True))) > len(
            set(zip(*others, strict=True))
        )
        is_named = values.dtype.kind != "U" and is_axis(leaf(name))
        if not (is_named or are_distinct(values) or (others and is_needed)):
            axes.remove(name)
    varying = [name for name in names if name not in common and name not in reading.outputs]
    for name in varying if len(names) - len(common) > 1 else ():
        columns = [run[name] for run in runs]
        if any(
            each.dtype.kind == "U" for each in columns
        ):  # which are refused, if nothing else labels
            is_one = not axes and _name_the_rows(name, columns)
        else:
            starts_alike, ends_alike = (_agree(columns, pick) for pick in (np.min, np.max))
            is_swept = all(map(is_monotone, columns))
            if is_time(leaf(name)):
                is_one = starts_alike or (is_swept and all(is_step(leaf(each)) for each in axes))
            elif is_step(leaf(name)):
                is_one = is_swept and starts_alike
            else:
                spans = is_axis(leaf(name)) and starts_alike and ends_alike
                is_meant = reading.interpolate and not any(map(is_time, names))
                is_one = name == names[0] and is_swept and (spans or is_meant)
        axes += [name] * is_one
    if not axes and len(varying) > 1 and (name := names[0]) in varying:
        columns = [run[name] for run in runs]
        is_swept = (
            first[name].dtype.kind != "U"
            and all(map(is_monotone, columns))
            and _agree(columns, np.min)
        )
        if is_swept or is_place(leaf(name)):
            caution = (
                f"{name} differs between the runs, so it was fitted as an output, and the rows of "
                f"{label} and the others were paired in order. If it is their time or place, "
                f"say --axes {name} --interpolate."
            )
            account.warn([caution])
    return [name for name in names if name in axes]


def _may_label(name: str, values: np.ndarray, is_first: bool, runs: int) -> bool:
    """Whether a vector that all runs share may label their values, or is a constant output."""
    if values.dtype.kind == "U" or is_axis(leaf(name)):
        return True
    are_whole = bool((np.abs(values) < HUGE).all() and not (values % 1).any())
    if runs == 1:
        return are_whole and (is_first or is_label(name))
    return are_whole or (is_first and are_distinct(values))


def _name_the_rows(name: str, columns: list[np.ndarray]) -> bool:
    """Whether texts that differ between the runs are dates, or names of which most are shared."""
    ours, *others = ({str(cell).casefold() for cell in each} for each in columns)
    are_shared = are_distinct(columns[0]) and all(
        2 * len(ours & each) >= len(ours) for each in others
    )
    return are_shared or bool(columns[0].dtype.kind == "U" and date_readings(columns[0], name))


def are_distinct(values: np.ndarray) -> bool:
    return len(np.unique(values)) == len(values) > 1


def _agree(columns: list[np.ndarray], pick: Callable[..., float]) -> bool:
    ends = np.array([pick(column[np.isfinite(column)], initial=column[0]) for column in columns])
    return bool(np.ptp(ends) <= 1e-6 * np.ptp(columns[0][np.isfinite(columns[0])], axis=0))


def is_monotone(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def comparable(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two axes so that another spelling of a date, or another case, makes no difference."""
    if not ours.dtype.kind == theirs.dtype.kind == "U" or set(ours.tolist()) == set(
        theirs.tolist()
    ):
        return ours, theirs
    days = [date_readings(each) for each in (ours, theirs)]
    if len(days[0]) == len(days[1]) == 1:
        return np.rint(days[0][0] * 864e5).astype(str), np.rint(days[1][0] * 864e5).astype(str)
    return np.char.lower(ours), np.char.lower(theirs)


def same(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether two axes agree in their order, up to spelling and to rounding in a file."""
    if ours.shape != theirs.shape or (ours.dtype.kind == "U") != (theirs.dtype.kind == "U"):
        return False
    if np.array_equal(ours, theirs) or ours.dtype.kind == "U":
        return np.array_equal(*comparable(ours, theirs))
    usual = np.where(np.abs(ours) < HUGE, ours, np.nan)
    extent = np.fmax.reduce(usual, None) - np.fmin.reduce(usual, None) or np.abs(ours).max()
    slack = np.maximum(1e-12 * extent, np.minimum(1e-6 * np.abs(ours), 1e-5 * extent))
    return bool((np.abs(ours - theirs) <= slack).all())


def same_set(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return same(*map(np.sort, comparable(ours, theirs)))


def sorting(keys: Sequence[np.ndarray]) -> np.ndarray:
    """The order of some rows by their keys, which rounding does not change."""
    ranks = []
    for key in keys:
        if key.dtype.kind == "U":
            labels, which = np.unique(key, return_inverse=True)
            order = sorted(range(len(labels)), key=lambda k: natural(labels[k]))
            ranks.append(np.argsort(order)[which])
        elif len(keys) > 1:
            ranks.append(np.round((key - key.min()) / (1e-9 * np.ptp(key) or 1)))
        else:
            ranks.append(key)
    return np.lexsort(ranks[::-1])
