"""What the span of some snapshots would be without each one of them."""

import numpy as np
from scipy import linalg

from ..types import Array, Indices
from .compression import Compressed

ALONE = 0.99  # the leverage beyond which a direction rests on one sample


def error_of_span(data: Compressed) -> float:
    """The snapshots' mean distance from the span of the others, over their standard deviation.

    No combination of the snapshots can be expected to do better at a new point. The mean is a root
    mean square, and is about the compression's cut if the snapshots outnumber their rank.
    """
    count = len(data.coordinates)
    sigma = np.linalg.norm(data.coordinates, axis=0)  # the coordinates are along principal axes
    if not sigma.any():
        return 0.0
    shares = (data.coordinates / sigma) ** 2
    outside = 1 - 1 / count - shares.sum(axis=1)
    ridge = max(data.cut, 1e-13 * sigma[0]) ** 2
    inverses = shares @ (1 / (sigma**2 + ridge)) + np.where(outside > 1e-8, outside, 0) / ridge
    return float(np.sqrt(np.sum(1 / inverses) / np.sum(sigma**2)))


def error_of_enriched_span(data: Compressed, owners: Indices) -> float:
    """The same, where further vectors follow the snapshots, and are left out with their `owners`.

    All are compressed together, and are not centred.
    """
    count = owners.max() + 1
    variance = data.coordinates[:count].var(axis=0).sum()
    if not variance:
        return 0.0
    sigma = np.linalg.norm(data.coordinates, axis=0)
    ridge = max(data.cut, 1e-13 * sigma[0]) ** 2
    squares = []
    for sample in range(count):
        own = data.coordinates[owners == sample][::-1] / sigma  # with the snapshot last
        outside, axes = linalg.eigh(np.eye(len(own)) - own @ own.T)
        beyond = axes * np.sqrt(np.where(outside > 1e-8, outside, 0) / ridge)
        root = np.hstack([own / np.sqrt(sigma**2 + ridge), beyond])
        squares.append(np.linalg.qr(root.T).R[-1, -1] ** -2)
    return float(np.sqrt(np.mean(squares) / variance))


def lost_directions(
    coordinates: Array, owners: Indices, count: int, cut: float = np.inf
) -> list[Array]:
    """Return the directions that each of `count` samples alone gives to the span of the vectors.

    Vector k has the `coordinates[k]` in a basis of the span, and belongs to the sample
    `owners[k]`. The directions are columns, and the other samples' vectors are orthogonal to them.
    A direction stays if the others have far more of it than was `cut` from each vector.
    """
    if not coordinates.shape[1]:
        return [np.zeros((0, 0))] * count
    left, sigma, right = linalg.svd(coordinates, full_matrices=False)
    sigma = np.maximum(sigma, 1e-16 * sigma[0])
    lost = []
    for sample in range(count):
        _, roots, own = linalg.svd(left[owners == sample], full_matrices=False)
        directions = right.T @ (own / sigma).T
        others = np.sqrt(np.maximum(1 - roots**2 - 1e-14, 0)) / np.linalg.norm(directions, axis=0)
        is_lost = (roots**2 > ALONE) & (others < 1e3 * max(cut, 1e-16 * sigma[0]))
        lost.append(linalg.qr(directions[:, is_lost], mode="economic")[0])
    return lost
