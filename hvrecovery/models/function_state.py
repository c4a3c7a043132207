"""What a store keeps of a `Model`'s solve, and its outputs at the point that checks the store.

That is the solve which every run starts with anyway. `sampling.sources` knows the function's code.
"""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..parallel.comm import Comm, allsum
from ..sampling.check_points import scattered
from ..store.digests import content_digest, sketch
from ..store.identity import Identity
from ..types import Array


class FunctionState:
    """The outputs themselves, since nothing else is known of a solve."""

    def __init__(self, solver: Any, function: Callable[..., Any], comm: Comm) -> None:
        self._solver = solver
        self._comm = comm
        self._file = _file_digest(function)
        self._point = solver.first_solve[0]
        self.positions = {name: readout.positions for name, readout in solver.readouts.items()}

    def identity(self, earlier: Identity | None, *, anew: bool = False) -> Identity:
        point = np.array((earlier or {}).get("check_point", self._point))
        if point.shape == self._point.shape and not np.allclose(point, self._point, 1e-12, 0):
            with suppress(Exception):  # if it fails there now, the check points differ
                self._solver.solve(point)
                self._point = point
        if anew or self._solver.point is not self._point:
            self._solver.solve(self._point)
        outputs = {}
        for name, values in self.read().items():
            masked = name in self._solver.masked_outputs
            before = (earlier or {}).get("outputs", {}).get(name)
            if masked and before and not before.get("masked"):  # a store that ignored the mask
                values = self._solver.readouts[name].unmasked
                masked = False
            values = np.nan_to_num(values, posinf=0, neginf=0)
            sums = [scattered(self.positions[name], salt) @ values for salt in range(4)]
            *sums, squares = allsum(self._comm, [*sums, values @ values])
            # Another partition makes an iterative solver stop elsewhere.
            slack = np.sqrt(squares) * (1e-7 if self._comm.size == 1 else 1e-4)
            outputs[name] = {
                "shape": self._solver.readouts[name].shape,
                "checks": [sketch(sums, slack)],
            }
            if masked:
                outputs[name]["masked"] = True
        found = {"check_point": self._point, "outputs": outputs, "code": self._file}
        return found | {"rewritten": self._solver.sources.files.rewritten()}

    def read(self) -> dict[str, Array]:
        return {name: readout.read() for name, readout in self._solver.readouts.items()}

    def outputs(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        return {name: values[name][positions] for name, positions in self.positions.items()}


def _file_digest(function: Any) -> str | None:
    """Return the digest of the file that defines a function, which is all that an older store knows
    of its code.
    """
    function = inspect.unwrap(getattr(function, "func", function))
    with suppress(OSError, TypeError):
        return content_digest(
            inspect.getfile(function if inspect.isroutine(function) else type(function))
        )
    return None
