"""Laws that are known by their quantiles: beta, gamma, Weibull, truncated ones and SciPy's.

Where the tails fall at least exponentially, a law's own polynomials are complete and converge
well; their recurrence is computed from the quantiles. A law with heavier tails is expanded in
Hermite polynomials of its normal score instead.
"""

import warnings
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..checks import check_finite, check_positive
from ..errors import InputError
from ..types import Array
from .discrete_laws import choice_of
from .distributions import LAWS, Arcsine, Distribution, LogNormal, Normal, Uniform, law_from
from .families import HERMITE, Family, discrete_family

FAR_SCORES = np.array([-30, -15, 0, 15, 30.0])
TABLE_SCORES = np.linspace(-7, 7, 2801)
WIDEST = 12  # standard deviations; a longer support is as good as unbounded


def _stats() -> Any:
    from scipy import stats  # which takes half a second

    return stats


def _has_light_tails(far: Array, lower: float, upper: float) -> bool:
    """Judge the tails from a law's values at the `FAR_SCORES`.

    An exponential tail gives a ratio of 4.
    """
    tails = (lower, far[:2] - far[2]), (upper, far[:2:-1] - far[2])
    return all(np.isfinite(end) or 1 < outer / inner < 4.5 for end, (outer, inner) in tails)


@dataclass(frozen=True)
class _ByQuantiles(Distribution):
    @cached_property
    def _own(self) -> tuple[Family, float, float] | None:
        """The law's own family in z = (x − centre) / scale, with those two, if its tails allow."""
        lower, upper = self.support
        with warnings.catch_warnings(action="ignore"):
            far = self.at_score(FAR_SCORES)
        if not _has_light_tails(far, lower, upper):
            return None
        reach = [30 if np.isinf(end) else 8.2 for end in (lower, upper)]
        scores = np.linspace(-reach[0], reach[1], 4001)
        x = self.at_score(scores)
        weights = np.exp(-(scores**2) / 2)
        if not np.isfinite(x).all():
            return None
        centre = float(np.average(x, weights=weights))
        scale = np.sqrt(np.average((x - centre) ** 2, weights=weights))
        if bounded := bool(upper - lower < WIDEST * scale):
            centre = (lower + upper) / 2
            scale = (upper - lower) / 2
        return discrete_family((x - centre) / scale, weights, bounded), centre, scale

    @property
    def family(self) -> Family:
        return self._own[0] if self._own else HERMITE

    @property
    def is_affine(self) -> bool:
        return self._own is not None

    def quantile(self, probabilities: Array) -> Array:
        return self.at_score(ndtri(probabilities))

    def to_standard(self, x: Array) -> Array:
        return (x - self._own[1]) / self._own[2] if self._own else self.score(x)

    def from_standard(self, z: Array) -> Array:
        if self._own is None:
            return self.at_score(z)
        return np.clip(self._own[1] + self._own[2] * z, *self.support)


def _nearer_tail(below: Array, above: Array) -> Array:
    """The normal score with these probabilities on its sides, from the one with more digits."""
    return np.where(below < above, 1, -1) * ndtri(np.maximum(np.minimum(below, above), 1e-300))


class _ScipyLaw(_ByQuantiles):
    """A law that SciPy has."""

    @cached_property
    def _law(self) -> Any:
        return self._freeze(_stats())

    def _freeze(self, stats: Any) -> Any:
        raise NotImplementedError

    @property
    def support(self) -> tuple[float, float]:
        return self._law.support()

    def at_score(self, score: Array) -> Array:
        score = np.asarray(score, dtype=float)
        x = np.empty_like(score)
        low = score < 0
        x[low], x[~low] = self._law.ppf(ndtr(score[low])), self._law.isf(ndtr(-score[~low]))
        return x

    def score(self, x: Array) -> Array:
        return _nearer_tail(self._law.cdf(x), self._law.sf(x))


@dataclass(frozen=True)
class Beta(_ScipyLaw):
    """A beta law.

    Parameters
    ----------
    a, b : float
        Its shapes.
    lower, upper : float
        Its ends.

    Raises
    ------
    InputError
        If the numbers describe no such law.
    """

    a: float
    b: float
    _: KW_ONLY
    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        check_positive("Beta's a", self.a)
        check_positive("Beta's b", self.b)
        Uniform(self.lower, self.upper)

    def _freeze(self, stats: Any) -> Any:
        return stats.beta(self.a, self.b, self.lower, self.upper - self.lower)


@dataclass(frozen=True)
class _ShapeAndScale(_ScipyLaw):
    shape: float
    _: KW_ONLY
    scale: float = 1.0
    location: float = 0.0

    def __post_init__(self) -> None:
        check_positive(f"{type(self).__name__}'s shape", self.shape)
        check_positive(f"{type(self).__name__}'s scale", self.scale)
        check_finite(f"{type(self).__name__}'s location", self.location)


class Gamma(_ShapeAndScale):
    """A gamma law.

    Parameters
    ----------
    shape, scale : float
        Both positive.
    location : float
        Its least value.

    Raises
    ------
    InputError
        If the numbers describe no such law.
    """

    def _freeze(self, stats: Any) -> Any:
        return stats.gamma(self.shape, self.location, self.scale)


class Weibull(_ShapeAndScale):
    """A Weibull law.

    Parameters
    ----------
    shape, scale : float
        Both positive.
    location : float
        Its least value.

    Raises
    ------
    InputError
        If the numbers describe no such law.
    """

    def _freeze(self, stats: Any) -> Any:
        return stats.weibull_min(self.shape, self.location, self.scale)


@dataclass(frozen=True)
class Scipy(_ScipyLaw):
    """A distribution of `scipy.stats` by name, with its shapes, location and scale."""

    name: str
    arguments: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "arguments", tuple(map(float, self.arguments)))
        if not isinstance(getattr(_stats(), self.name, None), _stats().rv_continuous):
            raise InputError(f"scipy.stats has no continuous distribution {self.name!r}.")
        if np.isnan(self.support).any():
            raise InputError(
                f"scipy.stats.{self.name} does not allow the arguments {self.arguments}."
            )

    def _freeze(self, stats: Any) -> Any:
        return getattr(stats, self.name)(*self.arguments)


@dataclass(frozen=True)
class Truncated(_ByQuantiles):
    """A law on the condition that its value lies in a range.

    Parameters
    ----------
    base : distribution
        One of ours, or of SciPy's.
    lower, upper : float
        The range; either end may be left open.

    Raises
    ------
    InputError
        If the range leaves nothing of the law.
    """

    base: Any
    _: KW_ONLY
    lower: float = -np.inf
    upper: float = np.inf

    def __post_init__(self) -> None:
        base = law_from(self.base) if isinstance(self.base, dict) else as_law(self.base)
        object.__setattr__(self, "base", base)
        if base.atoms is not None:
            raise InputError(
                "a discrete law is not truncated; make a Choice of the values to keep."
            )
        if not self.support[0] < self.support[1] or not _mass(*self._ends) > 0:
            raise InputError(
                f"Truncated from {self.lower} to {self.upper} leaves nothing of {base}; "
                "the lower bound comes first."
            )

    @cached_property
    def _ends(self) -> Array:
        """The base law's normal scores at the cuts."""
        uncut = np.equal(self.support, self.base.support)
        return np.where(uncut, (-np.inf, np.inf), self.base.score(np.array(self.support, float)))

    @property
    def support(self) -> tuple[float, float]:
        return max(self.lower, self.base.support[0]), min(self.upper, self.base.support[1])

    def at_score(self, score: Array) -> Array:
        a, b = self._ends
        mass = _mass(*self._ends)
        inner = _nearer_tail(ndtr(a) + mass * ndtr(score), ndtr(-b) + mass * ndtr(-score))
        return np.clip(self.base.at_score(inner), *self.support)

    def score(self, x: Array) -> Array:
        a, b = self._ends
        inner = self.base.score(x)
        mass = _mass(*self._ends)
        return _nearer_tail(_mass(a, inner) / mass, _mass(inner, b) / mass)


def _mass(a: Array, b: Array) -> Array:
    """The probability that a standard normal lies between a and b."""
    return np.where(a < 0, ndtr(b) - ndtr(a), ndtr(-a) - ndtr(-b))


@dataclass(frozen=True, repr=False)
class Tabulated(_ByQuantiles):
    """A law by its quantiles at equally spaced normal scores from −7 to 7.

    This is how a SciPy law that has no name is used and stored.
    """

    values: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(map(float, self.values)))
        if not np.isfinite(self.values).all() or np.any(np.diff(self.values) < 0):
            raise InputError("the distribution's quantiles are not finite and increasing.")

    @cached_property
    def _curves(self) -> tuple[Any, Any]:
        from scipy.interpolate import PchipInterpolator

        scores = np.linspace(-7, 7, len(self.values))
        distinct, first = np.unique(self.values, return_index=True)
        return PchipInterpolator(scores, self.values), PchipInterpolator(distinct, scores[first])

    @property
    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def at_score(self, score: Array) -> Array:
        return self._curves[0](np.clip(score, -7, 7))

    def score(self, x: Array) -> Array:
        return self._curves[1](np.clip(x, *self.support))


class HeavyTailed(Tabulated):
    """The same, for a law that is expanded in its normal score."""

    _own = None


for each in (Beta, Gamma, Weibull, Scipy, Truncated, Tabulated, HeavyTailed):
    LAWS[each.__name__.lower()] = each


def as_law(law: Any) -> Distribution:
    """One of our laws, from itself or from a distribution of `scipy.stats`."""
    if isinstance(law, Distribution):
        return law
    generator: Any = getattr(law, "dist", law)
    stats = _stats()
    if isinstance(generator, stats.rv_discrete) or "Discrete" in str(type(law).__mro__):
        if generator is law and getattr(law, "shapes", None) and not hasattr(law, "xk"):
            raise InputError(f"scipy.stats.{law.name} needs its arguments.")
        return choice_of(law)
    if isinstance(generator, stats.rv_continuous) and generator is not law:
        namesake: Any = getattr(stats, generator.name, None)
        if type(namesake) is generator.__class__:
            shapes, location, scale = generator._parse_args(*law.args, **law.kwds)
            return _named(generator.name, shapes, location, scale)
    elif isinstance(law, stats.rv_continuous) and law.numargs:
        raise InputError(f"scipy.stats.{law.name} needs its arguments, as in {law.name}(2).")
    inverse = getattr(law, "ppf", None) or getattr(law, "icdf", None)
    if inverse is None:
        raise InputError(f"it must be a distribution such as Uniform(0, 1), not {law!r}.")
    if hasattr(law, "ppf"):
        return Tabulated(inverse(ndtr(TABLE_SCORES)))
    return _of_new_kind(law)


def _of_new_kind(law: Any) -> Distribution:
    """SciPy's newer distributions do not tell their names, but their quantiles do."""

    def at(scores: Array) -> Array:
        with warnings.catch_warnings(action="ignore"):
            tails = ndtr(-np.abs(scores))
            return np.where(scores < 0, law.icdf(tails), law.iccdf(tails))

    scores = np.linspace(-3, 3, 7)
    x = at(scores)
    lower, upper = map(float, law.support())
    guesses: list[Distribution] = []
    if np.isfinite(upper - lower):
        guesses.append(Uniform(lower, upper))
    elif lower == 0 and np.log(x[4] / x[3]) <= 4:
        guesses.append(LogNormal(mu=np.log(x[3]), sigma=np.log(x[4] / x[3])))
    elif lower == -upper:
        guesses.append(Normal(float(x[3]), float(x[4] - x[3])))
    for guess in guesses:
        if np.allclose(guess.at_score(scores), x, 1e-12, 1e-12 * np.ptp(x)):
            return guess
    is_light = _has_light_tails(at(FAR_SCORES), lower, upper)
    return (Tabulated if is_light else HeavyTailed)(tuple(at(TABLE_SCORES)))


def _named(name: str, shapes: tuple, location: float, scale: float) -> Distribution:
    if name in ("uniform", "arcsine"):
        return (Uniform if name == "uniform" else Arcsine)(location, location + scale)
    if name == "norm":
        return Normal(location, scale)
    if name == "lognorm" and location == 0 and scale > 0:
        return LogNormal(mu=np.log(scale), sigma=shapes[0])
    return Scipy(name, (*shapes, location, scale))
