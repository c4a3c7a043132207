"""A model that is a Python function: a time stepper, a wrapped code, or a formula."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import real_array
from ..errors import InputError
from ..files.atomic import PathLike, path_list
from ..hilbert.inner import inner_product
from ..hilbert.space import Axis, Space
from ..inputs.inputs import Inputs, InputsLike
from ..keywords import checks_keywords
from ..parallel.comm import Comm, any_size
from ..parallel.layout import RankGrid
from ..sampling.interface import AnyModel, Arguments, Solver
from ..sampling.outputs import Output
from ..types import Array
from .function_state import FunctionState


class Model(AnyModel):
    """A model whose outputs a Python function computes, by any means.

    Parameters
    ----------
    solve : callable
        `solve(y)` returns a number, an array, a Firedrake Function, or a time series of Functions
        as a list or a generator. It may wrap any of these in an `Output`, and return a dict of
        several. What a NumPy masked array masks, in any sample, is left out and comes back as NaN.
    parameters
        A list of distributions, and then y is an array; a dict of them, and then y is a mapping; or
        `Parameters`, which are given their values and passed as y.
    data_files : sequence of paths
        A store of solves is refused once one of these has changed.

    Raises
    ------
    InputError
        If `solve` is no function.

    Examples
    --------
    >>> import hvrecovery as hv
    >>> model = hv.Model(lambda y: y["load"] / 4, {"load": hv.Normal(10, 2)})
    >>> print(round(hv.recover(model, samples=10).mean(), 3))
    2.5
    """

    @checks_keywords
    def __init__(
        self,
        solve: Callable[[Any], Any],
        parameters: "InputsLike | Arguments",
        *,
        data_files: Sequence[PathLike] = (),
    ) -> None:
        if not callable(solve):
            raise InputError("Model takes the function first, and then its parameters.")
        self.solve = solve
        self.data_files = path_list(data_files)
        self._parameters = parameters

    @cached_property
    def _arguments(self) -> Arguments:
        given = self._parameters
        return given if isinstance(given, Arguments) else PlainArguments(Inputs.of(given))

    @property
    def inputs(self) -> Inputs:
        """The uncertain inputs."""
        return self._arguments.inputs

    def make_solver(self, comm: Comm) -> Solver:
        return FunctionSolver(self.solve, self._arguments, comm)

    def unused(self) -> list[str]:
        return [name for name in self.inputs.declared if name not in self._arguments.used]


class PlainArguments(Arguments):
    """A point as an array, or as a mapping if the inputs were given by name."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.used: set[str] = set()

    def at(self, point: Array) -> Array | Mapping[str, Any]:
        if not self.inputs.declared:
            return point.copy()
        values = {name: point[columns] for name, columns in self.inputs.declared.items()}
        return _Watched(values, self.used)


class _Watched(Mapping[str, Any]):
    def __init__(self, values: dict[str, Any], used: set[str]) -> None:
        self._values = values
        self._used = used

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
    streams = False  # it needs all steps of a generator at once
    axes: tuple[Axis, ...] = ()

    def __init__(self, name: str, output: Output, comm: Comm) -> None:
        self._name = name
        self._output = output
        self._comm = comm
        self.shape = np.shape(self._array(output.value))
        self.positions = np.arange(int(np.prod(self.shape)) if comm.rank == 0 else 0)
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
        first = any_size(self._comm).bcast(self._values)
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

    def space(self, grid: RankGrid) -> Space:
        inner = inner_product(self._output.norm, int(np.prod(self.shape)), grid.comm)
        return Space(inner, self.shape, log=self._output.log, axes=self.axes)


class FunctionSolver(Solver):
    """Calls a function. What its outputs are is learnt from the first solve that succeeds."""

    def __init__(self, function: Callable[[Any], Any], arguments: Arguments, comm: Comm) -> None:
        self._function = function
        self._arguments = arguments
        self._comm = comm
        self.readouts: dict[str, Any] = {}
        self.masked_outputs: set[str] = set()
        self.point = np.zeros(0)  # of the latest solve

    @cached_property
    def state(self) -> FunctionState:
        return FunctionState(self, self._function, self._comm)

    def solve(self, point: Array) -> None:
        result = self._function(self._arguments.at(point))
        named = result if isinstance(result, Mapping) else {"u": result}
        outputs = {str(k): v if isinstance(v, Output) else Output(v) for k, v in named.items()}
        if not outputs or (self.readouts and outputs.keys() != self.readouts.keys()):
            raise InputError(
                f"the model returned the outputs {list(outputs)} after {list(self.readouts)}; "
                "every sample must have the same ones, and at least one."
            )
        readouts = dict(self.readouts)
        for name, output in outputs.items():
            streamed = name in readouts and readouts[name].streams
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
            if output.times is not None:
                readouts[name].axes = _times(name, output.times, shape, readouts[name].axes)
        self.readouts = readouts
        self.point = point

    def _readout(self, name: str, output: Output, value: Any) -> Any:
        if _is_function(value[0] if isinstance(value, list) and value else value):
            from ..pde.fields.readouts import ReturnedFields

            return ReturnedFields(name, output, value, self._comm)
        return ArrayReadout(name, Output(value, norm=output.norm, log=output.log), self._comm)


def _times(
    name: str, given: Any, shape: tuple[int, ...], earlier: tuple[Axis, ...]
) -> tuple[Axis, ...]:
    """The axis of a series, which must be that of the `earlier` samples."""
    times = real_array(f"the times of {name!r}", given).copy()
    if times.shape != shape[:1] or not shape:
        raise InputError(f"the output {name!r} has the shape {shape}, but {times.size} times.")
    if earlier and not np.allclose(times, earlier[0].values, 1e-9, 1e-12 * np.ptp(times)):
        raise InputError(
            f"the times of {name!r} differ between samples. Interpolate it to fixed times."
        )
    return earlier or (Axis("time", times, 0),)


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
