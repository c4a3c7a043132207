"""Describe where an event happens: its most likely points, and each input's part in it."""

from dataclasses import dataclass

import numpy as np

from ...inputs.inputs import Inputs
from ...types import Array, Indices
from .design_point import densest_point, design_point
from .shifted import Shifted
from .subset import Margin
from .variables import Variables

STARTS = 8  # of the search for most likely points
ALIKE = 0.8  # the cosine between two points of one region


@dataclass(frozen=True, eq=False)
class Mode:
    """The most likely point of one region of failure, and that region's share of the whole."""

    share: float
    u: Array


def modes(
    margin: Margin, u: Array, variables: Variables, random: np.random.Generator
) -> list[Mode]:
    """Find the event's separate parts from draws of it. The likeliest comes first."""
    if variables.is_normal and margin(np.zeros((1, u.shape[1])))[0] > 0:
        return [Mode(1.0, np.zeros(u.shape[1]))]
    if (is_inside := margin(u) > 0).any():  # others were drawn for the predictor's error alone
        u = u[is_inside]
    centres = Shifted.about(u, min(STARTS, len(np.unique(u[:, 0]))), random).centres
    labels = np.argmin(np.sum(centres**2, axis=1) - 2 * u @ centres.T, axis=1)
    found = []
    for label in np.unique(labels):
        own = u[labels == label]
        likeliest = own[variables.log_density(own).argmax()]
        if variables.is_normal:
            likeliest = _nearest(margin, centres[label], likeliest, variables.inputs.continuous)
        else:
            likeliest = _inside(
                margin, densest_point(margin, variables.log_density, likeliest), likeliest
            )
        found.append(Mode(len(own) / len(u), likeliest))
    merged: list[Mode] = []
    for mode in sorted(found, key=lambda each: -variables.log_density(each.u[None])[0]):
        cosines = [
            each.u @ mode.u / (np.linalg.norm(each.u) * np.linalg.norm(mode.u) or 1)
            for each in merged
        ]
        if max(cosines, default=0) > ALIKE:
            k = int(np.argmax(cosines))
            merged[k] = Mode(merged[k].share + mode.share, merged[k].u)
        else:
            merged.append(mode)
    return merged


def _nearest(margin: Margin, start: Array, known: Array, free: Indices) -> Array:
    """Return the design point, with the labels and other discrete values of a `known` point."""

    def whole(rows: Array) -> Array:
        points = np.tile(known, (len(rows), 1))
        points[:, free] = rows
        return points

    found = design_point(lambda v: margin(whole(v)), start[free]) if len(free) else None
    if found is None or np.linalg.norm(found) > 1.05 * np.linalg.norm(known[free]):
        return known
    return _inside(margin, whole(found[None])[0], known)


def _inside(margin: Margin, point: Array, known: Array) -> Array:
    """Return the first point within the event on the way to a `known` one, with some room."""
    way = point + np.geomspace(1e-3, 1, 31)[:, None] * (known - point)
    is_inside = margin(way) > 0
    return way[is_inside.argmax()] if is_inside.any() else point


def importance(inputs: Inputs, points: Array, usual: Array | None) -> Array:
    """How far each input's normal score is from its usual law among failing points, as shares.

    That is its squared mean plus the change of its variance. For a plane limit, the shares are the
    squared direction cosines of the first-order reliability method. If there are `usual` draws,
    they stand for the law.
    """

    def scores(values: Array) -> Array:
        columns = [law.score(x) for law, x in zip(inputs.laws, values.T, strict=True)]
        return np.clip(np.transpose(columns), -9, 9)

    found = scores(points)
    if usual is not None:
        reference = scores(usual)
        found = (found - reference.mean(axis=0)) / np.maximum(reference.std(axis=0), 1e-300)
    noise = 2 / np.sqrt(len(np.unique(points, axis=0)))
    changes = np.abs(found.var(axis=0) - 1)
    parts = found.mean(axis=0) ** 2 + np.where(changes > 4 * noise, changes, 0)
    return parts / (parts.sum() or 1)
