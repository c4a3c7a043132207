"""The stored solves of other runs that a search, such as that of a risk, takes in.

A search that comes the same way again must get the same ones, or it would choose other points and
not find its own later solves. So they are written down, under the points that it had so far.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..files.atomic import replacing
from ..inputs.inputs import Inputs, out_of_range_mask
from ..types import Array
from .store import Index

STARTS = "starts"


def other_points(
    folder: Path, index: Index, inputs: Inputs, tried: Array, batch: Array, most: int
) -> Array:
    """Return up to `most` stored points that it has not `tried`; none if it has once begun its next
    `batch` without.
    """
    keys = index.keys(np.vstack([tried, batch]))
    path = folder / STARTS / f"{hashlib.sha256(b''.join(keys)).hexdigest()[:32]}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.load(path, allow_pickle=False)
    is_begun = any(key in index.solves or key in index.marks for key in keys[len(tried) :])
    spare = [] if is_begun else sorted(index.solves.keys() - set(keys))[:most]
    points = index.points([index.solves[key] for key in spare])
    points = points[~out_of_range_mask(points, inputs).any(axis=1)]
    if len(points):
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as scratch:
            np.save(scratch, points)
    return points
