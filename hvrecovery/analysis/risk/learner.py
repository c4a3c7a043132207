"""What the solves say about the margin: a trend, and a Gaussian process on what it misses."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from ...fitting.kernels.gaussian_process import GaussianProcess, Kernel, most_likely
from ...types import Array, Indices
from .planes import MOST_PLANES, Planes, fit_planes

Trend = Callable[[Array], Array]

MOST_POINTS = 1200  # in a process
TUNED_ON = 250  # points that choose its kernel
MOST_FEATURES = 14
ROUNDING = 2.0**-24  # of the margin's spread: results that agree so far get the same next solves


@dataclass(frozen=True, eq=False)
class Features:
    """What a process sees of a point: all variables for its linear part, and a few for the rest.

    Those are some `columns`, and if that is not all, the distances along the planes' normals.
    """

    columns: Indices
    planes: Planes
    trend_scale: float

    def __call__(self, u: Array, trend: Array | None) -> tuple[Array, Array]:
        further = []
        if len(self.columns) < u.shape[1]:
            distances = u @ self.planes.normals.T
            further.append(np.pad(distances, [(0, 0), (0, MOST_PLANES - distances.shape[1])]))
        if trend is not None:
            further.append(3 * np.arcsinh(trend / self.trend_scale / 3))
        return u / np.sqrt(u.shape[1]), np.column_stack([u[:, self.columns], *further])


@dataclass(frozen=True, eq=False)
class MarginModel:
    """The margin at u is about normal. Its standard deviation is the process's times `inflation`.

    The `trend` is of the `kind` "polynomial", "planes" or "none".
    """

    process: GaussianProcess
    features: Features
    scale: float
    offset: float
    kind: str
    trend: Trend | None
    inflation: float = 1.0

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        trend = self.trend(u) if self.trend else None
        linear, features = self.features(u, trend)
        blocks = [slice(start, start + 256) for start in range(0, len(u), 256)]
        mean, spread = np.hstack([self.process(linear[rows], features[rows]) for rows in blocks])
        mean = self.offset + self.scale * mean
        return mean if trend is None else mean + trend, self.inflation * self.scale * spread

    def chance(self, u: Array, limit: float, widening: float = 1.0) -> Array:
        """That the margin exceeds the limit."""
        mean, spread = self(u)
        return ndtr((mean - limit) / (widening * spread))


@dataclass(eq=False)
class Contender:
    """A process on one kind of trend, and how it has foreseen each batch of solves."""

    kernel: Kernel | None = None
    tuned_at: int = 0
    belief: MarginModel | None = None
    scores: list[Array] = field(default_factory=list)  # of the checks, in standard deviations

    @property
    def inflation(self) -> float:
        """In-sample residuals flatter a trend, so the process may be too sure of itself."""
        if not self.scores:
            return 2.0
        recent = np.minimum(np.abs(np.concatenate(self.scores[-2:])), 10)
        return float(np.clip(np.sqrt(np.pi / 2) * recent.mean(), 1, 5))


class Learner:
    """A polynomial trend helps a smooth margin and harms a kinked one, so several are tried."""

    def __init__(self) -> None:
        self._entrants = {kind: Contender() for kind in ("polynomial", "planes", "none")}
        self._standing = dict.fromkeys(self._entrants, 0.0)  # of their misses' logarithms

    def foresee(self, u: Array, margins: Array, is_check: np.ndarray) -> None:
        """Score the beliefs on solves that they have not seen."""
        errors = {}
        for kind, entrant in self._entrants.items():
            if entrant.belief and len(u):
                mean, spread = entrant.belief(u)
                errors[kind] = np.log(np.mean(np.abs(margins - mean)) + 1e-300)
                if is_check.any():
                    entrant.scores.append(((margins - mean) / spread)[is_check])
        for kind, error in errors.items():
            self._standing[kind] = self._standing[kind] / 2 + min(error - min(errors.values()), 2)

    def belief(
        self, u: Array, margins: Array, limit: float, trend: Trend, *, is_smooth: bool
    ) -> MarginModel:
        """That of the best entrant so far. At first, the polynomial's if it `is_smooth`."""
        spread = float(np.std(margins)) or float(np.abs(margins).max()) or 1.0
        grain = ROUNDING * 2.0 ** np.round(np.log2(spread))
        margins = np.round(margins / grain) * grain
        nearest = np.argsort(np.abs(margins - limit), kind="stable")
        features = _features(u, margins)
        trends: dict[str, Trend | None] = {"polynomial": trend, "none": None}
        if len(features.planes.offsets) > 1:
            trends["planes"] = features.planes
        for kind, entrant in self._entrants.items():
            entrant.belief = None
            if kind in trends:
                own = trends[kind]
                values = None if own is None else np.round(own(u) / grain) * grain
                residuals = margins if values is None else margins - values
                offset = float(residuals.mean())
                scale = max(float(residuals.std()), 4 * float(grain))
                data = [
                    each[nearest] for each in (*features(u, values), (residuals - offset) / scale)
                ]
                entrant.belief = MarginModel(
                    _process(entrant, data), features, scale, offset, kind, own
                )
        first = "polynomial" if is_smooth else "none"
        best = self._entrants[min(trends, key=lambda kind: (self._standing[kind], kind != first))]
        assert best.belief is not None
        return replace(best.belief, inflation=best.inflation)


def _process(entrant: Contender, data: list[Array]) -> GaussianProcess:
    """Fit a process from linear variables, features and values, with the points nearest to the
    limit first.
    """
    count, dimension = data[0].shape
    if entrant.kernel is None or count > 1.1 * entrant.tuned_at:
        most = max(TUNED_ON, min(2 * dimension + 100, 600))
        rows = np.arange(count)
        if count > most:
            rows = np.unique((np.linspace(0, 1, most) ** 1.5 * (count - 1)).astype(int))
        start = entrant.kernel or Kernel.first(data[1].shape[1])
        linear, features, values = (each[rows] for each in data)
        entrant.kernel = most_likely(start, linear, features, values, 25 if entrant.kernel else 60)
        entrant.tuned_at = count
    return GaussianProcess(entrant.kernel, *(each[:MOST_POINTS] for each in data))


def _features(u: Array, margins: Array) -> Features:
    """Choose the variables on which the margin depends most, in its mean or its curvature."""
    planes = fit_planes(u, margins)
    columns = np.arange(u.shape[1])
    if len(columns) > MOST_FEATURES:
        squares = u**2 - np.mean(u**2, axis=0)
        bends = squares.T @ (margins - planes(u)) / len(u)
        sizes = np.hypot(np.abs(planes.slopes).max(axis=0), bends)
        columns = np.sort(np.argsort(-sizes)[: MOST_FEATURES - 2])
    return Features(columns, planes, float(margins.std()) or 1.0)
