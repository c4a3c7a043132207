"""Learn the covariance under which some data are most likely, with the directions that matter.

One covariance serves all coordinates C of a field:

    K = ρ(|W (x − x′)|² / 2) + a x·x′ + 1, plus a nugget.

W is a diagonal with a few dense rows below it, since a front's place or a resonance follows a
mixture of the inputs. All of it minimises (m / 2) log tr(Cᵀ K⁻¹ C) + ½ log det K, in which the
size of K has been optimised away. The steps are damped Newton steps with the average information
(Gilmour, Thompson and Cullis, "Average information REML"). A sharp ridge makes this problem so
ill-conditioned that L-BFGS takes five times as many, and still errs more.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri

from ...errors import SolveError
from ...types import Array
from .response import half_squares, rational_quadratic

LEAST_NUGGET = 1e-13  # of the other variances
MOST_DIRECTIONS = 4
DIRECTION_COST = 1.5  # in the score, for each of its entries
LEADING = 32  # coordinates, which choose the covariance
SKETCH = 4  # mixtures of those, which give the average information
MOST_STEPS = 40
LEAST_GAIN = 0.3  # in the score, of a step that is followed by another


@dataclass(frozen=True, eq=False)
class Sites:
    """Where the data are. Datum i is the value at node i, or row i of the `operator` times those.

    The nodes have the features `x`, of which the first `width` enter distances. A datum's nugget is
    divided by its weight.
    """

    x: Array
    width: int
    weights: Array
    operator: sparse.csr_array | None = None

    @cached_property
    def products(self) -> Array:
        return self.x @ self.x.T / self.x.shape[1]

    @cached_property
    def roundings(self) -> Array | float:
        """The factor by which each datum's covariances magnify rounding errors."""
        return 1.0 if self.operator is None else self.operator.power(2).sum(axis=1)

    def at_data(self, at_nodes: Array) -> Array:
        return at_nodes if self.operator is None else self.operator @ at_nodes

    def at_nodes(self, at_data: Array) -> Array:
        """The transpose of `at_data`."""
        return at_data if self.operator is None else self.operator.T @ at_data


@dataclass(frozen=True, eq=False)
class Covariance:
    """The `parameters` are the logarithms of a, the nugget, the tail and W's diagonal of that
    `width`, followed by W's dense rows.
    """

    parameters: Array
    width: int

    @classmethod
    def neutral(cls, width: int) -> "Covariance":
        return cls(np.r_[-2, -7, 0, np.full(width, -np.log(1.5 * np.sqrt(width)))], width)

    @property
    def trend(self) -> float:
        return float(np.exp(self.parameters[0]))

    @property
    def nugget(self) -> float:
        return float(np.exp(self.parameters[1]))

    @property
    def tail(self) -> float:
        return float(np.exp(self.parameters[2]))

    @property
    def diagonal(self) -> Array:
        return np.exp(self.parameters[3 : 3 + self.width])

    @property
    def directions(self) -> Array:
        return self.parameters[3 + self.width :].reshape(-1, self.width)

    @property
    def metric(self) -> Array:
        """Wᵀ."""
        return np.hstack([np.diag(self.diagonal), self.directions.T])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        counts = [1, 1, 1, self.width, self.directions.size]
        return np.repeat([-14, -32, -5, -9, -9], counts), np.repeat([12, 3, 3, 2, 9], counts)


class Interpolant:
    """The mean of a Gaussian process, given data at some sites, and the covariance's `score`."""

    def __init__(self, covariance: Covariance, sites: Sites, data: Array) -> None:
        self.covariance = covariance
        self.sites = sites
        self.stretched = sites.x[:, : sites.width] @ covariance.metric
        self._halves = half_squares(self.stretched, self.stretched)
        self._rho = rational_quadratic(self._halves, covariance.tail)
        matrix = sites.at_data(sites.at_data(self._rho + covariance.trend * sites.products + 1).T)
        self._noise = covariance.nugget / sites.weights
        least = LEAST_NUGGET * (1 + covariance.trend) * max(1, len(data) / 100)
        matrix.flat[:: len(data) + 1] += self._noise + least * sites.roundings
        self.factor, failed = dpotrf(matrix.T, lower=1, overwrite_a=1)
        if failed:
            raise SolveError("the kernel's matrix is singular.")
        self._whitening = dtrtri(self.factor, lower=1)[0]
        self._whitened = self._whitening @ data
        self._energy = float(np.vdot(self._whitened, self._whitened)) + 1e-300
        self.score = len(data) / 2 * np.log(self._energy) + np.log(self.factor.diagonal()).sum()

    @cached_property
    def _dual(self) -> Array:
        return self._whitening.T @ self._whitened

    @property
    def weights(self) -> Array:
        """Those of the nodes' covariances in the mean."""
        return self.sites.at_nodes(self._dual)

    @cached_property
    def _falls(self) -> Array:
        """−ρ′."""
        return self._rho / (1 + self.covariance.tail * self._halves)

    def gradient_products(self) -> Array:
        """The mean's outer products of gradients, summed over the nodes and its coordinates."""
        weights, stretched, x = self.weights[:, :8], self.stretched, self.sites.x
        slopes = np.tensordot(self._falls, weights[:, :, None] * stretched[:, None], 1)
        slopes -= (self._falls @ weights)[:, :, None] * stretched[:, None]
        slopes = slopes @ self.covariance.metric.T
        slopes += self.covariance.trend / x.shape[1] * weights.T @ x[:, : self.sites.width]
        slopes = slopes.reshape(-1, self.sites.width)
        return slopes.T @ slopes

    def derivatives(self, sketch: Array) -> tuple[Array, Array]:
        """The score's gradient in the parameters, and the average information of the data's
        mixtures by the `sketch`.
        """
        covariance, sites, falls = self.covariance, self.sites, self._falls
        count, width, stretched = len(self._dual), sites.width, self.stretched
        x = sites.x[:, :width]
        by_trend = covariance.trend * sites.products
        by_tail = self._rho * np.log1p(covariance.tail * self._halves) / covariance.tail
        by_tail -= falls * self._halves

        # The score changes by half the sum of `pulls` times the change of K.
        pulls = self._whitening.T @ self._whitening
        pulls -= count / self._energy * (self._dual @ self._dual.T)
        of_nugget = pulls.diagonal() @ self._noise
        pulls = sites.at_nodes(sites.at_nodes(pulls).T)
        of_variances = [np.vdot(pulls, by_trend) / 2, of_nugget / 2, np.vdot(pulls, by_tail) / 2]
        pulls *= falls
        moves = pulls @ stretched - pulls.sum(axis=1)[:, None] * stretched
        of_diagonal = np.einsum("ij,ij->j", moves[:, :width], stretched[:, :width])
        gradient = np.concatenate([of_variances, of_diagonal, (moves[:, width:].T @ x).ravel()])

        # An entry of W changes K by ρ′ (u − u′)(v − v′), for two features u and v.
        dual = self._dual @ sketch
        weights = sites.at_nodes(dual)[:, :, None]
        u = np.hstack([stretched[:, :width], np.repeat(stretched[:, width:], width, 1)])[:, None]
        v = np.hstack([stretched[:, :width], np.tile(x, len(covariance.directions))])[:, None]

        def summed(terms: Array) -> Array:
            return (falls @ terms.reshape(len(x), -1)).reshape(terms.shape)

        changes = np.zeros((len(x), dual.shape[1], len(gradient)))
        changes[:, :, 0] = by_trend @ weights[..., 0]
        changes[:, :, 2] = by_tail @ weights[..., 0]
        changes[:, :, 3:] = u * (summed(v * weights) - v * summed(weights))
        changes[:, :, 3:] += v * summed(u * weights) - summed(u * v * weights)
        changes = sites.at_data(changes.reshape(len(x), -1)).reshape(count, -1, len(gradient))
        changes[:, :, 1] = self._noise[:, None] * dual
        changes = (self._whitening @ changes.reshape(count, -1)).reshape(-1, len(gradient))
        whitened = (self._whitened @ sketch).ravel()
        energy = whitened @ whitened + 1e-300
        changes -= np.outer(whitened, whitened @ changes / energy)
        return gradient, count / 2 / energy * (changes.T @ changes)


def most_likely(sites: Sites, data: Array, starts: Sequence[Covariance] = ()) -> Covariance:
    """Learn a diagonal metric, and then add directions for as long as each pays for its entries.

    The likeliest of any `starts` takes the place of the diagonal one.
    """
    data, width = _canonical(data[:, :LEADING]), sites.width

    def cost(interpolant: Interpolant) -> float:
        return interpolant.score + DIRECTION_COST * interpolant.covariance.directions.size

    first = [factored(each, sites, data) for each in starts or [Covariance.neutral(width)]]
    best = _descended(min(first, key=cost), data)
    most = min(MOST_DIRECTIONS, width - 1, len(data) // (2 * width))
    for count in range(len(best.covariance.directions) + 1, most + 1):
        found = _descended(factored(_with_directions(best, count), sites, data), data)
        if cost(found) > cost(best):
            break
        best = found
    return best.covariance


def factored(covariance: Covariance, sites: Sites, data: Array) -> Interpolant:
    """Return its interpolant. Other nodes than it was learnt from may need a larger nugget."""
    while True:
        try:
            return Interpolant(covariance, sites, data)
        except SolveError:
            if covariance.nugget > 1:
                raise
            parameters = covariance.parameters.copy()
            parameters[1] = max(parameters[1], -28) + 3
            covariance = Covariance(parameters, covariance.width)


def _canonical(data: Array) -> Array:
    """Fix the columns' signs and round them, so that the rank count has no say in the steps."""
    data = np.round(data * (2**26 / (np.abs(data).max() or 1))) / 2**26
    return data * np.sign(data[np.abs(data).argmax(axis=0), np.arange(data.shape[1])])


def _with_directions(interpolant: Interpolant, count: int) -> Covariance:
    """Move most of the metric to the directions in which the mean is steepest."""
    old = interpolant.covariance
    sizes, axes = np.linalg.eigh(interpolant.gradient_products())
    sizes = sizes[: -count - 1 : -1].clip(1e-300)
    rows = (
        0.8 * np.linalg.norm(old.metric) * axes[:, : -count - 1 : -1] * (sizes / sizes.sum()) ** 0.5
    )
    logs = np.log(old.diagonal.clip(old.diagonal.max() / 7) / 2)
    trend, nugget, tail = old.parameters[:3]
    return Covariance(np.r_[trend, max(nugget, -8), tail, logs, rows.T.ravel()], old.width)


def _descended(interpolant: Interpolant, data: Array) -> Interpolant:
    """Take Levenberg and Marquardt's steps within the bounds, until they gain little."""
    sites, width, rank = interpolant.sites, interpolant.sites.width, data.shape[1]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (rank, SKETCH))
    sketch = np.eye(rank) if rank <= SKETCH else signs
    lower, upper = interpolant.covariance.bounds
    damping = 3.0
    for _ in range(MOST_STEPS):
        old, directions = interpolant.covariance.parameters, interpolant.covariance.directions
        gradient, information = interpolant.derivatives(sketch)
        free = np.where(gradient > 0, old > lower, old < upper)
        gradient, information = gradient * free, information * np.outer(free, free)
        # A change of a direction matters once it rivals the diagonal.
        stiffness = 0.5 / np.mean(interpolant.covariance.diagonal**2)
        scales = np.diag(np.repeat([0.1, 1, stiffness], [3, width, directions.size]))
        for _ in range(6):
            step = np.linalg.solve(information + damping * scales, -gradient)
            try:
                trial = Interpolant(
                    Covariance(np.clip(old + step, lower, upper), width), sites, data
                )
            except SolveError:
                trial = interpolant
            if (gain := interpolant.score - trial.score) > 0:
                interpolant = trial
                break
            damping *= 8
        if not gain >= LEAST_GAIN:
            break
        expected = -step @ (gradient + information @ step / 2)
        damping *= 0.25 if gain > expected / 2 else 1.5
    return interpolant
