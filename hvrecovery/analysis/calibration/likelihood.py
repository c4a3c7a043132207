"""How likely the readings are at any inputs, by a predictor whose own error is allowed for."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ...approximation.approximation import Approximation
from ...approximation.response import PullBack
from ...inputs.inputs import Inputs
from ...parallel.layout import in_runs
from ...types import Array, Indices
from .noise import Noise

FARTHEST = 37.0  # normal score; beyond it no probability is left in double precision
STEP = 1e-6  # in a normal score, for differences
BATCH = 256  # points that are evaluated at once


def points_at(inputs: Inputs, scores: Array) -> Array:
    """The points that have these independent normal scores."""
    return inputs.from_standard(inputs.standard_at(np.clip(scores, -FARTHEST, FARTHEST)))


class ReadOutput:
    """An output that adds `features @ matrix + offset` to the readings, through their `weights`.

    The features are its coordinates. Under a transform, they are the nodal values that are read.
    """

    def __init__(self, output: Approximation, weights: sparse.csr_array) -> None:
        self.weights = weights
        self.response = output.response
        self._transform = output.space.transform
        nodes = np.unique(weights.indices)
        self._fields = output.fields[:, nodes]
        self._offset = output.offset[nodes]
        if not self._transform.is_linear:
            self.matrix = weights[:, nodes].T.toarray()
            self.offset = np.zeros(weights.shape[0])
        else:
            self.matrix = (weights[:, nodes] @ self._fields.T).T
            self.offset = weights[:, nodes] @ self._offset

    def features(self, variables: Array) -> tuple[Array, PullBack]:
        coordinates, pull_back = self.response.linearised(variables)
        if self._transform.is_linear:
            return coordinates, pull_back
        values = self._transform.values(coordinates @ self._fields + self._offset)
        slopes = self._transform.slopes(values)
        return values, lambda weights: pull_back((weights * slopes) @ self._fields.T)


class Likelihood:
    """The readings are the `sources`' prediction, plus the noise, plus the predictor's error.

    That error is Σₖ aₖ errors[k], with independent standard normal aₖ. All is kept along a few
    axes, on which the noise and the error are independent. So no evaluation costs more with more
    readings. A *residual* is the prediction less the readings, along those axes.
    """

    def __init__(
        self,
        inputs: Inputs,
        sources: Sequence[ReadOutput],
        values: Array,
        noise: Noise,
        errors: Array,
    ) -> None:
        self.inputs = inputs
        self.sources = sources
        self.noise = noise
        self.errors = errors
        self.count = len(values)
        shift = sum(source.offset for source in sources) - values
        rows = noise.whiten(np.vstack([errors, shift, *(source.matrix for source in sources)]))
        if self.count > len(rows):
            rows = np.asarray(np.linalg.qr(rows.T, mode="r")).T
        variances, axes = np.linalg.eigh(rows[: len(errors)].T @ rows[: len(errors)])
        ends = np.cumsum([len(errors), 1, *(len(source.matrix) for source in sources)])
        self._errors, self._shift, *self._matrices = np.split(rows @ axes, ends[:-1])
        self._error_variances = np.sum(self._errors**2, axis=0)
        self.largest_error = float(np.sqrt(max(variances[-1], 0)))  # in any direction
        self._set_variances(0.0, 1.0)

    def _set_variances(self, extra: float, factor: float) -> None:
        """Set the inverse variances, and the constant in the logarithm, for each level of the
        noise.
        """
        plain = factor**2 * (self.noise.levels**2 + extra**2)
        variances = plain[:, None] + factor**2 * self._error_variances
        self._precisions = 1 / variances
        logs = np.log(variances).sum(axis=1) + (self.count - variances.shape[1]) * np.log(plain)
        constant = self.noise.log_determinant + self.count * np.log(2 * np.pi) / 2
        self._constants = self.noise.log_probabilities - logs / 2 - constant

    def widened(self, extra: float, factor: float) -> Self:
        """Return a copy with further noise of the level `extra`, and then all deviations times
        `factor`.
        """
        wider = copy(self)
        wider._set_variances(extra, factor)
        return wider

    def predictions(self, points: Array) -> Array:
        """Return the predicted readings, a row for each point."""
        return sum(self._features(s, points) @ s.matrix + s.offset for s in self.sources)  # type: ignore[return-value]

    def residuals(self, points: Array) -> Array:
        parts = zip(self.sources, self._matrices, strict=True)
        return self._shift + sum(self._features(each, points) @ matrix for each, matrix in parts)

    @staticmethod
    def _features(source: ReadOutput, points: Array) -> Array:
        variables = source.response.variables(points)
        return np.vstack([source.features(batch)[0] for batch in in_runs(variables, BATCH)])

    def __call__(self, points: Array) -> Array:
        """The logarithm at (n, d) points, which is −inf where the predictor has no value."""
        with np.errstate(all="ignore"):
            parts = [self._by_level(self.residuals(batch))[0] for batch in in_runs(points, BATCH)]
        logs = np.concatenate(parts)
        return np.where(np.isnan(logs), -np.inf, logs)

    def _by_level(self, residuals: Array) -> tuple[Array, Array]:
        """The logarithm of the likelihood, and the probability of each level of the noise."""
        logs = self._constants - residuals**2 @ self._precisions.T / 2
        if self.noise.is_known:
            return logs[:, 0], np.ones_like(logs)
        largest = logs.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(logs - largest, -200))
        total = shares.sum(axis=1, keepdims=True)
        return (largest + np.log(total))[:, 0], shares / total

    def precisions(self, residuals: Array) -> Array:
        """The inverse variance of each residual, averaged over the levels of the noise."""
        return self._by_level(residuals)[1] @ self._precisions

    def _draw_cells(self, residuals: Array, random: np.random.Generator) -> Indices:
        shares = np.cumsum(self._by_level(residuals)[1], axis=1)
        return np.sum(shares[:, :-1] < random.random((len(residuals), 1)), axis=1)

    def draw_levels(self, points: Array, random: np.random.Generator) -> Array:
        """Draw a level of the noise at each point, given the readings."""
        cells = [
            self._draw_cells(self.residuals(batch), random) for batch in in_runs(points, BATCH)
        ]
        within_cell = np.exp(self.noise.spacing * random.uniform(-0.5, 0.5, len(points)))
        return self.noise.levels[np.concatenate(cells)] * within_cell

    def draw_errors(self, points: Array, random: np.random.Generator) -> Array:
        """Draw the error's aₖ at each point, given the readings.

        By Matheron's rule, that is a draw from their prior, moved by how far it misses them.
        """
        residuals = self.residuals(points)
        cells = self._draw_cells(residuals, random)
        amounts = random.standard_normal((len(points), len(self._errors)))
        noise = self.noise.levels[cells, None] * random.standard_normal(residuals.shape)
        misses = residuals + amounts @ self._errors + noise
        return amounts - (misses * self._precisions[cells]) @ self._errors.T

    def at_scores(self, scores: Array) -> Array:
        with np.errstate(all="ignore"):
            return self(points_at(self.inputs, scores))

    @cached_property
    def _moves(self) -> tuple[Array, list[int]]:
        """No step, one in all uncorrelated scores together, and one in each `tied` score."""
        tied = sorted({j for pair in self.inputs.correlations for j in pair[:2]})
        moves = np.zeros((2 + len(tied), 1, len(self.inputs)))
        moves[1] = STEP
        moves[1, 0, [*tied, *self.inputs.discrete]] = 0
        moves[2 + np.arange(len(tied)), 0, tied] = STEP
        return moves, tied

    def gradient(self, scores: Array) -> Array:
        """Return the logarithm's gradient in the (n, d) normal scores, or 0 where it is not
        defined.
        """
        moves, tied = self._moves
        points = points_at(self.inputs, scores + moves)
        residuals = self._shift
        parts = []
        for source, matrix in zip(self.sources, self._matrices, strict=True):
            variables = source.response.variables(points)
            features, pull_back = source.features(variables[0])
            residuals = residuals + features @ matrix
            parts.append((pull_back, matrix, (variables[1:] - variables[0]) / STEP))
        weights = -residuals * self.precisions(residuals)
        total = np.zeros(scores.shape)
        for pull_back, matrix, slopes in parts:
            products = pull_back(weights @ matrix.T) * slopes
            total += products[0]
            total[:, tied] += products[1:].sum(axis=2).T
        return np.where(np.abs(total) < 1e100, total, 0)

    def linearised(self, scores: Array) -> tuple[Array, Array]:
        """Return the gradient and Gauss and Newton's Hessian of −log, at each of some scores."""
        steps = STEP * np.eye(len(self.inputs) + 1, len(self.inputs), -1)
        steps[:, list(self.inputs.discrete)] = 0
        points = points_at(self.inputs, (scores[:, None] + steps).reshape(-1, len(self.inputs)))
        residuals = self.residuals(points).reshape(len(scores), len(steps), -1)
        residuals *= np.sqrt(self.precisions(residuals[:, 0]))[:, None]
        slopes = (residuals[:, 1:] - residuals[:, :1]) / STEP
        slopes[~(np.abs(slopes) < 1e50)] = 0
        return np.einsum("njk,nk->nj", slopes, residuals[:, 0]), slopes @ slopes.swapaxes(1, 2)
