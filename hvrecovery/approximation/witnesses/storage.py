"""An output's solves and failures in the surrogate's file. docs/file-formats.md describes them."""

import h5py
import numpy as np
from scipy import sparse

from ...files.container import expect, read_part
from ...inputs.inputs import Inputs
from ...parallel.comm import allstack
from ...parallel.layout import Layout
from ..accuracy import Accuracy
from .failures import Attempts, FailedSolves
from .solves import KeptSolves

NODAL = ("least", "greatest", "assumed", "spread")


def arrays_of(accuracy: Accuracy, layout: Layout) -> dict[str, np.ndarray]:
    """Return them by their paths in the output's group. All ranks call this."""
    arrays: dict[str, np.ndarray] = {}
    if solves := accuracy.solves:
        arrays |= {f"solves/{k}": np.asarray(v) for k, v in vars(solves).items() if k != "gaps"}
        if solves.gaps is not None:
            rows, cells = solves.gaps.nonzero()
            pairs = np.column_stack([rows, cells + layout.owned.start]).astype(np.int64)
            arrays["solves/gaps"] = allstack(layout.comm, pairs)
    if failed := accuracy.failed:
        arrays |= {f"failed/{name}": layout.gather(getattr(failed, name)) for name in NODAL}
        numbers = {"versus_std": failed.versus_std, **vars(failed.attempts)}
        names = "points", "weights", "has_failed", "share", "most", "versus_std"
        arrays |= {f"failed/{name}": np.asarray(numbers[name]) for name in names}
    return arrays


def read_solves(parent: h5py.Group, inputs: Inputs, rank: int, layout: Layout) -> KeptSolves | None:
    if (group := parent.get("solves")) is None:
        return None
    points, weights = _read_points(group, inputs)
    true, predicted = (read_part(group, k, "f", (len(points), rank)) for k in ("true", "predicted"))
    gaps = None
    if "gaps" in group:
        rows, cells = read_part(group, "gaps", "iu", (None, 2)).T
        marks = np.ones(len(rows), bool), (rows, cells)
        gaps = sparse.csc_array(marks, (len(points), layout.total))[:, layout.owned]
    is_solved = read_part(group, "is_solved", "b", (len(points),))
    return KeptSolves(
        points,
        weights,
        true,
        predicted,
        is_solved,
        gaps,
        bool(read_part(group, "are_real", "b", ())),
    )


def read_failed(parent: h5py.Group, inputs: Inputs, layout: Layout) -> FailedSolves | None:
    if (group := parent.get("failed")) is None:
        return None
    points, weights = _read_points(group, inputs)
    share, most, error = (
        float(read_part(group, k, "f", ())) for k in ("share", "most", "versus_std")
    )
    expect("failures", 0 <= share <= most <= 1 and error >= 0)
    has_failed = read_part(group, "has_failed", "b", (len(points),))
    least, greatest, assumed, spread = (
        read_part(group, name, "f", (layout.total,), layout.owned) for name in NODAL
    )
    attempts = Attempts(inputs, points, weights, has_failed, share, most)
    return FailedSolves(attempts, least, greatest, assumed, spread, error)


def _read_points(group: h5py.Group, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    points = read_part(group, "points", "f", (None, len(inputs)))
    weights = read_part(group, "weights", "f", (len(points),))
    expect("weights", weights.min() >= 0 and weights.any())
    return points, weights
