"""A frame, a series or a labelled array that a `Model` returns, in the layout of its first one."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..files.names import is_label, is_time
from .alignment import along
from .axes import are_distinct
from .layout import OutputLayout
from .reading import Account, Reading
from .run_fields import run_of_object
from .runs import layouts_of, take


def take_returned(
    name: str, value: Any, layout: OutputLayout | None
) -> tuple[np.ndarray, OutputLayout]:
    """Return its values in the layout, which the first one sets. It may raise `FailedRun`.

    One solve cannot show what else is an axis, so only its index is, and columns that name its rows
    or else give their times.
    """
    run = run_of_object(f"the output {name!r}", value, Reading())
    if layout is None:
        vectors = {
            key: cells for key, cells in run.vectors.items() if cells.shape == value.shape[:1]
        }
        names = [
            key
            for key, cells in vectors.items()
            if is_label(key) or (cells.dtype.kind == "U" and are_distinct(cells))
        ]
        (layout,) = layouts_of([run], Reading(axes=names), Account()).values()
        if not along(layout.axes, 0):
            (layout,) = layouts_of(
                [run], Reading(axes=[*filter(is_time, vectors)]), Account()
            ).values()
    try:
        return take(run, {name: layout}, Reading(), "the first sample")[name].values, layout
    except InputError as error:
        cause = str(error).split(". ")[0].rstrip(".")  # without the advice for reading files
        raise InputError(f"{cause}. Give it the same labels in every sample.") from None
