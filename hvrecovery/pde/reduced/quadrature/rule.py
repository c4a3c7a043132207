"""Choose a few quadrature points and positive weights, with which a basis's equations hold.

This is the empirical quadrature of Yano and Patera, "An LP empirical quadrature procedure for
reduced basis treatment of parametrized nonlinear PDEs", in least squares. Each residual's error is
multiplied by an inverse Jacobian, so that what is bounded is the error of the solution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ....approximation.reduced.point_formulas import PointFormulas
from ....approximation.reduced.quadrature import SKETCHED, Quadrature, StepEquations
from ....inputs.designs import Stream, generator
from ....parallel.layout import in_runs
from ....sparse.nonnegative import ImplicitMatrix, sparse_weights
from ....types import Array, Indices
from ..formulas import NoExpansion
from .candidates import CandidatePoints
from .frame import Frame, States
from .training import Training, memory_of

ALLOWED = 0.4  # of the basis's error. They add in squares.
SKETCH_NOISE = 15  # times as much is allowed in the sketch, which is for far greater errors
ROWS = 50  # for each vector of the basis
MOST_ROWS = 20_000
FITTED = 0.85  # the share of the states that are fitted. The others tell when to stop.
FEW_SITES = 3000  # which may all be kept


def few_points(
    candidates: CandidatePoints, matrix: ImplicitMatrix, target: Array, states: int, allowed: float
) -> tuple[list[PointFormulas], Array, float]:
    """Return the regions at the chosen points, their weights, and the error that is left.

    Each of the `states` has as many rows.
    """
    fitted = int(FITTED * states) * (len(target) // states)
    places, weights, error = sparse_weights(matrix, target, fitted, allowed, fitted // 3)
    if error > allowed and len(candidates.weights) <= FEW_SITES:
        every = np.arange(len(candidates.weights))
        misses = (candidates.weights @ matrix.take(every) - target)[fitted:]
        if (of_all := float(np.sqrt(np.mean(misses**2)))) < error / 2:
            return candidates.regions, candidates.weights, of_all
    return candidates.only(places), weights, error


@dataclass(frozen=True, eq=False)
class _TestedResiduals:
    """Row (s, k) has each site's share of the residual at state s, tested with `tests[s, k]`.

    Those combine the vectors of each region's `tables`, and `values` has its results at each state.
    """

    candidates: CandidatePoints
    values: list[Array]
    tables: list[Array]
    tests: Array

    def take(self, numbers: Indices) -> Array:
        count, each, _ = self.tests.shape
        columns = np.empty((len(numbers), count, each))
        start = 0
        for values, tables, own in zip(
            self.values, self.tables, self.candidates.split(numbers), strict=True
        ):
            for some in in_runs(own, 32):
                factors = (
                    np.ascontiguousarray(k[..., some].transpose(2, 0, 1)) for k in (values, tables)
                )
                shares = np.matmul(*factors).swapaxes(0, 1) @ self.tests.mT
                columns[start : start + len(some)] = shares.swapaxes(0, 1)
                start += len(some)
        return columns.reshape(len(numbers), count * each)

    def times(self, residual: Array) -> Array:
        count, each, _ = self.tests.shape
        tests = (residual.reshape(count, 1, each) @ self.tests)[:, 0]
        return np.concatenate(
            [
                sum(
                    np.einsum("sq,sq->q", tests @ table, values[:, k])
                    for k, table in enumerate(tables)
                )
                for values, tables in zip(self.values, self.tables, strict=True)
            ]
        )


class RuleMaker:
    """Makes the rule of any basis in a frame, on one rank alone."""

    def __init__(self, frame: Frame, candidates: CandidatePoints, training: Training) -> None:
        self._frame = frame
        self._candidates = candidates
        self._training = training
        states = training.states
        given = frame.variables(states), states.now, states.before
        self._values = [region(*given) for region in candidates.regions]
        self._is_defined = np.all([np.isfinite(each).all(axis=(1, 2)) for each in self._values], 0)

    def rule(self, basis: Array, is_seen: np.ndarray) -> Quadrature:
        """Only states whose parents are among the solves that are seen have a part in it."""
        training, size = self._training, len(basis)
        rows = np.flatnonzero(self._is_defined & is_seen[training.parents].all(axis=1))
        if len(rows) < 20:
            raise NoExpansion("it is not defined at states between its solves")
        transition = self._frame.transition(basis)
        regions = [region.in_frame(transition) for region in self._candidates.regions]
        candidates = CandidatePoints(regions, self._candidates.weights)
        tested = np.r_[:size, len(transition) - SKETCHED : len(transition)]
        each = min(len(tested), -(-min(ROWS * size + 2000, MOST_ROWS) // len(rows)))
        tests = generator(0, Stream.STATISTICS).standard_normal((len(rows), each, len(tested)))
        tests *= training.weights[rows, None, None]
        tests[..., size:] *= self._frame.timeline.sampled[-1] ** 0.5 / SKETCH_NOISE
        states = training.states.only(rows)
        lengths = np.rint(np.log2(np.diff(self._frame.timeline.times)))[states.numbers - 1]
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            usual = alike[np.argsort(training.parents[rows[alike], 0] < 0, kind="stable")[:3]]
            tests[alike, :, :size] @= self._inverse(candidates, transition, states.only(usual))
        residuals = training.residuals[rows] @ transition[tested].T
        target = np.einsum("ski,si->sk", tests, residuals).ravel()
        tables = [region.tables[: len(region.results), tested] for region in regions]
        matrix = _TestedResiduals(candidates, [k[rows] for k in self._values], tables, tests)
        return Quadrature(*few_points(candidates, matrix, target, len(rows), ALLOWED)[:2], size)

    def _inverse(self, candidates: CandidatePoints, transition: Array, states: States) -> Array:
        """Invert the mean derivative of the residual, in a state and its lasting `memory`."""
        size = len(transition) - (len(self._frame.vectors) - self._frame.size)
        rule = Quadrature(candidates.regions, candidates.weights, size)
        moves, rows = 1e-2 * np.eye(size + 1, len(transition), -1), np.arange(size + 1)
        total = np.zeros((size, size))
        coordinates = (each @ transition.T for each in (states.now, states.before))
        for variables, now, before in zip(self._frame.variables(states), *coordinates, strict=True):
            now, before = now + moves, before + memory_of(self._frame.timeline) * moves
            equations = StepEquations(
                rule, np.tile(variables, (size + 1, 1)), now[:, size:], before
            )
            residuals = equations.residuals(now[:, :size], rows)
            total += np.nan_to_num(residuals[1:] - residuals[0]).T / 1e-2
        return linalg.pinv(total / len(states.points))
