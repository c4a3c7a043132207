"""The steps of a problem, of which a steady one has just one."""

import copy
from dataclasses import replace

import firedrake as fd
import numpy as np

from ....inputs.discrete_laws import MOST_VALUES, Choice
from ....inputs.distributions import Uniform
from ....types import Array
from ...statement import Statement

MOST_SAMPLED = 128


class Timeline:
    """Row k of the `clock` has the values of the `constants` in step k, which ends at `times[k]`.

    The `sampled` steps of each solve go into a basis. The `saved` and `shown` are as for `Steps`.
    """

    def __init__(self, problem: Statement) -> None:
        self.problem = problem
        if steps := problem.steps:
            self.previous, self.constants, self.times = steps.previous, steps.constants, steps.times
            self.clock = np.column_stack([steps.times, steps.lengths])[:, : len(self.constants)]
            self.saved, self.shown = steps.saved, steps.shown
            kept = steps.kept[(steps.kept > 0) & (steps.kept <= max(steps.saved[-1], 1))]
            places = np.linspace(0, len(kept) - 1, min(len(kept), MOST_SAMPLED))
            self.sampled = kept[np.rint(places).astype(int)]
        else:
            self.previous, self.constants = fd.Function(problem.u.function_space()), []
            self.times, self.clock = np.arange(2.0), np.zeros((2, 0))
            self.saved = self.shown = self.sampled = np.array([1])

    def set_clock(self, row: Array) -> None:
        for constant, value in zip(self.constants, row, strict=True):
            constant.dat.data[:] = value

    def with_clock_as_inputs(self) -> Statement:
        """Return a twin of the problem, whose inputs are followed by the `constants`."""
        inputs, lengths = self.problem.inputs, np.diff(self.times)
        prefix = " " * max(map(len, inputs.names))
        names = [f"{prefix}{k}" for k in range(len(self.constants))]
        times = self.times[:: 1 + len(self.times) // MOST_VALUES]
        laws = Choice(times), Uniform(0.9 * lengths.min(), 1.1 * lengths.max())
        twin = copy.copy(self.problem)
        twin.parameters = parameters = copy.copy(twin.parameters)
        parameters.constants = parameters.constants | dict(zip(names, self.constants, strict=True))
        parameters.inputs = replace(
            inputs,
            names=(*inputs.names, *names),
            laws=(*inputs.laws, *laws[: len(names)]),
            declared=inputs.declared | {name: len(inputs) + k for k, name in enumerate(names)},
        )
        return twin
