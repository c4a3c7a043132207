"""The reduced system of a nonlinear or transient problem. A steady one is a single step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ...parallel.comm import SERIAL, Comm, allstack
from ...parallel.layout import Layout, in_runs
from ...parallel.memory import require_memory
from ...types import Array, Indices
from .factors import Expansion
from .newton import BatchNewton, inverted
from .point_formulas import PointFormulas, variables_at
from .quadrature import Quadrature, StepEquations
from .system import DRAWS, FEW_DRAWS, Solutions, System

TOLERANCE = 0.15  # for Newton's method over up to 20 steps, in the basis's own errors
TRAILING = 0.25  # the share of the basis whose coordinates stand for the error
DEAR = 1e5  # a cost, of half a millisecond, beyond which it takes few draws
USUAL = 4  # residuals, in the basis's own errors
STAGES = 12
MOST_FAILED = 0.2  # of the draws


@dataclass(eq=False)
class SteppedSystem(System):
    """The solution has coordinates along a *frame*: the basis, the lifts of the Dirichlet values,
    and the vectors of the initial state, followed by those of the sketch, whose weights are 0.
    One unit along the basis is about the basis's own error.

    Row k of the `clock` has the time and the length of step k, as far as the problem has those. The
    lifts' weights are `boundary` of the inputs and the clock. Step 0 has the `initial` ones alone.
    `Solutions` have the whole frame's coordinates after each `shown` step, one after another.

    At the `solved` points, the first step has the coordinates `starts`.

    What stands for the error has two parts. The `trailing` coordinates, over their usual size,
    follow the finer features that the basis lacks. The sketched residual shows the coarse ones.
    """

    failure = "does not converge"
    difference_step = 3e-2  # far above what Newton's method leaves

    regions: Sequence[PointFormulas]
    weights: Array
    boundary: Expansion
    initial: Expansion
    motion: Expansion
    clock: Array
    shown: Indices
    solved: Array
    starts: Array
    usual_trailing: Array

    def __post_init__(self) -> None:
        self.rule = Quadrature(self.regions, self.weights, self.starts.shape[1])
        self.width = self.rule.size + len(self.boundary) + len(self.initial)
        self.usual = self.solved[0]

    @property
    def cost(self) -> float:
        """A step takes some five residuals, and the first one some more."""
        return (self.rule.cost + 1000) * (5 * self.shown[-1] + 15)

    @property
    def usual_draws(self) -> int:
        return FEW_DRAWS if self.cost > DEAR else DRAWS

    def describe(self) -> dict[str, Any]:
        return {"basis": self.rule.size, "terms": None, "points": len(self.weights)}

    def attempt(self, points: Array, comm: Comm = SERIAL) -> Solutions:
        count = len(self.shown) * self.width
        what = f"{len(points):,} reduced solves of {len(self.shown):,} times"
        require_memory(24.0 * len(points) * count, SERIAL, what, "Take fewer, or give save_at=.")
        mine = points[Layout.even(len(points), comm).owned]
        batch = int(np.clip(2**15 // max(1, len(self.weights)), 16, 512))
        with np.errstate(all="ignore"):
            parts = [self._march(each) for each in in_runs(mine, batch)]
        states, squares = (
            allstack(comm, np.concatenate(each)) for each in zip(*parts, strict=True)
        )
        trailing = self.trailing(states[:, :, : self.rule.size]) / self.usual_trailing
        residuals = np.hypot(trailing, np.maximum(np.sqrt(squares) - 2 * self._noise, 0))
        return Solutions(points, states.reshape(len(points), count), residuals)

    @cached_property
    def _noise(self) -> float:
        """The sketch at the solves' own points, which is the quadrature's error in it."""
        with np.errstate(all="ignore"):
            squares = self._march(self.solved[:8])[1]
        return float(np.sqrt(np.median(np.nan_to_num(squares))))

    @staticmethod
    def trailing(series: Array) -> Array:
        """Return the size of the last coordinates, in each of some (steps, basis) series."""
        last = series[:, :, int((1 - TRAILING) * series.shape[2]) :]
        return np.sqrt(np.einsum("nsk,nsk->n", last, last) / series.shape[1])

    def truncations(self, solutions: Solutions, comm: Comm = SERIAL) -> Array:
        """Return how far a residual is beyond the usual ones, as at what no solve has met."""
        return np.maximum(solutions.residuals - USUAL, 0)

    def solve_draws(self, points: Array, comm: Comm = SERIAL) -> Solutions:
        """Where a few fail, the nearest other draw is repeated, with a residual of NaN."""
        solutions = self.attempt(points, comm)
        failed = solutions.have_failed
        if failed.sum() > MOST_FAILED * len(points):
            return self.checked(solutions)
        if failed.any():
            rows, good = np.arange(len(points)), np.flatnonzero(~failed)
            rows[failed] = good[self._distances(points[failed], points[good]).argmin(axis=1)]
            solutions = solutions[rows]
            solutions.residuals[failed] = np.nan
        return solutions

    def _distances(self, points: Array, others: Array) -> Array:
        spreads = self.solved.std(axis=0)
        return cdist(*(each / np.where(spreads > 0, spreads, 1) for each in (points, others)))

    def _march(self, points: Array) -> tuple[Array, Array]:
        """Return the (points, shown steps, frame) coordinates, and the sketches' summed squares.

        A failure leaves NaN.
        """
        size, last = self.rule.size, int(self.shown[-1])
        states = np.zeros((len(points), len(self.shown), self.width))
        squares = np.zeros(len(points))
        if not len(points):
            return states, squares
        rows = {number: row for row, number in enumerate(self.shown.tolist())}
        motion, previous = self.motion(points), self._first_state(points)
        states[:, 0] = previous
        newton = BatchNewton(len(points), self._usual_inverse, TOLERANCE / max(1, last / 20))
        lengths = np.diff(self.clock[:, :1].sum(axis=1), append=0)
        guesses: list[Array] = []
        for number in range(1, last + 1):
            equations = self._equations(points, motion, number, previous)
            state = (
                newton.solve(equations, guesses)
                if guesses
                else self._first_step(points, newton, equations)
            )
            squares += equations.sketch(state)
            guesses = [state]
            if number > 1:
                growth = min(lengths[number] / lengths[number - 1], 2)
                guesses.insert(0, state + growth * (state - previous[:, :size]))
            previous = np.hstack([state, equations.lifts])
            if number in rows:
                states[:, rows[number], : previous.shape[1]] = previous
                states[:, rows[number], previous.shape[1] :] = 0
        return states, squares

    def _equations(
        self, points: Array, motion: Array, number: int, previous: Array
    ) -> StepEquations:
        variables = variables_at(points, self.clock[number], motion)
        lifts = self.boundary(variables[:, : -motion.shape[1]])
        return StepEquations(self.rule, variables, lifts, previous)

    def _first_equations(self, points: Array) -> StepEquations:
        return self._equations(points, self.motion(points), 1, self._first_state(points))

    def _first_step(self, points: Array, newton: BatchNewton, equations: StepEquations) -> Array:
        """Start from the nearest solve, moved along a plane through all. Where that fails, follow
        the solution from that solve's inputs in short stages.
        """
        nearest = self._distances(points, self.solved).argmin(axis=1)
        origins, starts = self.solved[nearest], self.starts[nearest]
        states = newton.solve(equations, [starts + (points - origins) @ self._slopes])
        if len(rows := np.flatnonzero(~np.isfinite(states).all(axis=1))):
            newton = BatchNewton(len(rows), np.nan * self._usual_inverse, TOLERANCE)
            found = starts[rows]
            for share in np.linspace(0, 1, STAGES + 1)[1:]:
                between = (1 - share) * origins[rows] + share * points[rows]
                found = newton.solve(self._first_equations(between), [found])
            states[rows] = found
        return states

    @cached_property
    def _slopes(self) -> Array:
        spreads = self.solved.std(axis=0)
        spreads[spreads == 0] = 1
        standard = (self.solved - self.solved.mean(axis=0)) / spreads
        return np.linalg.pinv(standard, 0.1) @ self.starts / spreads[:, None]

    def _first_state(self, points: Array) -> Array:
        return np.pad(self.initial(points), [(0, 0), (self.width - len(self.initial), 0)])

    @cached_property
    def _usual_inverse(self) -> Array:
        """The inverse Jacobian of the first step, at the most central of the solved points."""
        central = self._distances(self.solved.mean(axis=0)[None], self.solved).argmin(axis=1)
        equations = self._first_equations(self.solved[central])
        return inverted(equations.jacobians(self.starts[central], np.arange(1)))[0]
