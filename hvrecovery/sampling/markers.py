"""Values that stand for a missing one, such as −999."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..checks import real_array
from ..parallel.comm import Comm
from ..types import Array
from .outputs import Output


def markers_in(missing: Any) -> tuple[float, ...] | None:
    """What a user has given as an output's `missing`. An empty list says that it has none."""
    return None if missing is None else tuple(real_array("missing", missing).ravel().tolist())


def declared_markers(outputs: Mapping[str, Output]) -> dict[str, tuple[float, ...]]:
    given = {name: markers_in(output.missing) for name, output in outputs.items()}
    return {name: markers for name, markers in given.items() if markers is not None}


def is_marked(values: Array, markers: Sequence[float]) -> np.ndarray:
    """A marker is also known after a trip through single precision."""
    marked = np.zeros(np.shape(values), bool)
    for marker in markers:
        low, high = sorted([marker, float(np.float32(np.clip(marker, -3e38, 3e38)))])
        if abs(marker) > 1e10:
            low, high = sorted([marker * (1 - 1e-5), marker * (1 + 1e-5)])
        marked |= (values >= low) & (values <= high)
    return marked


def without_markers(
    outputs: Mapping[str, Array], markers: Mapping[str, Sequence[float]], comm: Comm
) -> tuple[dict[str, Array], str]:
    """The outputs with NaN for their markers; and if nothing is left of one, why they failed."""
    cleared = dict(outputs)
    reason = ""
    for name in sorted(name for name in outputs if markers.get(name)):
        marked = is_marked(outputs[name], markers[name])
        cleared[name] = np.where(marked, np.nan, outputs[name])
        if all(comm.allgather(np.isnan(cleared[name]).all())):
            values = " or ".join(f"{marker:g}" for marker in markers[name])
            reason = f"its output {name} is {values}, which marks a missing value"
    return cleared, reason
