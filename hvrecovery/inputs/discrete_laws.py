"""Laws with finitely many values: numbers, labels, and measurements.

A law with n values has n orthonormal polynomials, which span every function of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..checks import real_array
from ..errors import InputError
from ..types import Array, Indices
from .distributions import LAWS, Distribution
from .families import FiniteFamily, finite_family

MOST_VALUES = 100_000
SAME_VALUE = 1e-5  # of the range; tables print one value in slightly different ways


def has_floats(numbers: Any) -> bool:
    """Whether some numbers were given as 20.0, and not as 20."""
    return any(isinstance(each, float | np.floating) for each in np.array(numbers, object).flat)


class Discrete(Distribution):
    """A law that takes the ascending values of its `atoms`, with their probabilities."""

    #: Whether its values were given with a decimal point, which they keep in a simulator's files.
    is_real = False

    @property
    def atoms(self) -> tuple[Array, Array]:
        raise NotImplementedError

    @cached_property
    def family(self) -> FiniteFamily:
        values, probabilities = self.atoms
        return finite_family(self.to_standard(values), probabilities)

    @property
    def support(self) -> tuple[float, float]:
        return float(self.atoms[0][0]), float(self.atoms[0][-1])

    def quantile(self, probabilities: Array) -> Array:
        values, weights = self.atoms
        return values[np.searchsorted(np.cumsum(weights)[:-1], probabilities)]

    def to_standard(self, x: Array) -> Array:
        lower, upper = self.support
        return ((x - lower) - (upper - x)) / (upper - lower)

    def from_standard(self, z: Array) -> Array:
        lower, upper = self.support
        return self.atoms[0][self.nearest(lower * (1 - z) / 2 + upper * (1 + z) / 2)]

    def score(self, x: Array) -> Array:
        """That of the middle of the value's own probability."""
        weights = self.atoms[1]
        middles = (np.cumsum(weights) - weights / 2).clip(2.0**-53, 1 - 2.0**-53)
        return ndtri(middles)[self.nearest(x)]

    def nearest(self, x: Array) -> Indices:
        """Return which of the atoms each value is nearest to."""
        values = self.atoms[0]
        return np.searchsorted((values[1:] + values[:-1]) / 2, x)

    def is_atom(self, x: Array) -> np.ndarray:
        values = self.atoms[0]
        slack = min(SAME_VALUE * np.ptp(values), np.diff(values).min() / 4)
        return np.abs(values[self.nearest(x)] - x) <= slack

    def step(self) -> float:
        median, quartile = self.quantile(np.array([0.5, 0.75]))
        return float(quartile - median or np.diff(self.atoms[0]).min())

    def log_density(self, x: Array) -> Array:
        return np.where(self.is_atom(x), np.log(self.atoms[1])[self.nearest(x)], -np.inf)


@dataclass(frozen=True, init=False)
class Choice(Discrete):
    """One of some numbers, or of some labels such as the grades of a material.

    In an array of points, a label stands as its place in the list: 0, 1, and so on. In tables,
    frames and dicts it stands as itself, and so it does for a `Model` whose inputs have names.

    Parameters
    ----------
    values : sequence of numbers, or of str
        At least two, which all differ.
    weights : sequence of float, optional
        Positive, and in proportion to the probabilities; by default all equal.

    Raises
    ------
    InputError
        If they describe no such law.

    Examples
    --------
    >>> import hvrecovery as hv
    >>> hv.Choice([200, 210, 190], weights=[5, 3, 2]).weights
    (0.5, 0.3, 0.2)
    """

    values: tuple[Any, ...]
    weights: tuple[float, ...]

    def __init__(self, values: Sequence[Any] | ArrayLike, weights: ArrayLike | None = None) -> None:
        given = np.array(values, object)
        if given.ndim != 1 or not 2 <= len(given) <= MOST_VALUES:
            raise InputError(
                f"Choice takes a list of 2 to {MOST_VALUES:,} values. For one, give the number "
                "itself."
            )
        texts = [isinstance(value, str) for value in given]
        if any(texts) and not all(texts):
            raise InputError("Choice's values must be all numbers, or all labels.")
        plain = (
            list(map(str, given)) if all(texts) else real_array("Choice's values", given).tolist()
        )
        if len(set(plain)) < len(plain):
            raise InputError("Choice lists a value twice; give it once, with a larger weight.")
        shares = np.ones(len(plain)) if weights is None else real_array("Choice's weights", weights)
        if shares.shape != (len(plain),) or not (shares > 0).all():
            raise InputError(f"Choice's weights must be {len(plain)} positive numbers.")
        if abs(shares.sum() - 1) > 1e-12:  # so that a law that was stored stays the same
            shares = shares / shares.sum()
        object.__setattr__(self, "values", tuple(plain))
        object.__setattr__(self, "is_real", has_floats(given))
        object.__setattr__(self, "weights", tuple(shares.tolist()))
        if self.labels and self.family.highest < len(plain) - 1:
            raise InputError(
                f"{len(plain)} labels with these weights are too many to tell apart. Make a "
                "Choice of the numbers that they stand for."
            )

    @property
    def labels(self) -> tuple[str, ...]:
        return self.values if isinstance(self.values[0], str) else ()

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        values = np.arange(float(len(self.values))) if self.labels else np.array(self.values)
        order = np.argsort(values)
        return values[order], np.array(self.weights)[order]

    def can_take(self, x: Array) -> np.ndarray:
        return self.is_atom(x)


@dataclass(frozen=True, init=False, repr=False)
class Empirical(Discrete):
    """The law of some measured values, each as likely as the others.

    So it has their mean and variance, and no tails beyond them. A surrogate may be evaluated
    between them too.

    Parameters
    ----------
    values : array_like
        The measurements.

    Raises
    ------
    InputError
        If they are not finite numbers, or are all the same.
    """

    values: tuple[float, ...]

    def __init__(self, values: ArrayLike) -> None:
        measured = np.sort(np.squeeze(real_array("Empirical's values", values)), axis=None)
        if (
            np.squeeze(values).ndim != 1
            or not len(measured) <= MOST_VALUES
            or len(set(measured)) < 2
        ):
            raise InputError(f"Empirical takes a list of up to {MOST_VALUES:,} values that vary.")
        object.__setattr__(self, "values", tuple(measured.tolist()))
        object.__setattr__(self, "is_real", has_floats(values))

    def __repr__(self) -> str:
        return (
            f"<Empirical: {len(self.values)} values from {self.values[0]:g} to {self.values[-1]:g}>"
        )

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        values, counts = np.unique(self.values, return_counts=True)
        return values, counts / counts.sum()


LAWS.update(choice=Choice, empirical=Empirical)


def choice_of(law: Any) -> Choice:
    """A discrete law of SciPy's, old or new, without the values beyond a probability of 10⁻¹²."""
    if hasattr(getattr(law, "dist", law), "xk"):  # made from a list of values
        values = getattr(law, "dist", law).xk + (law.support()[0] - getattr(law, "dist", law).a)
    else:
        inverse = getattr(law, "ppf", None) or law.icdf
        first, last = inverse(1e-12), inverse(1 - 1e-12)
        if not 0 < last - first < MOST_VALUES:
            raise InputError(f"a discrete law must take 2 to {MOST_VALUES:,} values.")
        values = first + np.arange(last - first + 1)
    weights = law.pmf(values)
    if not (values % 1).any():
        values = values.astype(int)
    return Choice(values[weights > 0], weights[weights > 0])
