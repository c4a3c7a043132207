"""States like those that reduced solves will pass through, and the true residual at each."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....approximation.reduced.stepped_system import SteppedSystem
from ....approximation.reduced.system import Solutions
from ....inputs.designs import Stream, generator, random_points
from ....inputs.inputs import Inputs
from ....parallel.comm import Comm, allstack, allsum
from ....parallel.layout import Layout, RankGrid
from ....types import Array, Indices
from ..projection import Forms
from .frame import Bases, Frame, States
from .timeline import Timeline

STATES = 256
OFF = 10  # times the basis's error: so a rule's Jacobian is right to a few percent
MOST_OFF = 0.3  # of a part's spread
WIDEST = 2.5  # times the usual normal scores
WIDE_WEIGHT = 0.4  # of a state at a wide draw, where the basis is as good as usual
FRESH = 0.4  # at most: the share of a new draw in a state's inputs


@dataclass(frozen=True, eq=False)
class Training:
    """Each of the `states` counts by its weight. It is made from two `parents` among the solves,
    or from a draw if those are −1.

    Its `residuals` are tested with each of the frame's vectors.
    """

    states: States
    parents: Indices
    weights: Array
    residuals: Array

    def joined(self, other: "Training") -> "Training":
        """Return both, mixed evenly."""
        places = np.concatenate([np.linspace(0, 1, len(k.weights)) for k in (self, other)])
        order = np.argsort(places, kind="stable")
        ours, theirs = (
            [*vars(k.states).values(), k.parents, k.weights, k.residuals] for k in (self, other)
        )
        arrays: list[Any] = [np.concatenate(pair)[order] for pair in zip(ours, theirs, strict=True)]
        return Training(States(*arrays[:4]), *arrays[4:])


def memory_of(timeline: Timeline) -> float:
    """Return the share of an error that a step inherits, if errors last for half of all steps."""
    return max(0.0, 1 - 2 / timeline.sampled[-1])


def wide_solutions(system: SteppedSystem, inputs: Inputs, comm: Comm) -> Solutions:
    """Return those that it has at draws which reach far into the tails."""
    random = generator(1, Stream.STATISTICS)
    scores = random.standard_normal((STATES, len(inputs))) * random.uniform(1, WIDEST, (STATES, 1))
    solutions = system.attempt(inputs.from_standard(inputs.standard_at(scores.clip(-5, 5))), comm)
    return solutions[np.flatnonzero(~solutions.have_failed)]


class Trainer:
    """All ranks call each method together."""

    def __init__(self, frame: Frame, bases: Bases, forms: Forms, grid: RankGrid) -> None:
        self._frame, self._bases, self._forms, self._grid = frame, bases, forms, grid
        self._random = generator(0, Stream.STATISTICS)

    def between_solves(self, points: Array) -> Training:
        frame, random, timeline = self._frame, self._random, self._frame.timeline
        parents = np.array(
            [np.arange(STATES) % len(points), random.integers(len(points), size=STATES)]
        )
        shares = random.uniform(0, 0.5, (STATES, 1))
        between = (1 - shares) * points[parents[0]] + shares * points[parents[1]]
        fresh = random_points(timeline.problem.inputs, STATES, seed=4, stream=Stream.STATISTICS)
        between += random.uniform(0, FRESH, (STATES, 1)) * (fresh - between)

        def state(numbers: Indices) -> Array:
            times, sampled = timeline.times, timeline.sampled
            places = np.interp(times[numbers], times[sampled], np.arange(len(sampled)))
            low, high = (
                self._bases.solves[parents, to(places).astype(int)] for to in (np.floor, np.ceil)
            )
            inner = low + places[:, None] % 1 * (high - low)
            first, second = (frame.completed(points[parents[k]], numbers, inner[k]) for k in (0, 1))
            return (1 - shares) * first + shares * second

        numbers = self._steps(STATES)
        states = States(between, numbers, state(numbers), state(numbers - 1))
        return self._trained(states, parents.T, np.ones(STATES))

    def at_draws(self, system: SteppedSystem, basis: Array) -> Training:
        """Return states of a system with that basis, far into the tails. Each counts as little as
        that system is wrong there.
        """
        timeline = self._frame.timeline
        numbers = self._steps(STATES)
        shown = np.union1d(numbers, numbers - 1)
        found = wide_solutions(
            replace(system, shown=shown), timeline.problem.inputs, self._grid.comm
        )
        rows, numbers = np.arange(len(found.points)), numbers[: len(found.points)]
        series = found.coordinates.reshape(len(rows), len(shown), system.width)
        now, before = (series[rows, np.searchsorted(shown, k)] for k in (numbers, numbers - 1))
        transition = self._frame.transition(basis)
        states = States(found.points, numbers, now @ transition, before @ transition)
        weights = WIDE_WEIGHT / np.maximum(found.residuals, 1)
        return self._trained(states, np.full((len(rows), 2), -1), weights)

    def _steps(self, count: int) -> Indices:
        """Draw steps, as densely as they are sampled."""
        ends = np.r_[0, self._frame.timeline.sampled]
        spans = self._random.integers(len(ends) - 1, size=count)
        return self._random.integers(ends[spans], ends[spans + 1]) + 1

    def _trained(self, states: States, parents: Indices, weights: Array) -> Training:
        """Move the states a little off, and leave out those at which the form is not defined."""
        frame, bases, count = self._frame, self._bases, len(weights)
        off = np.zeros_like(states.now)
        for row, basis in zip(off, itertools.cycle(bases.rows)):
            row[: frame.size] = self._random.standard_normal(len(basis)) @ basis
            row[: frame.size] *= np.minimum(OFF, MOST_OFF / bases.errors) / (len(basis) or 1) ** 0.5
        inherited = memory_of(frame.timeline) * off * (states.numbers[:, None] > 1)
        states = replace(states, now=states.now + off, before=states.before + inherited)
        mine = states.only(Layout.even(count, self._grid.ensemble).owned)
        rows = [frame.vectors @ self._forms.residual() for _ in frame.each_of(mine)]
        residuals = allsum(self._forms.comm, np.reshape(rows, (len(rows), len(frame.vectors))))
        residuals = allstack(self._grid.ensemble, residuals)
        kept = np.flatnonzero(np.isfinite(residuals).all(axis=1))
        return Training(states.only(kept), parents[kept], weights[kept], residuals[kept])
