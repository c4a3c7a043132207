"""Solve with tangents: in all inputs if they are few, and otherwise in those that matter."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..sampling.sampler import Snapshots
from ..types import Array
from .study import Study

FEW_INPUTS = 20  # up to which all are taken
MOST_INPUTS = 32
PILOT = 3  # the first samples, whose tangents in every input decide
LEFT_OUT = 1e-6  # of the sum of squares of an output's derivatives


class TangentChoice:
    """The inputs to differentiate in, as `columns`, once `solve` or `choose` has run.

    The choice rests on the design's first points alone. So a resumed run, a job of an array and a
    run on other ranks all make the same one. Make this before `Study.prepare`: it refuses a model
    that has no tangents.
    """

    def __init__(self, study: Study) -> None:
        study.inputs.require_continuous("derivatives need", "Drop --derivatives.")
        with study.clock.phase("setup"):
            study.sampler.require_tangents()
        self._study = study
        self.columns = tuple(range(len(study.inputs)))
        self._needs_pilot = len(self.columns) > FEW_INPUTS
        self._share: float | None = None

    def solve(self, points: Array, *, last: bool = False) -> Snapshots:
        """Solve at the design's next points, from its first on."""
        study = self._study
        pilot = None
        if self._needs_pilot:
            study.planned = max(study.planned, len(points))
            study.sampler.check_memory(PILOT * (1 + len(self.columns)))
            pilot = study.solve(points[:PILOT], columns=self.columns)
            self._choose(pilot)
            pilot = pilot.with_columns(self.columns)
            points = points[PILOT:]
        count = study.attempted + len(points)
        study.sampler.check_memory(count * (1 + len(self.columns)))
        if study.session:
            study.session.check_room(count, len(self.columns))
        solved = study.solve(points, last=last, columns=self.columns)
        return solved if pilot is None else pilot.joined(solved)

    def choose(self, samples: int, *, counted: bool) -> int:
        """Make the choice without the other solves, for a design of that size.

        Return how many samples that has made.

        Unless its solves are `counted`, they are none of this study's samples.
        """
        if not self._needs_pilot:
            return 0
        study = self._study
        count = min(PILOT, samples)
        points = study.design_points(0, count, samples)
        if counted:
            self._choose(study.solve(points, columns=self.columns))
            return count
        with study.clock.phase("setup"):
            study.sampler.prepare(count, self.columns)
            self._choose(study.sampler.solve(points, columns=self.columns))
        return 0

    def _choose(self, pilot: Snapshots) -> None:
        """The fewest inputs that leave out little of any output's derivatives, or the most allowed.

        Correlated inputs are taken all or none, since a standard variable moves several of them.
        """
        inputs = self._study.inputs
        squared_steps = inputs.centre_and_step()[1] ** 2
        shares = np.zeros((len(pilot.tangents), len(inputs)))
        for row, tangents in zip(shares, pilot.tangents.values(), strict=True):
            norms = tangents.inner.norms(np.nan_to_num(tangents.block, posinf=0, neginf=0))
            row[:] = squared_steps * np.sum(norms.reshape(-1, len(inputs)) ** 2, axis=0)
            row /= row.sum() or 1
        shares = self._study.comm.bcast(shares)
        # Rounding errors, and so the number of ranks, must break no ties.
        order = np.argsort(-np.round(np.log(shares.max(axis=0) + 1e-20), 4), kind="stable")
        left = (shares.sum(axis=1, keepdims=True) - np.cumsum(shares[:, order], axis=1)).max(axis=0)
        chosen = set(order[: min(MOST_INPUTS, 1 + np.count_nonzero(left > LEFT_OUT))].tolist())
        tied = {j for pair in inputs.correlations for j in pair[:2]}
        if chosen & tied:
            chosen |= tied
        self.columns = tuple(sorted(chosen))
        self._share = float(1 - np.delete(shares, self.columns, axis=1).sum(axis=1).max())
        self._needs_pilot = False

    def describe(self) -> dict[str, Any]:
        """Return its part of the run's record."""
        reason = "all inputs"
        if self._share is not None:
            reason = f"the largest derivatives at the first {PILOT} samples"
        names = [self._study.inputs.names[j] for j in self.columns]
        return {"inputs": names, "chosen_as": reason, "share": self._share or 1.0}


def cheap_tangents(study: Study) -> TangentChoice | None:
    """Return them for a steady problem that is more than one fixed linear system, if it has any.

    There they cost a small part of a solve, which alone gives a basis only one vector.
    """
    model = study.sampler.model
    if not model.has_forms or model.is_transient or model.is_linear_system():
        return None
    try:
        return TangentChoice(study)
    except InputError:
        return None
