"""What a store keeps of a `Model`'s solve, and how it tells one such function from another.

Code cannot be compared for what it does. So a model is known by its outputs at a check point, which
is the solve that every run starts with anyway, by its code, and by the numbers that it names.
"""

import ast
import hashlib
import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel.comm import Comm, allsum
from ..sampling.check_points import scattered
from ..store.identity import Identity, sketch
from ..types import Array


class FunctionState:
    """The outputs themselves, since nothing else is known of a solve."""

    def __init__(self, solver: Any, function: Callable[..., Any], comm: Comm) -> None:
        self._solver = solver
        self._comm = comm
        self._source = {"code": _code(function), "constants": _constants(function)}
        self._point = solver.check_point
        self._current = solver.point is solver.check_point
        self.positions = {name: readout.positions for name, readout in solver.readouts.items()}

    def identity(self, earlier: Identity | None) -> Identity:
        """Each call after the first solves at the check point anew."""
        point = np.array((earlier or {}).get("check_point", self._point))
        if point.shape == self._point.shape and not np.allclose(point, self._point, 1e-12, 0):
            with suppress(Exception):  # if it fails there now, the check points differ
                self._solver.solve(point)
                self._point = point
                self._current = True
        if not self._current:
            self._solver.solve(self._point)
        self._current = False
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
        return {"check_point": self._point, "outputs": outputs, **self._source}

    def read(self) -> dict[str, Array]:
        return {name: readout.read() for name, readout in self._solver.readouts.items()}

    def outputs(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        return {name: values[name][positions] for name, positions in self.positions.items()}


def _code(function: Any) -> str | None:
    """A hash of the file that defines a function, without its comments, docstrings and layout."""
    function = inspect.unwrap(getattr(function, "func", function))
    try:
        file = inspect.getfile(function if inspect.isroutine(function) else type(function))
        tree = ast.parse(Path(file).read_bytes())
    except (OSError, TypeError, SyntaxError, ValueError):  # as in a notebook
        code = getattr(function, "__code__", None)
        plain = code and [value for value in code.co_consts if not inspect.iscode(value)]
        return (
            code and hashlib.sha256(repr((code.co_code, code.co_names, plain)).encode()).hexdigest()
        )
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [
                line
                for line in body
                if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))
            ]
    return hashlib.sha256(ast.unparse(tree).encode()).hexdigest()


def _constants(function: Any) -> dict[str, float]:
    """The plain numbers among a function's keywords, defaults, and variables from outside it."""
    named = dict(getattr(function, "keywords", {}))
    function = inspect.unwrap(getattr(function, "func", function))
    named = getattr(getattr(function, "__self__", function), "__dict__", {}) | named
    with suppress(TypeError, ValueError):
        outer = inspect.getclosurevars(function)
        parameters = inspect.signature(function).parameters
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        named = {**outer.globals, **outer.nonlocals, **defaults, **named}
    return {k: v for k, v in named.items() if isinstance(v, int | float) and np.isfinite(float(v))}
