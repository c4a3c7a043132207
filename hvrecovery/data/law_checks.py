"""Whether points can have been drawn from the inputs that the user states.

Statistics and error estimates are those of the stated laws, so points from others would mislead.
Points that do follow the laws are refused about once in a million.
"""

import numpy as np
from scipy.special import chdtr, chdtrc, kolmogorov, ndtr, ndtri

from ..errors import InputError
from ..inputs.designs import REPLICATES
from ..inputs.inputs import Inputs
from ..inputs.widening import Widening
from ..polynomials.levels import GridLevels
from ..types import Array
from ..wording import listed
from .points import REMEDY, Points

REFUSE, WARN = 3e-7, 1e-4  # chances of a false alarm, for all inputs together
MOST_PAIRED = 2000  # inputs whose dependence is looked at


def check_laws(points: Points, inputs: Inputs, design: str) -> list[str]:
    """Refuse points that are plainly from other laws; return cautions if they probably are.

    An input that takes chosen levels need only span its law. A block of points is one draw.
    """
    _, first = np.unique(points.values, axis=0, return_index=True)
    values = points.values[np.sort(first)]
    if len(values) < 10:
        return []
    levels = GridLevels(inputs, values)
    _check_levels(points.label, values, inputs, levels)
    drawn = np.array(
        [j not in levels.axes and j not in inputs.discrete for j in range(len(inputs))]
    )
    values = values[np.unique(levels.blocks, return_index=True)[1]]
    if len(values) < 10:
        return []
    values, clipping = _without_clipping(points, values, inputs, drawn)
    cautions = list(clipping)
    scores = np.column_stack([law.score(x) for law, x in zip(inputs.laws, values.T, strict=True)])
    free = inputs.scores(values)
    remedy = REMEDY
    if design == "weighted":
        scores = free = ndtri(Widening.of(inputs).probabilities(free).clip(1e-16, 1 - 1e-16))
        remedy = f"Drop --design weighted if they are plain draws. {REMEDY}"
        if evidence_of_widening(inputs, values) < np.log(WARN):
            cautions += [
                f"The points of {points.label} do not reach the tails as weighted ones would. If "
                "they are plain draws, drop --design weighted."
            ]
    elif drawn.all() and evidence_of_widening(inputs, values) > -np.log(WARN):
        remedy = f"If `sample --design weighted` made them, say --design weighted. {REMEDY}"
        cautions += [
            f"The points of {points.label} reach further into the tails than draws from the inputs "
            "would. If `sample --design weighted` made them, say --design weighted."
        ]
    for chance, plain, finding in (
        _marginals(values, scores, inputs, drawn),
        _dependence(scores, free, inputs, drawn),
    ):
        if chance < REFUSE and plain:
            about = " ".join([finding, *clipping])
            raise InputError(f"{points.label}: {about} {remedy}, or say --no-check.")
        if chance < WARN:
            cautions.append(f"In {points.label}, {finding} The error estimate may be off.")
    return cautions


def _without_clipping(
    points: Points, values: Array, inputs: Inputs, drawn: np.ndarray
) -> tuple[Array, list[str]]:
    """Return the points with plain draws in the place of clipped values, and a caution about those.

    Draws never tie, unless they were rounded, and then they do so within the range too.
    """
    values, clipped = values.copy(), []
    for j in np.flatnonzero(drawn):
        law, (distinct, counts) = inputs.laws[j], np.unique(values[:, j], return_counts=True)
        ends = distinct[[0, -1]][counts[[0, -1]] > 2 * counts[1:-1].max(initial=0) - 1]
        if len(ends) and len(distinct) > 0.9 * counts[1:-1].sum() > 0:
            rows = np.flatnonzero(np.isin(values[:, j], ends))
            count = np.isin(points.values[:, j], ends).sum()
            clipped.append(
                f"{count} values of {inputs.names[j]} ({' or '.join(f'{x:g}' for x in ends)})"
            )
            if np.isclose(ends[:, None], law.support, 1e-5, 0).any(axis=1).all():
                values[rows, j] = law.quantile(np.random.default_rng(j).random(len(rows)))
    if not clipped:
        return values, []
    return values, [
        f"In {points.label}, {listed(clipped)} sit exactly on a bound, so those draws were "
        "clipped. The statistics are of the stated laws, which `lower` and `upper` truncate "
        "instead. If clipping is meant, give the draws from before it, and their laws without "
        "bounds."
    ]


def evidence_of_widening(inputs: Inputs, points: Array) -> float:
    """The logarithm of how much likelier the points are from the weighted design than the law."""
    scores = inputs.scores(points)
    scores[np.abs(scores) > 8] = 0  # on a bound, as when the ranges are those of the points
    return -float(Widening.of(inputs).log_weights(scores).sum())


def _check_levels(label: str, values: Array, inputs: Inputs, levels: GridLevels) -> None:
    """Two Gauss nodes leave 42% of a uniform law outside them, and n midpoints 1 / n."""
    for j, axis in levels.axes.items():
        if len(axis) == 1 or axis.uncovered > max(0.4, 1.05 / len(axis)):
            raise InputError(
                f"{label}: the values of {inputs.names[j]} do not follow their stated law: they "
                f"lie from {values[:, j].min():.4g} to {values[:, j].max():.4g}, which leaves out "
                f"{axis.uncovered:.0%} of it. {REMEDY}, or say --no-check."
            )


def _marginals(
    values: Array, scores: Array, inputs: Inputs, drawn: np.ndarray
) -> tuple[float, bool, str]:
    """Kolmogorov's test, and a test of the normal scores' spread."""
    count = len(scores)
    ranks = (np.arange(count)[:, None] + 0.5) / count
    distance = np.abs(np.sort(ndtr(scores), axis=0) - ranks).max(axis=0) + 0.5 / count
    energy = np.sum(np.clip(scores, -4, 4) ** 2, axis=0)
    spread = 2 * np.minimum(chdtr(count, energy), chdtrc(count, energy))
    chances = np.where(drawn, np.minimum(kolmogorov(np.sqrt(count) * distance), spread), 1)
    j = int(chances.argmin())
    levels = np.array([0.1, 0.5, 0.9])
    seen, stated = (
        ", ".join(f"{x:.4g}" for x in quantiles)
        for quantiles in (np.quantile(values[:, j], levels), inputs.laws[j].quantile(levels))
    )
    return (
        2 * len(inputs) * chances[j],
        distance[j] > 0.1 or not 0.6 < energy[j] / count < 1.6,
        f"the values of {inputs.names[j]} do not follow their stated law: their 10%, 50% and 90% "
        f"quantiles are {seen}, and the law's are {stated}.",
    )


def _dependence(
    scores: Array, free: Array, inputs: Inputs, drawn: np.ndarray
) -> tuple[float, bool, str]:
    """Fisher's test on the scores that should be `free` of each other, and on their sizes."""
    free = np.clip(free[:, :MOST_PAIRED], -4, 4)
    count, width = free.shape
    both = np.hstack([free, np.clip(ndtri(2 * ndtr(np.abs(free)) - 1), -4, 4)])
    both -= both.mean(axis=0)
    both /= np.maximum(np.linalg.norm(both, axis=0), 1e-9)
    strengths = np.abs(both.T @ both) * np.tile(1 - np.eye(width), (2, 2))
    # Sweeps and sparse grids are no product designs. Their inputs must only not move as one.
    on_levels = np.tile(~drawn[:width], 2)
    moving_as_one = np.pad(strengths[:width, :width] > 0.9, (0, width))
    strengths[np.outer(on_levels, on_levels) & ~moving_as_one] = 0
    i, j = sorted(int(k) % width for k in np.unravel_index(strengths.argmax(), strengths.shape))
    strength = min(strengths.max(), 1 - 1e-12)
    chance = 4 * width**2 * ndtr(-np.arctanh(strength) * np.sqrt(count - 3))
    if chance >= WARN:
        return chance, False, ""
    stated = next((value for *pair, value in inputs.correlations if pair == [i, j]), 0)
    seen = np.corrcoef(scores[:, i], scores[:, j])[0, 1]
    relation = f"not correlated by {stated:g}" if stated else "dependent, but declared independent"
    finding = (
        f"{inputs.names[i]} and {inputs.names[j]} are {relation}: their normal scores have the "
        f"correlation {seen:.2f}"
    )
    if abs(seen - stated) < strength / 2:
        finding += ", and one's size follows the other"
    return (
        chance,
        strength > 0.2 and not _is_net(ndtr(free)),
        f"{finding}.",
    )


def _is_net(unit: Array) -> bool:
    """Whether these look like Sobol' points, a few of which do pair some inputs up."""
    for part in (unit, unit[::REPLICATES]):
        count = 2 ** max(0, len(part).bit_length() - 2)
        strata = np.sort(np.floor(part[:count] * count), axis=0)
        if count * unit.shape[1] >= 16 and np.mean(strata == np.arange(count)[:, None]) > 0.97:
            return count > 1
    return False
