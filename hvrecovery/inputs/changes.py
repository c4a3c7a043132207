"""Inputs of which some are fixed or have other laws, how far those reach, and their points."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..errors import InputError
from ..types import Array
from ..wording import listed
from .designs import Stream, design_weights, draws_from, generator, random_points
from .distributions import Distribution, LogNormal, Normal
from .inputs import Inputs, is_number
from .quantile_laws import TABLE_SCORES, HeavyTailed, as_law

Changes = dict[int, Distribution | float]  # by column: a new law, or a fixed value
TRIES = 256  # at a time


def changes_of(inputs: Inputs, given: Mapping[str, Any]) -> Changes:
    """Read the changes, which are given by name.

    A vector takes one entry for all of its components, or a list of them.
    """
    changes: Changes = {}
    for name, entry in given.items():
        if name not in inputs.names and name not in inputs.declared:
            raise InputError(f"there is no input {name!r}; there are {listed(inputs.names)}.")
        columns = inputs.columns(name)
        entries = (
            list(entry) if isinstance(entry, list | tuple | np.ndarray) else [entry] * len(columns)
        )
        if len(entries) != len(columns):
            raise InputError(
                f"the input {name!r} has {len(columns)} components, not {len(entries)}."
            )
        for j, each in zip(columns, entries, strict=True):
            try:
                changes[j] = _change(inputs.laws[j], each)
            except InputError as error:
                raise InputError(f"the input {inputs.names[j]!r}: {error}") from None
    return changes


def _change(old: Distribution, entry: Any) -> Distribution | float:
    if isinstance(entry, str):
        if entry not in old.labels:
            raise InputError(f"{entry!r} is none of its labels ({listed(old.labels) or 'none'}).")
        return float(old.labels.index(entry))
    if is_number(entry):
        if not np.isfinite(entry) or (old.labels and not old.can_take(np.array(entry))):
            raise InputError(f"it cannot be {entry}.")
        return float(entry)
    new = as_law(entry)
    if bool(new.labels) != bool(old.labels) or not set(new.labels) <= set(old.labels):
        raise InputError(
            f"its labels must be among those of the solves ({listed(old.labels) or 'none'})."
        )
    return new


def in_old_codes(old: Distribution, new: Distribution, x: Array) -> Array:
    """Values of the new law, with each label at its place in the old law's list."""
    if not new.labels:
        return x
    return np.array([old.labels.index(label) for label in new.labels], float)[x.astype(int)]


def changed(inputs: Inputs, changes: Changes) -> Inputs:
    """Return the new inputs, without the fixed ones.

    Those that are correlated with these get their conditional laws.
    """
    fixed = {j: value for j, value in changes.items() if isinstance(value, float)}
    kept = [j for j in range(len(inputs)) if j not in fixed]
    if not kept:
        raise InputError("that fixes every input; evaluate the surrogate at the point instead.")
    laws = [
        new if isinstance(new := changes.get(j), Distribution) else old
        for j, old in enumerate(inputs.laws)
    ]
    correlations = inputs.correlations
    if any(j in fixed for pair in correlations for j in pair[:2]):
        laws, correlations = _conditioned(laws, correlations, fixed)
    place = {j: k for k, j in enumerate(kept)}

    def renumbered(named: dict[str, Any]) -> dict[str, Any]:
        found = {name: [place[j] for j in np.ravel(js) if j in place] for name, js in named.items()}
        return {name: js if np.ndim(named[name]) else js[0] for name, js in found.items() if js}

    return replace(
        inputs,
        names=tuple(inputs.names[j] for j in kept),
        laws=tuple(laws[j] for j in kept),
        groups=renumbered(inputs.groups),
        declared=renumbered(inputs.declared),
        correlations=tuple((place[i], place[j], value) for i, j, value in correlations),
        fixed=inputs.fixed | {inputs.names[j]: value for j, value in fixed.items()},
    )


def _conditioned(
    laws: list[Distribution], pairs: tuple[tuple[int, int, float], ...], fixed: dict[int, float]
) -> tuple[list[Distribution], tuple[tuple[int, int, float], ...]]:
    """Return the conditional laws and correlations.

    Given some normal scores, the others are normal again, and so is their copula.
    """
    tied = sorted({j for pair in pairs for j in pair[:2]})
    matrix = np.eye(len(tied))
    for i, j, value in pairs:
        matrix[tied.index(i), tied.index(j)] = matrix[tied.index(j), tied.index(i)] = value
    known = np.isin(tied, list(fixed))
    scores = np.array([laws[j].score(np.array(fixed[j])) for j in tied if j in fixed])
    gain = np.linalg.solve(matrix[known][:, known], matrix[known][:, ~known]).T
    covariance = matrix[~known][:, ~known] - gain @ matrix[known][:, ~known]
    spreads = np.sqrt(covariance.diagonal())
    free = [j for j in tied if j not in fixed]
    laws = list(laws)
    for j, shift, spread in zip(free, gain @ scores, spreads, strict=True):
        if shift or spread < 1:
            laws[j] = _at_scores(laws[j], float(shift), float(spread))
    partial = covariance / np.outer(spreads, spreads)
    places = np.argwhere(np.abs(np.triu(partial, 1)) > 1e-14)
    return laws, tuple((free[i], free[j], float(partial[i, j])) for i, j in places)


def _at_scores(law: Distribution, shift: float, spread: float) -> Distribution:
    """The law of an input whose normal score has that mean and standard deviation."""
    if isinstance(law, Normal):
        return Normal(law.mean + law.std * shift, law.std * spread)
    if isinstance(law, LogNormal):
        return LogNormal(mu=law.mu + law.sigma * shift, sigma=law.sigma * spread)
    return HeavyTailed(tuple(law.at_score(shift + spread * TABLE_SCORES)))


def share_outside(new: Distribution | float, lower: float, upper: float) -> float:
    """The probability of a value beyond that range."""
    slack = 1e-6 * (upper - lower) if np.isfinite(upper - lower) else 0
    lower, upper = lower - slack, upper + slack
    if isinstance(new, float):
        return float(not lower <= new <= upper)
    if new.atoms is not None:
        values, weights = new.atoms
        return float(weights[(values < lower) | (values > upper)].sum())
    below = ndtr(new.score(np.array(lower))) if lower > new.support[0] else 0
    above = ndtr(-new.score(np.array(upper))) if upper < new.support[1] else 0
    return float(below + above)


def coupled_points(
    old: Inputs, new: Inputs, count: int, *, seed: int, start: int, design: str = "random"
) -> Array:
    """Return a random or weighted design under the new laws, with all that it can keep of the old.

    Point i of the old design, with density p, stays with the probability min(1, q / p). Otherwise
    it is drawn from what the new density q has in excess of p. That is the maximal coupling of the
    two laws: the points are independent draws from q, and need no further weights.
    """
    for name, ours, theirs in zip(new.names, old.laws, new.laws, strict=True):
        if (ours.atoms is None) != (theirs.atoms is None):
            raise InputError(f"only one of the two laws of {name!r} is discrete, so no solve fits.")
        if ours.labels != theirs.labels:
            raise InputError(f"the labels of {name!r} have changed; only their weights may.")
    points = random_points(old, count, seed=seed, start=start, weighted=design == "weighted")
    chances = _shares(new, old, points, design)
    for row, chance in enumerate(chances):
        random = generator(seed, Stream.COUPLING, start + row)
        if random.random() >= chance:
            points[row] = _in_excess(old, new, design, random)
    return points


def _shares(first: Inputs, second: Inputs, points: Array, design: str) -> Array:
    """Return the density of the first one's design over that of the second's, but at most 1."""
    with np.errstate(all="ignore"):  # a point may lie outside a law's range, and have no score
        logs = [
            each.log_density(points) - np.nan_to_num(np.log(design_weights(each, points, design)))
            for each in (first, second)
        ]
    return np.exp(np.minimum(logs[0] - logs[1], 0))


def _in_excess(old: Inputs, new: Inputs, design: str, random: np.random.Generator) -> Array:
    """Draw from the new law's excess over the old, by rejection.

    If that finds nothing, the laws hardly differ, and any draw serves.
    """
    for _ in range(1000):
        draws = draws_from(new, TRIES, random, weighted=design == "weighted")
        shares = _shares(old, new, draws, design)
        if (accepted := random.random(TRIES) > shares).any():
            return draws[accepted.argmax()]
    return draws[0]
