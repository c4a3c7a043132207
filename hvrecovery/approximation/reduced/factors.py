"""The scalar functions of the inputs on which a form depends linearly.

In ∫ exp(S(x, y)) ∇u·∇v that is exp(S(x, y)), at every place x. Its values at a few well chosen
places determine the rest, and so the whole matrix.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from ...types import Array, Indices

#: ("number", value), ("input", j), ("leaf", k), or an operation and the numbers of earlier steps.
Step: TypeAlias = tuple[Any, ...]


def _sum(*terms: Any) -> Any:
    return functools.reduce(np.add, terms)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": _sum,
    "product": np.multiply,
    "division": np.divide,
    "power": np.power,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "ln": np.log,
    "cos": np.cos,
    "sin": np.sin,
    "tan": np.tan,
    "cosh": np.cosh,
    "sinh": np.sinh,
    "tanh": np.tanh,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "erf": special.erf,
    "minvalue": np.minimum,
    "maxvalue": np.maximum,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "andcondition": np.logical_and,
    "orcondition": np.logical_or,
    "notcondition": np.logical_not,
    "conditional": np.where,
}
BLOCK = 2**23  # values of steps that are held at once


@dataclass(frozen=True, eq=False)
class Factors:
    """Factor i is the value of the step `chosen[i, 0]` at the place `chosen[i, 1]`.

    A leaf is a part of a formula that varies in space, and is affine in the inputs. At place p,
    leaf k has the value `leaves[k, 0, p] + y @ leaves[k, 1:, p]`.
    """

    steps: Sequence[Step]
    leaves: Array
    chosen: Indices

    def __call__(self, points: Array) -> Array:
        """A row for each point. Where a formula is not defined, it is NaN."""
        places = self.leaves.shape[2]
        result = np.empty((len(points), len(self.chosen)))
        size = max(1, BLOCK // (places * len(self.steps)))
        for start in range(0, len(points), size):
            batch = points[start : start + size]
            values = self._values(batch)
            for step, columns in self._columns_by_step.items():
                whole = np.broadcast_to(values[step], (len(batch), places))
                result[start : start + size, columns] = whole[:, self.chosen[columns, 1]]
        return result

    @functools.cached_property
    def _columns_by_step(self) -> dict[int, Indices]:
        steps = self.chosen[:, 0]
        return {int(step): np.flatnonzero(steps == step) for step in np.unique(steps)}

    def _values(self, points: Array) -> list[Any]:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, *operands in self.steps:
                if kind == "number":
                    values.append(operands[0])
                elif kind == "input":
                    values.append(points[:, operands[0], None])
                elif kind == "leaf":
                    leaf = self.leaves[operands[0]]
                    values.append(leaf[0] + points @ leaf[1:])
                else:
                    values.append(OPERATIONS[kind](*(values[step] for step in operands)))
        return values

    def only(self, factors: Indices) -> "Factors":
        """Those factors, without the places that they do not need."""
        steps, places = self.chosen[factors].T
        needed, renumbered = np.unique(places, return_inverse=True)
        return Factors(self.steps, self.leaves[:, :, needed], np.column_stack([steps, renumbered]))


@dataclass(frozen=True, eq=False)
class Expansion:
    """θ(y): the number 1, followed by the factors of each of a form's regions.

    With a `mixing`, it is that row times this matrix.
    """

    regions: Sequence[Factors]
    mixing: Array | None = None

    def __len__(self) -> int:
        if self.mixing is not None:
            return self.mixing.shape[1]
        return 1 + sum(len(region.chosen) for region in self.regions)

    def __call__(self, points: Array) -> Array:
        rows = np.hstack([np.ones((len(points), 1)), *(region(points) for region in self.regions)])
        return rows if self.mixing is None else rows @ self.mixing

    def only(self, factors: Indices) -> "Expansion":
        """The 1, and those factors, which are numbered from 0 and ascend. They are not mixed."""
        regions = []
        start = 0
        for region in self.regions:
            stop = start + len(region.chosen)
            if len(own := factors[(start <= factors) & (factors < stop)]):
                regions.append(region.only(own - start))
            start = stop
        return Expansion(regions)
