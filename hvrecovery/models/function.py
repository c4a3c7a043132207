"""A model that is a Python function: a time stepper, a wrapped code, or a formula."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.atomic import PathLike, path_list
from ..hilbert.inner import inner_product
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..parallel.comm import Comm
from ..parallel.layout import Grid
from ..sampling.outputs import Output
from ..types import Array
from .function_state import ReturnedState


class Model:
    """Outputs that `solve(y)` computes, by any means.

    `parameters` are `Parameters`, which are given their values and passed as y. Without Firedrake
    they are a list of distributions, and y is an array; or a dict of them, and y is a dict.

    `solve` returns a number, an array, a Firedrake Function, or a time series of Functions as a
    list or a generator. It may wrap any of these in an `Output`, and return a dict of several.

    Values that a NumPy masked array masks, in any sample, are left out and come back as NaN.

    A store of solves is refused once one of the `data_files` has changed.
    """

    def __init__(
        self, solve: Callable[[Any], Any], parameters: Any, *, data_files: Sequence[PathLike] = ()
    ) -> None:
        if not callable(solve):
            raise InputError("Model takes the function first, and then its parameters.")
        self.solve, self._parameters = solve, parameters
        self.data_files = path_list(data_files)
        self._used: set[str] = set()

    @property
    def inputs(self) -> Inputs:
        if hasattr(self._parameters, "assign"):
            return self._parameters.inputs
        return Inputs.of(self._parameters)

    def argument(self, inputs: Inputs, point: Array) -> Any:
        """What `solve` is called with."""
        if hasattr(self._parameters, "assign"):
            self._parameters.assign(point)
            return self._parameters
        if not inputs.declared:
            return point.copy()
        return _Watched(
            {name: point[columns] for name, columns in inputs.declared.items()}, self._used
        )

    def unused(self) -> list[str]:
        """The named parameters that nothing has looked up."""
        used = getattr(self._parameters, "used", self._used)
        return [name for name in self.inputs.declared if name not in used]


class _Watched(Mapping[str, Any]):
    def __init__(self, values: dict[str, Any], used: set[str]) -> None:
        self._values, self._used = values, used

    def __getitem__(self, name: str) -> Any:
        self._used.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class ArrayReadout:
    """An array that every rank of a member has whole."""

    is_affine = False

    def __init__(self, name: str, output: Output, comm: Comm) -> None:
        self._name, self._output, self._comm = name, output, comm
        self.shape = np.shape(self._array(output.value))
        self.positions = np.arange(int(np.prod(self.shape)) * (comm.rank == 0))
        self._values = np.zeros(0)
        self.unmasked = np.zeros(0)  # this rank's values with whatever lies under their mask

    def _array(self, value: Any) -> Array:
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or not array.size:
            raise InputError(
                f"the output {self._name!r} must be real numbers or Firedrake Functions, "
                f"not {value!r:.60}."
            )
        return array.astype(float)

    def take(self, value: Any) -> tuple[int, ...]:
        """Keep a solve's value, and return its shape."""
        self._values = self._array(value)
        self.unmasked = self.read()
        if np.ma.isMaskedArray(value):
            self._values = np.where(np.ma.getmaskarray(value), np.nan, self._values)
        if self._comm.size > 1:
            self._check_ranks_agree()
        return self._values.shape

    def _check_ranks_agree(self) -> None:
        first = self._comm.bcast(self._values)
        slack = 1e-6 * np.abs(first[np.isfinite(first)]).max(initial=0)
        alike = first.shape == self._values.shape and np.allclose(
            first, self._values, 0, slack, equal_nan=True
        )
        if not all(self._comm.allgather(alike)):
            raise InputError(
                f"the ranks of one solve return different values of {self._name!r}. Each has only "
                "its part of u.dat.data: return the Function, or reduce over comm."
            )

    def read(self) -> Array:
        return self._values.reshape(-1)[: len(self.positions)]

    def space(self, grid: Grid) -> Space:
        inner = inner_product(self._output.norm, int(np.prod(self.shape)), grid.comm)
        return Space(inner, self.shape, log=self._output.log)


class ProcedureSolver:
    """Calls a `Model`. What its outputs are is learnt from the first solve that succeeds."""

    def __init__(self, model: Model, inputs: Inputs, comm: Comm) -> None:
        self._model, self._inputs, self._comm = model, inputs, comm
        self.readouts: dict[str, Any] = {}
        self.masked_outputs: set[str] = set()
        self.point = np.zeros(0)  # of the latest solve

    @cached_property
    def state(self) -> ReturnedState:
        return ReturnedState(self, self._model.solve, self._comm)

    def prepare(self, grid: Grid, solves: int) -> None:
        pass

    def rest(self) -> None:
        pass

    def precondition_at(self, point: Array, rtol: float) -> None:
        raise InputError("the level-zero preconditioner needs a linear Problem; drop it.")

    def solve(self, point: Array) -> None:
        result = self._model.solve(self._model.argument(self._inputs, point))
        named = result if isinstance(result, Mapping) else {"u": result}
        outputs = {str(k): v if isinstance(v, Output) else Output(v) for k, v in named.items()}
        if not outputs or (self.readouts and outputs.keys() != self.readouts.keys()):
            raise InputError(
                f"the model returned the outputs {list(outputs)} after {list(self.readouts)}; "
                "every sample must have the same ones, and at least one."
            )
        readouts = dict(self.readouts)
        for name, output in outputs.items():
            streamed = getattr(readouts.get(name), "streams", False)
            value = output.value if streamed else _steps(output.value)
            if name not in readouts:
                readouts[name] = self._readout(name, output, value)
                if np.ma.isMaskedArray(value):
                    self.masked_outputs.add(name)
            before = readouts[name].shape
            if (shape := readouts[name].take(value)) != before:
                raise InputError(
                    f"the output {name!r} changed its shape from {before} to {shape} between "
                    "samples. Interpolate it to fixed points and times."
                )
        self.readouts, self.point = readouts, point

    def _readout(self, name: str, output: Output, value: Any) -> Any:
        if _is_function(value[0] if isinstance(value, list) and value else value):
            from ..pde.fields.readouts import ReturnedFields

            return ReturnedFields(name, output, value, self._comm)
        return ArrayReadout(name, Output(value, norm=output.norm, log=output.log), self._comm)


def _is_function(value: Any) -> bool:
    return hasattr(value, "function_space") and value.function_space() is not None


def _steps(value: Any) -> Any:
    """A generator's items as a list. It may yield the same object each time, so each is copied."""
    if isinstance(value, Iterator):
        value = [
            step.copy(deepcopy=True) if _is_function(step) else np.array(step, subok=True)
            for step in value
        ]
    if not isinstance(value, list | tuple):
        return value
    return np.ma.stack(value) if any(map(np.ma.isMaskedArray, value)) else list(value)
