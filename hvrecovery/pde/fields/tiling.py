"""Points and simplices in a reference cell, with which a field is drawn."""

import itertools
import math

import numpy as np
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

from ...types import Array, Indices

CLOSE = 1e-9


def simplices_of(points: Array) -> Indices:
    """Simplices that fill a reference cell, with these of its points as corners."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    simplices = Delaunay(points).simplices
    volumes = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])
    return simplices[np.abs(volumes) > CLOSE / math.factorial(points.shape[1])]


def showing(lattice: Array, nodes: Array, corners: Array) -> tuple[Array, np.ndarray]:
    """Points of a reference cell that show every node, and a mask of the nodes nearest to each.

    They are the `lattice`, and the nodes to which none of its points is nearer than to all others.
    """
    regular = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(corners.T)))).T

    def nearest(points: Array) -> np.ndarray:
        distances = cdist(points @ regular, nodes @ regular)
        return distances < distances.min(axis=1, keepdims=True) + CLOSE

    near = nearest(lattice)
    points = np.vstack([lattice, nodes[~near[near.sum(axis=1) == 1].any(axis=0)]])
    return points, nearest(points)


def upright(points: Array, corners: Array, places: Indices) -> Indices:
    """For each cell, an order of its `points` that does not depend on how the cell is turned.

    `places` numbers the points of each cell by position. Of the reference cell's symmetries, a cell
    takes the one that puts its lowest corners first.
    """
    tree = KDTree(points)
    ends = tree.query(corners)[1]
    frame = ends[simplices_of(corners)[0]]
    affine = np.column_stack([points, np.ones(len(points))])
    weights = affine @ np.linalg.inv(affine[frame])
    images = np.array(list(itertools.permutations(ends, len(frame))))
    distances, turns = tree.query(weights @ points[images])
    onto = (np.sort(turns, axis=1) == np.arange(len(points))).all(axis=1)
    turns = turns[onto & (distances < CLOSE).all(axis=1)]
    patterns, which = np.unique(places[:, ends].argsort().argsort(), axis=0, return_inverse=True)
    turned = patterns[:, KDTree(corners).query(points[turns[:, ends]])[1]]
    first = (turned @ len(ends) ** np.arange(len(ends))[::-1]).argmin(axis=1)
    return turns[first[which.ravel()]]
