"""An event's margin and its error, by the surrogates of the outputs."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...approximation.approximation import Approximation
from ...errors import InputError
from ...parallel.layout import in_runs
from ...types import Array, Indices
from .event import Event, FunctionEvent, OutputEvent, deciding

BLOCK = 2**22  # values that are held at once
CACHED = 2**17  # values that fit in a processor's cache
FEW_CELLS = 256  # up to which a field's cells are all looked at


class WholeOutput:
    """Some cells of a surrogate's flattened field, on every rank. All ranks make it together."""

    def __init__(self, output: Approximation, cells: Indices | slice = slice(None)) -> None:
        def whole(rows: Array) -> Array:
            return np.reshape(output.space.present(rows, False), (len(rows), size))[:, cells]

        size = int(np.prod(output.space.shape))
        self.output = output
        self.transform = output.space.transform
        self.fields = whole(output.fields)
        spreads = np.sqrt(output.statistics.fitted_variance)
        nodal = np.array([output.offset, spreads, output.fitted_errors()])
        self.offset, self.spreads, self.errors = whole(nodal)

    def values(self, coordinates: Array) -> Array:
        return self.transform.finite_values(coordinates @ self.fields + self.offset)

    def errors_at(
        self, points: Array, values: Array, cells: Indices | slice = slice(None)
    ) -> Array:
        """The standard error of those values. `cells` may have a row for each point."""
        growth, response = self.output.error_growth(points)[:, None], self.output.response
        if not (response.expansion or response.solves_equations):
            # A node's error is mostly made while a peak passes it, and is larger then.
            deviations = np.abs(self.transform.fitted(values) - self.offset[cells])
            growth = np.fmax(growth, np.minimum(deviations / (self.spreads[cells] + 1e-300), 1e3))
        return self.errors[cells] * growth * self.transform.slopes(values)


class FieldMargin:
    """The margin of one output.

    Among many cells, it looks only at those that it has seen to be worst.
    """

    def __init__(self, event: OutputEvent, output: Approximation) -> None:
        self._event = event
        self._whole = WholeOutput(output, event.cells)
        self._watched = np.arange(len(event.cells))
        self.cost = output.response.cost

    def spreads(self) -> Array:
        """Return each cell's standard deviation, roughly."""
        whole = self._whole
        return whole.spreads * whole.transform.slopes(whole.transform.values(whole.offset))

    def watch(self, points: Array, *, anew: bool = False) -> None:
        """Look also at the cells that are worst at these points, and with `anew`, beyond them."""
        if len(self._event.cells) <= FEW_CELLS:
            return
        coordinates = self._whole.output.response(points)
        if anew:
            stretches = np.geomspace(1, 8, len(points))[:, None]
            mean = coordinates.mean(axis=0)
            coordinates = mean + stretches * (coordinates - mean)
            distances = -self._event.excess(self._whole.values(mean[None])[0]) * self._event.scales
            order = np.argsort(np.nan_to_num(distances / (self.spreads() + 1e-300), nan=np.inf))
            self._watched = order[np.unique(np.geomspace(1, len(order), FEW_CELLS).astype(int)) - 1]
        self._watched = np.union1d(self._watched, self._worst(coordinates, slice(None))[1])

    def _excesses(self, coordinates: Array, cells: Indices | slice) -> Iterator[Array]:
        """Some cells' excesses, for a few points at a time. A missing one is -inf."""
        event, whole = self._event, self._whole
        fields, offset = whole.fields[:, cells], whole.offset[cells]
        if (
            whole.transform.is_linear
        ):  # the excess is affine in the coordinates, so one product gives it
            fields = fields * (event.sign / event.scales[cells])
            offset = event.excess(offset, cells)
        fastest = max(32, CACHED // len(offset))  # with fewer points, the product is slow
        step = min(fastest, max(1, BLOCK // len(offset)))
        for start in range(0, len(coordinates), step):
            excess = coordinates[start : start + step] @ fields
            excess += offset
            if not whole.transform.is_linear:
                excess = event.excess(whole.transform.finite_values(excess), cells)
            excess[np.isnan(excess)] = -np.inf
            yield excess

    def _worst(self, coordinates: Array, cells: Indices | slice) -> tuple[Array, Indices]:
        """Each point's greatest excess among some cells, and its cell."""
        numbers = np.arange(len(self._event.cells))[cells]
        margins, places = [], []
        for excess in self._excesses(coordinates, cells):
            worst = excess.argmax(axis=1)
            margins.append(excess[np.arange(len(worst)), worst])
            places.append(numbers[worst])
        return np.concatenate(margins), np.concatenate(places)

    def __call__(self, points: Array) -> Array:
        return self._worst(self._whole.output.response(points), self._watched)[0]

    def of_coordinates(self, coordinates: Mapping[str, Array]) -> tuple[Array, Indices]:
        """Return the margins there, and the places in the flattened field that decide them."""
        margins, cells = self._worst(coordinates[self._event.name], slice(None))
        return margins, self._event.cells[deciding(margins, cells)]

    def with_error(self, points: Array) -> tuple[Array, Array]:
        event = self._event
        margins, cells = self._worst(self._whole.output.response(points), self._watched)
        values = event.limits[cells] + event.sign * margins * event.scales[cells]
        errors = self._whole.errors_at(points, np.abs(values)[:, None], cells[:, None])[:, 0]
        return margins, errors / event.scales[cells]

    def location(self, points: Array, limit: float) -> Array | None:
        """Return the share of these points at which each value's excess passes the limit."""
        event = self._event
        if not event.space.shape:
            return None
        coordinates = self._whole.output.response(points)
        counts = np.zeros(len(event.cells))
        for excess in self._excesses(coordinates, slice(None)):
            # Where the surrogate falls a little short of the limit, its worst cell counts.
            counts += np.sum(excess >= np.minimum(limit, excess.max(axis=1, keepdims=True)), axis=0)
        shares = np.zeros(event.space.shape).ravel()
        if event.space.mask is not None:
            shares[event.space.mask] = np.nan
        shares[event.cells] = counts / len(points)
        return shares.reshape(event.space.shape)


class FunctionMargin:
    """The margin of a function of several outputs, whose errors are added."""

    def __init__(self, event: FunctionEvent, outputs: Mapping[str, Approximation]) -> None:
        self._event = event
        self._outputs = {name: WholeOutput(outputs[name]) for name in event.names}
        values = sum(len(whole.offset) for whole in self._outputs.values())
        self._step = max(1, BLOCK // values)
        self.cost = values + sum(outputs[name].response.cost for name in event.names)

    def watch(self, points: Array, *, anew: bool = False) -> None:
        """It always looks at all values."""

    def location(self, points: Array, limit: float) -> None:
        """A function tells no place."""

    def _values(self, points: Array) -> dict[str, Array]:
        return {k: v.values(v.output.response(points)) for k, v in self._outputs.items()}

    def _margins(self, flat: Mapping[str, Array]) -> Array:
        shaped = {
            k: v.reshape(len(v), *self._outputs[k].output.space.shape) for k, v in flat.items()
        }
        with np.errstate(all="ignore"):
            margins = self._event.margins(shaped)
        if np.isnan(margins).any():
            raise InputError("the function of the outputs is NaN for some of their values.")
        return margins

    def __call__(self, points: Array) -> Array:
        return np.concatenate(
            [self._margins(self._values(each)) for each in in_runs(points, self._step)]
        )

    def of_coordinates(self, coordinates: Mapping[str, Array]) -> tuple[Array, slice]:
        """Return the margins there. Any place may decide them."""
        count = len(next(iter(coordinates.values())))
        margins = [
            self._margins({k: v.values(coordinates[k][rows]) for k, v in self._outputs.items()})
            for rows in in_runs(np.arange(count), self._step)
        ]
        return np.concatenate(margins), slice(None)

    def with_error(self, points: Array) -> tuple[Array, Array]:
        margins, errors = [], []
        for batch in in_runs(points, self._step):
            values = self._values(batch)
            margins.append(self._margins(values))
            moved = [
                self._margins(values | {name: values[name] + whole.errors_at(batch, values[name])})
                for name, whole in self._outputs.items()
            ]
            errors.append(np.abs(moved - margins[-1]).sum(axis=0))
        return np.concatenate(margins), np.concatenate(errors)


Predicted = FieldMargin | FunctionMargin


def predicted_margin(event: Event, outputs: Mapping[str, Approximation]) -> Predicted:
    """All ranks of the surrogates call this. Each can then use the result alone."""
    if isinstance(event, FunctionEvent):
        return FunctionMargin(event, outputs)
    return FieldMargin(event, outputs[event.name])
