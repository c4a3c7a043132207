"""A model that is a Python function: a time stepper, a wrapped code, or a formula."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import real_array
from ..data.layout import OutputLayout
from ..data.returned import take_returned
from ..data.run_fields import is_labelled
from ..errors import InputError
from ..files.atomic import PathLike, path_list
from ..files.tables.text import FailedRun
from ..hilbert.space import Axis
from ..inputs.inputs import Inputs, InputsLike
from ..keywords import checks_keywords
from ..parallel.comm import Comm, allsum
from ..sampling.array_readout import ArrayReadout, is_function
from ..sampling.check_points import check_points, scattered
from ..sampling.interface import AnyModel, Arguments, FailedSolve, Solver
from ..sampling.markers import declared_markers
from ..sampling.outputs import Output
from ..sampling.sources import Sources
from ..store.digests import sketch
from ..types import Array
from .function_state import FunctionState


class Model(AnyModel):
    """A model whose outputs a Python function computes, by any means.

    Parameters
    ----------
    solve : callable
        `solve(y)` returns a number, an array, a Firedrake Function, or a time series of Functions
        as a list or a generator. It may wrap any of these in an `Output`, and return a dict of
        several. What a NumPy masked array masks is a missing value. The labels of pandas' and
        xarray's objects are matched between the samples, and become axes.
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

    runs_python = True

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

    def signature(self, comm: Comm) -> Any:
        """Its outputs at one point, to within a hundredth of their change to another."""
        solver = self.make_solver(comm)
        results = []
        try:
            for point in check_points(self.inputs)[1:3]:
                solver.solve(point)
                results.append(
                    {name: np.nan_to_num(each.read()) for name, each in solver.readouts.items()}
                )
        except Exception:  # which its samples will report
            return None
        found = {}
        for name, values in results[0].items():
            sums = [scattered(solver.readouts[name].positions, salt) @ values for salt in range(4)]
            change = values - results[1][name]
            *sums, size, moved = allsum(comm, [*sums, values @ values, change @ change])
            found[name] = sketch(sums, 1e-7 * np.sqrt(size) + 1e-2 * np.sqrt(moved))
        return found

    def unused(self) -> list[str]:
        return [name for name in self.inputs.declared if name not in self._arguments.used]


class PlainArguments(Arguments):
    """A point as an array, or as a mapping if the inputs were given by name."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.used: set[str] = set()

    def at(self, point: Array) -> Array | Mapping[str, Any]:
        if not self.inputs.declared:
            places = [int(name[1:]) - k for k, name in enumerate(self.inputs.fixed)]
            return np.insert(point, np.array(places, int), list(self.inputs.fixed.values()))
        return WatchedValues(self.inputs.by_name(point), self.used)


class WatchedValues(Mapping[str, Any]):
    """The inputs by name, with a record of those that were asked for."""

    def __init__(self, values: Mapping[str, Any], used: set[str]) -> None:
        self._values = values
        self._used = used

    def __getitem__(self, name: str) -> Any:
        self._used.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class FunctionSolver(Solver):
    """Calls a function. What its outputs are is learnt from the first solve that succeeds."""

    def __init__(self, function: Callable[[Any], Any], arguments: Arguments, comm: Comm) -> None:
        self._function = function
        self._arguments = arguments
        self._comm = comm
        self.readouts: dict[str, Any] = {}
        self.masked_outputs: set[str] = set()
        self._layouts: dict[str, OutputLayout] = {}  # of the outputs that have labels
        self.point = np.zeros(0)  # of the latest solve
        self.sources = Sources(function, "solve", _contents_of)

    @property
    def numbers(self) -> list[str]:
        return [name for name, readout in self.readouts.items() if readout.shape == ()]

    @property
    def may_move_meshes(self) -> bool:
        return any(readout.mesh_points is not None for readout in self.readouts.values())

    def take_geometry(self, nominal: Any) -> None:
        is_still = all(
            np.array_equal(readout.mesh_points, nominal.readouts[name].mesh_points)
            for name, readout in self.readouts.items()
        )
        if not all(self._comm.allgather(is_still)):
            self.readouts = nominal.readouts
            self.point = nominal.point

    @cached_property
    def state(self) -> FunctionState:
        return FunctionState(self, self._function, self._comm)

    def solve(self, point: Array) -> None:
        with self.sources.running():  # a generator's steps are made as they are read
            self._solve(point)

    def _solve(self, point: Array) -> None:
        result = self._function(self._arguments.at(point))
        named = result if isinstance(result, Mapping) else {"u": result}
        outputs = {str(k): v if isinstance(v, Output) else Output(v) for k, v in named.items()}
        if not outputs or (self.readouts and outputs.keys() != self.readouts.keys()):
            raise InputError(
                f"the model returned the outputs {list(outputs)} after {list(self.readouts)}; "
                "every sample must have the same ones, and at least one."
            )
        readouts, layouts = dict(self.readouts), dict(self._layouts)
        for name, output in outputs.items():
            streamed = name in readouts and readouts[name].streams
            value = output.value if streamed else _steps(output.value)
            if is_labelled(value):
                try:
                    value, layouts[name] = take_returned(name, value, layouts.get(name))
                except FailedRun as error:
                    raise FailedSolve(str(error).rstrip(".")) from None
            if name not in readouts:
                readouts[name] = self._readout(name, output, value)
                if name in layouts and output.times is None:
                    readouts[name].axes, readouts[name].unit = (
                        layouts[name].axes,
                        layouts[name].unit,
                    )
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
        self.readouts, self._layouts = readouts, layouts
        self.point = point
        if self.first_solve is None:
            self.first_solve = point, {name: each.read() for name, each in readouts.items()}
            self.markers = declared_markers(outputs)

    def _readout(self, name: str, output: Output, value: Any) -> Any:
        if is_function(value[0] if isinstance(value, list) and value else value):
            from ..pde.fields.returned import ReturnedFields

            return ReturnedFields(name, output, value, self._comm)
        return ArrayReadout(name, Output(value, norm=output.norm, log=output.log), self._comm)


def _contents_of(value: Any) -> list[Any]:
    if "firedrake" not in sys.modules:
        return []
    from ..pde.contents import contents_of

    return contents_of(value)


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


def _steps(value: Any) -> Any:
    """A generator's items as a list. It may yield the same object each time, so each is copied."""
    if isinstance(value, Iterator):
        value = [
            step.copy(deepcopy=True) if is_function(step) else np.array(step, subok=True)
            for step in value
        ]
    if not isinstance(value, list | tuple):
        return value
    return np.ma.stack(value) if any(map(np.ma.isMaskedArray, value)) else list(value)
