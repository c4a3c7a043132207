"""Unlike quantities in one array, such as a stress and a sag, and a norm that sees them all.

Their names tell them apart, or else their sizes: a gap among the values' spreads. A field that
decays has no such gap, since it spans more decades than any one step does.
"""

from dataclasses import replace

import numpy as np

from ..files.dates import is_dated
from ..files.names import is_label
from ..files.tables.columns import stem_of
from ..hilbert.inner import Scaled
from ..hilbert.space import Space
from ..types import Array, Indices

UNLIKE = 30  # times as much: beside a quantity that varies so, another is lost in the norm
FEW = 12  # entries without names, among which none is taken for a field's tail or for noise
ROUNDING = 1e-13
FAINT = 1e-5  # of the greatest spread: what may be noise is raised to this, so that it is not cut


def balanced(space: Space, ranges: Array) -> Space:
    """Return the space with each quantity scaled to the same spread, if one would drown another.

    `ranges` has the least and the greatest of each of this rank's values. A norm that a mesh or the
    user gave stays as it is. All ranks call this.
    """
    if space.geometry or space.inner.name != "Euclidean" or not space.transform.is_linear:
        return space
    if not (dimensions := [k for k in range(len(space.shape)) if _may_hold_quantities(space, k)]):
        return space
    low, high = np.nan_to_num(space.present(ranges, False))
    sizes = np.maximum(np.abs(low), np.abs(high))
    spreads = np.where(high - low > 1e-7 * sizes, high - low, 0)
    sizes_over_spread = sizes / (spreads.max() or 1)
    spreads /= spreads.max() or 1
    is_steady = (low * high > 0) & (sizes < 1e3 * np.minimum(np.abs(low), np.abs(high)))
    is_steady &= UNLIKE * sizes < sizes.max()
    for dimension in dimensions[::-1]:
        others = tuple(k for k in range(len(space.shape)) if k != dimension)
        own = np.sqrt(np.mean(spreads**2, axis=others))
        labels, doubtful = _quantities(
            own, _names(space, dimension), (is_steady | (spreads == 0)).all(axis=others)
        )
        typical = np.sqrt(np.bincount(labels, own**2) / np.maximum(np.bincount(labels, own > 0), 1))
        is_unlike = typical.max() > UNLIKE * typical[typical > 0].min(initial=np.inf)
        scales = np.divide(
            typical.max(), typical, out=np.ones_like(typical), where=is_unlike & (typical > 0)
        )[labels]
        for group in doubtful:
            scales[group] *= max(
                1, FAINT / (scales[group] * sizes_over_spread.max(axis=others)[group]).max()
            )
        if (scales != 1).any():
            scales, labels = (_flat(each, space, others) for each in (scales, labels))
            inner = Scaled(space.inner, scales)
            inner.name = "balanced" if is_unlike else inner.name
            return replace(space, inner=inner, quantities=labels if is_unlike else None)
    return space


def _flat(along: np.ndarray, space: Space, others: tuple[int, ...]) -> np.ndarray:
    flat = np.broadcast_to(np.expand_dims(along, others), space.shape).ravel()
    return flat if space.mask is None else flat[~space.mask]


def _may_hold_quantities(space: Space, dimension: int) -> bool:
    """Along a time or a place lies one quantity."""
    axes = [axis for axis in space.axes if axis.dimension == dimension]
    return space.shape[dimension] > 1 and not any(
        is_dated(axis) or (not axis.is_text and not is_label(axis.name)) for axis in axes
    )


def _names(space: Space, dimension: int) -> list[str] | None:
    if space.columns and len(space.shape) == 1:
        return list(space.columns)
    texts = [a.values.tolist() for a in space.axes if a.dimension == dimension and a.is_text]
    return next(iter(texts), None)


def _quantities(
    spreads: Array, names: list[str] | None, is_steady: np.ndarray
) -> tuple[Indices, list[np.ndarray]]:
    """Number them, and return the small values that may be noise or a tail instead.

    Steady values are small, and keep their sign and their order of magnitude.
    """
    stems = np.unique(
        [*map(stem_of, names)] if names else np.zeros(len(spreads)), return_inverse=True
    )[1]
    labels, count, doubtful = stems.copy(), stems.max() + 1, []
    for stem in np.flatnonzero(np.bincount(stems) > 1):
        members = np.flatnonzero(
            (stems == stem) & (spreads > ROUNDING * spreads[stems == stem].max())
        )
        members = members[np.argsort(-spreads[members], kind="stable")]
        logs = np.log(spreads[members])
        starts, top = [], 0
        for k in (np.flatnonzero(-np.diff(logs) >= np.log(UNLIKE)) + 1).tolist():
            if logs[k - 1] - logs[k] > logs[top] - logs[k - 1]:
                starts.append(top := k)
        for group in np.split(members, starts)[1:]:
            if np.sum(stems == stem) <= max(FEW, 2 * len(group)) or is_steady[group].all():
                labels[group], count = count, count + 1
            else:
                doubtful.append(group)
    return np.unique(labels, return_inverse=True)[1], doubtful
