"""Tell the axes of some runs' results from their outputs, by their names and values."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..files.names import is_axis, is_place, is_step, is_time, natural
from ..files.variables import leaf
from .reading import Account, Reading

Vectors = Mapping[str, np.ndarray]  # the columns or vectors of one run, in their order


def find_axes(runs: Sequence[Vectors], reading: Reading, account: Account, label: str) -> list[str]:
    """The names of the vectors that label the others.

    One that is the same in all runs, in any order, is an axis if its name or its values suggest it.
    One that differs is an axis only if it is clearly the time, or the runs' common stretch.
    """
    names = [name for name in runs[0] if all(name in run for run in runs)]
    if reading.axes is not None:
        return [name for name in names if name in reading.axes or leaf(name) in reading.axes]
    common = [name for name in names if all(same_set(runs[0][name], run[name]) for run in runs)]
    axes = [name for name in common if _labels(name, runs[0][name], name == names[0], len(runs))]
    for name in axes[::-1]:  # a remark is no label, though all of these runs may share it
        values = runs[0][name]
        others = [
            runs[0][each] for each in axes if each != name and len(runs[0][each]) == len(values)
        ]
        is_needed = len(set(zip(values, *others, strict=True))) > len(
            set(zip(*others, strict=True))
        )
        if values.dtype.kind == "U" and not (
            len(set(values)) == len(values) or (others and is_needed)
        ):
            axes.remove(name)
    varying = [name for name in names if name not in common]
    for name in varying if len(varying) > 1 else ():
        columns = [run[name] for run in runs]
        if name in reading.outputs or columns[0].dtype.kind == "U":
            continue
        starts_alike, ends_alike = (_agree(columns, pick) for pick in (np.min, np.max))
        is_swept = all(map(is_monotone, columns))
        has_other_labels = any(not is_step(leaf(each)) for each in axes)
        if is_time(leaf(name)):
            is_one = starts_alike or (is_swept and not has_other_labels)
        elif is_step(leaf(name)):
            is_one = is_swept and starts_alike
        else:
            is_first = name == names[0] and is_swept
            spans = is_axis(leaf(name)) and starts_alike and ends_alike
            is_one = is_first and (spans or (reading.interpolate and not any(map(is_time, names))))
        if is_one:
            axes.append(name)
    first = names[0] if names else ""
    if axes or len(varying) < 2 or first not in varying or first in reading.outputs:
        return [name for name in names if name in axes]
    columns = [run[first] for run in runs]
    is_swept = (
        columns[0].dtype.kind != "U" and all(map(is_monotone, columns)) and _agree(columns, np.min)
    )
    if is_swept or is_place(leaf(first)):
        account.warn(
            [
                f"{first} differs between the runs, so it was fitted as an output, and the rows of "
                f"{label} and the others were paired in order. If it is their time or place, "
                f"say --axes {first} --interpolate."
            ]
        )
    return []


def _labels(name: str, values: np.ndarray, is_first: bool, runs: int) -> bool:
    """Whether a vector that all runs share labels their values, or is a constant output."""
    if values.dtype.kind == "U" or is_axis(leaf(name)):
        return True
    are_distinct = len(np.unique(values)) == len(values) > 1
    return runs > 1 and are_distinct and (is_first or not (values % 1).any())


def _agree(columns: list[np.ndarray], pick: Callable[..., float]) -> bool:
    ends = np.array([pick(column[np.isfinite(column)], initial=column[0]) for column in columns])
    return bool(np.ptp(ends) <= 1e-6 * np.ptp(columns[0][np.isfinite(columns[0])], axis=0))


def is_monotone(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def same(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether two axes agree in their order, up to rounding in a file."""
    if ours.shape != theirs.shape or (ours.dtype.kind == "U") != (theirs.dtype.kind == "U"):
        return False
    if np.array_equal(ours, theirs) or ours.dtype.kind == "U":
        return np.array_equal(ours, theirs)
    extent = np.ptp(ours) or np.abs(ours).max()
    slack = np.maximum(1e-12 * extent, np.minimum(1e-6 * np.abs(ours), 1e-5 * extent))
    return bool((np.abs(ours - theirs) <= slack).all())


def same_set(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return same(np.sort(ours), np.sort(theirs))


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
