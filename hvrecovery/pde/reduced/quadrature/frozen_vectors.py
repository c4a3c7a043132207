"""The vectors that linear solves give, with the Jacobian frozen at the mean of the first solves."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import firedrake as fd
import numpy as np

from ....approximation.reduced.quadrature import SKETCHED
from ....hilbert.inner import InnerProduct
from ....hilbert.vector import HilbertVector
from ....inputs.designs import Stream, generator
from ....parallel.comm import allsum
from ....parallel.layout import RankGrid
from ....sampling.sampler import Snapshots
from ....types import Array
from ...algebra import set_values, values_of
from ..basis import BasisMaker, whole_fields
from ..expansions import Lifts
from ..frozen import FrozenSolver
from ..projection import Forms
from ..unknowns import Unknown
from .given import Given
from .timeline import Timeline


class FrozenVectors:
    """`lifts` has each part of the Dirichlet values' extensions, and `maker` gives supremizers.

    As they come, those values fall to zero within a cell, which a few points could not integrate.
    All ranks make it together.
    """

    def __init__(
        self,
        timeline: Timeline,
        forms: Forms,
        grid: RankGrid,
        unknowns: Mapping[str, Unknown],
        given: Given,
        snapshots: Snapshots,
    ) -> None:
        self._forms, self._unknowns = forms, unknowns
        points = [timeline.problem.inputs.centre_and_step()[0], snapshots.points[0]]
        norms: dict[str, InnerProduct] = {name: each.norm(grid) for name, each in unknowns.items()}
        self._freeze(timeline, snapshots, points[0])
        self.maker = BasisMaker(grid, forms, unknowns, FrozenSolver(forms, points, transposed=True))
        rough = given.boundary.vectors
        extended = partial(_extended, FrozenSolver(forms, points, transposed=False), rough)
        self.lifts = self.maker.parts_of(extended, len(rough), norms)
        self._given = replace(
            given, boundary=replace(given.boundary, vectors=rough + self._inner(self.lifts))
        )
        del extended  # with its factorisation
        self._owners = list(itertools.islice(itertools.cycle(unknowns), SKETCHED))
        loads = [
            self._noise(k, name, snapshots.outputs[name]) for k, name in enumerate(self._owners)
        ]
        self.maker.solver(loads[0])  # so that every member factorises at this state
        self._sketch = self._inner(
            self.maker.parts_of(lambda k: self.maker.solver(loads[k]), SKETCHED, norms)
        )

    def given(self, errors: Mapping[str, float]) -> Given:
        """Return the smooth lifts, and the sketch after the initial state's vectors.

        The norm of a sketched residual is about the error that it causes, in each part's `errors`.
        """
        initial, owners = self._given.initial, self._owners
        scales = np.array([errors[name] * owners.count(name) ** 0.5 for name in owners])
        assert initial.weights.mixing is not None
        weights = replace(
            initial.weights, mixing=np.pad(initial.weights.mixing, [(0, 0), (0, SKETCHED)])
        )
        vectors = np.vstack([initial.vectors, self._sketch / scales[:, None]])
        return replace(self._given, initial=Lifts(weights, vectors))

    def _freeze(self, timeline: Timeline, snapshots: Snapshots, centre: Array) -> None:
        row, count = len(timeline.sampled) // 2, len(snapshots.points)
        timeline.set_clock(timeline.clock[timeline.sampled[row]])
        mean = self._forms.lift(centre)
        for name, unknown in self._unknowns.items():
            steps = snapshots.outputs[name].combine(np.full((1, count), 1 / count)).gather()
            mean += values_of(unknown.function(steps.reshape(len(timeline.sampled), -1)[row]))
        set_values(timeline.problem.u, mean)
        set_values(timeline.previous, mean)

    def _inner(self, parts: Mapping[str, HilbertVector]) -> Array:
        """Return this rank's values of some vectors, without their Dirichlet values."""
        rows = [
            [values_of(unknown.function(field)) for field in whole_fields(parts[name])]
            for name, unknown in self._unknowns.items()
        ]
        return np.sum(rows, axis=0)

    def _noise(self, number: int, name: str, solves: HilbertVector) -> fd.Function:
        """Return white noise in one part, whose integral with that part's variation is about 1."""
        unknown, comm = self._unknowns[name], solves.inner.layout.comm
        sums = [np.sum(np.var(solves.block, axis=0)), np.sum(solves.block[0] ** 2)]
        spread, size = np.sqrt(allsum(comm, sums) / solves.inner.layout.total)
        count = sum(self._forms.comm.allgather(len(unknown.positions)))
        noise = unknown.function(generator(number, Stream.STATISTICS).standard_normal(count))
        load = values_of(
            fd.assemble(fd.inner(noise, fd.TestFunction(noise.function_space())) * fd.dx)
        )
        scale = float(allsum(self._forms.comm, load @ load)) ** 0.5 * (
            max(spread, 1e-7 * size) or 1
        )
        scaled = noise.copy(deepcopy=True)
        set_values(scaled, values_of(noise) / (scale or 1))
        return scaled


def _extended(solver: FrozenSolver, vectors: Array, number: int) -> fd.Function:
    return solver.extended(vectors[number])
