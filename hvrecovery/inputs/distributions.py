"""The laws of single inputs. Each has a standard variable z, with known polynomials."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..checks import check_finite, check_positive
from ..errors import InputError
from ..types import Array
from .families import CHEBYSHEV, HERMITE, LEGENDRE, Family


@dataclass(frozen=True)
class Distribution(ABC):
    """The law of one input, in physical units: the base of `Uniform`, `Normal` and the others.

    Its polynomials are taken in a standard variable z, such as the value scaled to [−1, 1].
    """

    @property
    def is_affine(self) -> bool:
        """Whether the input is an affine function of z."""
        return True

    @property
    @abstractmethod
    def family(self) -> Family:
        """The polynomials that are orthonormal in z."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and greatest values."""

    @abstractmethod
    def quantile(self, probabilities: Array) -> Array:
        """The inverse of the distribution function.

        Parameters
        ----------
        probabilities : ndarray
            Between 0 and 1.

        Returns
        -------
        ndarray
            The values that have those probabilities below them.
        """

    @abstractmethod
    def to_standard(self, x: Array) -> Array:
        """z for the physical value x."""

    @abstractmethod
    def from_standard(self, z: Array) -> Array:
        """The physical value for z."""

    @abstractmethod
    def score(self, x: Array) -> Array:
        """The normal score: the standard normal value that has the same probability below it."""

    def at_score(self, score: Array) -> Array:
        """The value with that normal score."""
        return self.quantile(ndtr(score))

    @property
    def atoms(self) -> tuple[Array, Array] | None:
        """The ascending values of a discrete law, and their probabilities."""
        return None

    @property
    def labels(self) -> tuple[str, ...]:
        """If its values are labels, those that the numbers 0, 1, … stand for."""
        return ()

    def can_take(self, x: Array) -> np.ndarray:
        """Return which values are in its range, widened a little for points printed with few
        digits.
        """
        lower, upper = self.support
        slack = 1e-6 * (upper - lower) if np.isfinite(upper - lower) else 0
        return (x >= lower - slack) & (x <= upper + slack)

    def step(self) -> float:
        """A usual change: from the median to the upper quartile."""
        return float(np.diff(self.quantile(np.array([0.5, 0.75])))[0])

    def log_density(self, x: Array) -> Array:
        """The logarithm of the density, to about eight digits, from a difference of the scores."""
        lower, upper = self.support
        is_inside = (x > lower) & (x < upper)
        x = np.where(is_inside, x, self.quantile(np.array([0.5])))
        step = 1e-5 * np.minimum(self.step(), np.minimum(x - lower, upper - x))
        slope = (self.score(x + step) - self.score(x - step)) / (2 * step)
        logs = np.log(np.maximum(slope, 1e-300) / np.sqrt(2 * np.pi)) - self.score(x) ** 2 / 2
        return np.where(is_inside, logs, -np.inf)

    def describe(self) -> dict[str, Any]:
        """Plain data from which `law_from` rebuilds this law."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        plain = {k: v.describe() if isinstance(v, Distribution) else v for k, v in values.items()}
        return {"law": type(self).__name__.lower(), **plain}


@dataclass(frozen=True)
class _Interval(Distribution):
    lower: float
    upper: float

    def __post_init__(self) -> None:
        name = type(self).__name__
        check_finite(f"{name}'s lower bound", self.lower)
        check_finite(f"{name}'s upper bound", self.upper)
        if self.lower >= self.upper:
            raise InputError(
                f"{name}({self.lower}, {self.upper}): the lower bound comes first, and must be "
                "below the upper one."
            )

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def to_standard(self, x: Array) -> Array:
        return ((x - self.lower) - (self.upper - x)) / (self.upper - self.lower)

    def from_standard(self, z: Array) -> Array:
        return np.clip(self.lower * (1 - z) / 2 + self.upper * (1 + z) / 2, *self.support)


class Uniform(_Interval):
    """A uniform law, with Legendre polynomials.

    Parameters
    ----------
    lower, upper : float
        Its ends.

    Raises
    ------
    InputError
        If the numbers describe no such law.
    """

    family = LEGENDRE

    def quantile(self, probabilities: Array) -> Array:
        return self.from_standard(2 * probabilities - 1)

    def score(self, x: Array) -> Array:
        return _score_of((1 + self.to_standard(x)) / 2)


class Arcsine(_Interval):
    """The arcsine law, with Chebyshev polynomials.

    Parameters
    ----------
    lower, upper : float
        Its ends.

    Raises
    ------
    InputError
        If the numbers describe no such law.
    """

    family = CHEBYSHEV

    def quantile(self, probabilities: Array) -> Array:
        return self.from_standard(-np.cos(np.pi * probabilities))

    def score(self, x: Array) -> Array:
        return _score_of(np.arccos(-np.clip(self.to_standard(x), -1, 1)) / np.pi)


def _score_of(probability: Array) -> Array:
    return ndtri(np.clip(probability, 2.0**-53, 1 - 2.0**-53))


class _Gaussian(Distribution):
    """A law whose standard variable is normal."""

    family = HERMITE

    def quantile(self, probabilities: Array) -> Array:
        return self.from_standard(ndtri(probabilities))

    def score(self, x: Array) -> Array:
        return self.to_standard(x)

    def at_score(self, score: Array) -> Array:
        return self.from_standard(score)


@dataclass(frozen=True)
class Normal(_Gaussian):
    """A normal law, with Hermite polynomials.

    Parameters
    ----------
    mean, std : float
        Its mean and standard deviation.

    Raises
    ------
    InputError
        If the numbers describe no such law.
    """

    mean: float
    std: float
    support = (-np.inf, np.inf)

    def __post_init__(self) -> None:
        check_finite("Normal's mean", self.mean)
        check_positive("Normal's std", self.std)

    def to_standard(self, x: Array) -> Array:
        return (x - self.mean) / self.std

    def from_standard(self, z: Array) -> Array:
        return self.mean + self.std * z


@dataclass(frozen=True, init=False)
class LogNormal(_Gaussian):
    """A log-normal law, by one of two pairs of numbers.

    Polynomials in a log-normal variable are not complete, so its own are Hermite's in its
    logarithm.

    Parameters
    ----------
    *unnamed
        Refused, since both pairs are in common use.
    mu, sigma : float
        The mean and standard deviation of the logarithm.
    mean, std : float
        Or those of the variable itself.

    Raises
    ------
    InputError
        If the numbers describe no such law.
    """

    mu: float
    sigma: float
    support = (0.0, np.inf)
    is_affine = False

    def __init__(
        self,
        *unnamed: float,
        mu: float | None = None,
        sigma: float | None = None,
        mean: float | None = None,
        std: float | None = None,
    ) -> None:
        if unnamed:
            a, b = (*unnamed, "…")[:2]
            raise InputError(
                f"say which numbers LogNormal is given: LogNormal(mean={a}, std={b}) if they are "
                f"those of the variable itself, or LogNormal(mu={a}, sigma={b}) if of its "
                "logarithm."
            )
        if mean is not None and std is not None and mu is None and sigma is None:
            if not mean > 0:
                raise InputError(
                    f"LogNormal's mean is {mean}. For the logarithm's, say mu and sigma."
                )
            check_positive("LogNormal's std", std)
            sigma = float(np.sqrt(np.log1p((std / mean) ** 2)))
            mu = float(np.log(mean)) - sigma**2 / 2
        elif mu is None or sigma is None or mean is not None or std is not None:
            raise InputError(
                "LogNormal takes either mu and sigma, of the logarithm, or mean and std, of the "
                "variable itself."
            )
        check_finite("LogNormal's mu", mu)
        check_positive("LogNormal's sigma", sigma)
        if sigma > 4 or abs(mu) > 100:
            raise InputError(
                f"LogNormal(mu={mu:g}, sigma={sigma:g}) is the law of exp({mu:g} ± {sigma:g}). "
                "If these describe the variable itself, say mean= and std=."
            )
        object.__setattr__(self, "mu", mu)
        object.__setattr__(self, "sigma", sigma)

    def to_standard(self, x: Array) -> Array:
        return (np.log(np.maximum(x, 1e-300)) - self.mu) / self.sigma

    def from_standard(self, z: Array) -> Array:
        return np.exp(self.mu + self.sigma * z)


LAWS: dict[str, Any] = {law.__name__.lower(): law for law in (Uniform, Arcsine, Normal, LogNormal)}


def law_from(description: dict[str, Any]) -> Distribution:
    """The inverse of `Distribution.describe`."""
    arguments = dict(description)
    return LAWS[arguments.pop("law")](**arguments)
