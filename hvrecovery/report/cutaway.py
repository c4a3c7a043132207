"""The visible faces of a mesh of tetrahedra with one corner cut away."""

from functools import lru_cache

import numpy as np

from ..hilbert.geometry import Geometry
from ..types import Indices

FACES = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
SLAB = 2**17  # cells whose faces are listed at once


def surface(geometry: Geometry, shown: np.ndarray) -> tuple[Indices, Indices]:
    """The corners of the faces that belong to just one of the `shown` cells, and that cell."""
    return _surface(geometry, shown.tobytes())


@lru_cache(maxsize=1)  # all pictures of an output show the same faces
def _surface(geometry: Geometry, shown: bytes) -> tuple[Indices, Indices]:
    corners, cells = geometry.corners, geometry.cells
    beyond = (corners - (corners.min(axis=0) + corners.max(axis=0)) / 2) * (1, -1, 1)
    outside = [sum(axis[column] for column in cells.T) < 0 for axis in beyond.T]
    kept = np.flatnonzero(np.frombuffer(shown, bool) & np.any(outside, axis=0))
    same = np.arange(len(corners))
    if geometry.vertices is not None:  # each cell has corners of its own
        rounded = np.rint(2**30 * beyond / np.abs(beyond).max()).astype(int)
        same = np.unique(rounded, axis=0, return_inverse=True)[1].ravel()
    faces = np.zeros((0, 3), dtype=cells.dtype)
    owners = np.zeros(0, dtype=int)
    for start in range(0, len(kept), SLAB):  # a face that has met its twin is dropped at once
        numbers = kept[start : start + SLAB]
        faces = np.vstack([faces, cells[numbers][:, FACES].reshape(-1, 3)])
        owners = np.concatenate([owners, np.repeat(numbers, 4)])
        low, middle, high = np.sort(same[faces], axis=1).T
        order = np.lexsort([high, low * len(corners) + middle])
        twins = ~np.any([np.diff(column[order]) for column in (low, middle, high)], axis=0)
        single = order[~(np.r_[twins, False] | np.r_[False, twins])]
        faces, owners = faces[single], owners[single]
    return faces, owners
