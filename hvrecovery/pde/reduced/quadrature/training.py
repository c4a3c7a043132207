"""States like those that reduced solves will pass through, and the true residual at each."""

from dataclasses import dataclass

import numpy as np

from ....inputs.designs import Stream, generator, random_points
from ....parallel.comm import allstack, allsum
from ....parallel.layout import Layout, RankGrid
from ....types import Array, Indices
from ..projection import Forms
from .frame import Bases, Frame, States

STATES = 256
OFF = 10  # times the basis's error: so a rule's Jacobian is right to a few percent
MOST_OFF = 0.3  # of a part's spread
FRESH = 0.4  # at most: the share of a new draw in a state's inputs


@dataclass(frozen=True, eq=False)
class Training:
    """Each of the `states` lies between its two `parents` among the solves, and a little off.

    The `residuals` are tested with the frame's first vectors. The previous step is off in the same
    direction, by the share `memory`, as it is where errors persist over half of all steps.
    """

    states: States
    parents: Indices
    residuals: Array
    memory: float

    @classmethod
    def of(
        cls, frame: Frame, bases: Bases, points: Array, forms: Forms, grid: RankGrid
    ) -> "Training":
        """All ranks call this. States at which the form is not defined are left out."""
        random, timeline = generator(0, Stream.STATISTICS), frame.timeline
        parents = np.array(
            [np.arange(STATES) % len(points), random.integers(len(points), size=STATES)]
        )
        shares = random.uniform(0, 0.5, (STATES, 1))
        between = (1 - shares) * points[parents[0]] + shares * points[parents[1]]
        fresh = random_points(timeline.problem.inputs, STATES, seed=4, stream=Stream.STATISTICS)
        between += random.uniform(0, FRESH, (STATES, 1)) * (fresh - between)
        ends = np.r_[0, timeline.sampled]
        spans = random.integers(len(timeline.sampled), size=STATES)
        numbers = random.integers(ends[spans], ends[spans + 1]) + 1

        def between_parents(numbers: Indices) -> Array:
            """Interpolate between the sampled steps, and between the parents."""
            times = timeline.times
            places = np.interp(times[numbers], times[timeline.sampled], np.arange(len(ends) - 1))
            low, high = (
                bases.solves[parents, to(places).astype(int)] for to in (np.floor, np.ceil)
            )
            inner = low + places[:, None] % 1 * (high - low)
            first, second = (frame.completed(points[parents[k]], numbers, inner[k]) for k in (0, 1))
            return (1 - shares) * first + shares * second

        along = (bases.rows[k % len(bases.rows)] for k in range(STATES))
        off = np.array([random.standard_normal(len(k)) @ k / max(1, len(k)) ** 0.5 for k in along])
        off *= np.minimum(OFF, MOST_OFF / bases.errors)
        memory = max(0, 1 - 2 / ends[-1])
        off = np.pad(off, [(0, 0), (0, len(frame.vectors) - frame.size)])
        now = between_parents(numbers) + off
        before = between_parents(numbers - 1) + memory * off * (numbers[:, None] > 1)
        states = States(between, numbers, now, before)

        mine = states.only(Layout.even(STATES, grid.ensemble).owned)
        rows = [frame.vectors[: frame.size] @ forms.residual() for _ in frame.each_of(mine)]
        residuals = allsum(forms.comm, np.reshape(rows, (len(mine.points), frame.size)))
        residuals = allstack(grid.ensemble, residuals)
        defined = np.flatnonzero(np.isfinite(residuals).all(axis=1))
        return cls(states.only(defined), parents.T[defined], residuals[defined], memory)
