"""The standard pictures of one output."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..surrogate.estimate import Estimate
from ..types import Array
from ..wording import counted
from .figures import draw_field, figure
from .ranking import ranking
from .record import Record, Sensitivity
from .statistics import single_fields

MOST_BARS = 12
MAPS = {  # the title and colours of each kind
    "mean": ("Mean of {name}", "viridis"),
    "std": ("Standard deviation of {name}", "magma"),
    "error": ("Estimated error of {name}", "magma"),
    "mesh": ("Estimated mesh error of {name}", "magma"),
    "quantile": ("{level} quantile of {name}", "viridis"),
    "exceedance": ("Probability that {name} > {level}", "cividis"),
}


class Pictures:
    """Draws one output's record, on one rank."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._output = record.output

    def drawings(self, folder: Path, prefix: str) -> list[Callable[[], None]]:
        """A task for each picture, the dearest first."""

        def task(name: str, width: float, height: float, paint: Callable[[Figure], None]) -> None:
            with figure(folder / f"{prefix}{name}.png", width, height) as canvas:
                paint(canvas)

        record, output = self._record, self._output
        tasks: list[Callable[[], None]] = []
        if sobol := record.sensitivity:
            width = 11 if sobol.leading_fields else 5.5
            tasks.append(partial(task, "sobol", width, 5, partial(self._draw_sobol, sobol)))
            tasks.append(partial(task, "coefficients", 5.5, 4.2, self._draw_decay))
        for name, values in single_fields(record.arrays).items():
            tasks.append(partial(draw_maps, folder, prefix, output, {name: values}))
        if record.draws is not None:
            paint = partial(self._draw_histogram, record.draws)
            tasks.append(partial(task, "histogram", 5.2, 3.8, paint))
        if output.test_pairs is not None:
            paint = partial(draw_predictions, output.name, *output.test_pairs.T)
            tasks.append(partial(task, "predicted", 9.5, 4.4, paint))
        return tasks

    def _draw_histogram(self, draws: Array, canvas: Figure) -> None:
        name = self._output.name
        axes = canvas.add_subplot(xlabel=name, ylabel="density", title=f"Distribution of {name}")
        low, high = np.quantile(draws, [0.0005, 0.9995])
        pad = max(0.0, 1e-9 * abs(high) + 1e-200 - (high - low))
        axes.hist(draws, 60, range=(low - pad, high + pad), density=True)

    def _shown(self, values: Array) -> Array:
        return values[-1] if self._output.space.series else values

    def _draw_sobol(self, sobol: Sensitivity, canvas: Figure) -> None:
        fields = sobol.leading_fields
        geometry = self._output.space.geometry
        grid = canvas.add_gridspec(2, 3 if fields else 1)
        if sobol.shapley is None:
            self._draw_indices(sobol, canvas.add_subplot(grid[:, 0]))
        else:
            self._draw_shapley(sobol.shapley, canvas.add_subplot(grid[:, 0]))
        largest = max((np.nanmax(values) for values in fields.values()), default=1)
        for k, (name, values) in enumerate(fields.items()):
            values = self._shown(values)
            if geometry and values.size > len(geometry.coordinates):  # weigh the components
                variance = self._shown(self._record.std).reshape(len(geometry.coordinates), -1) ** 2
                caused = np.sum(values.reshape(variance.shape) * variance, axis=1)
                values = caused / np.maximum(variance.sum(axis=1), np.finfo(float).tiny)
            place = grid[k // 2, 1 + k % 2]
            title = f"Total index of {name}"
            limits = {"vmin": 0, "vmax": largest or 1}
            draw_field(canvas, place, values, geometry, title, self._output.space.axes, **limits)

    def _draw_shapley(self, shares: Array, axes: Axes) -> None:
        leading = np.argsort(-shares, kind="stable")[:MOST_BARS]
        axes.barh(range(len(leading)), shares[leading], 0.6)
        axes.set_yticks(range(len(leading)), [self._output.inputs.names[j] for j in leading])
        axes.set_ylim(max(len(leading), 3) - 0.4, -0.6)
        name = f"log {self._output.name}" if self._output.space.log else self._output.name
        axes.set(xlabel="share of the variance", title=f"Shapley effects of {name}")

    def _draw_indices(self, sobol: Sensitivity, axes: Axes) -> None:
        ranks = ranking(sobol.total, sobol.total_intervals, MOST_BARS)
        leading = list(ranks.shown)
        rows = np.arange(len(leading))
        axes.barh(rows - 0.2, sobol.total[leading], 0.4, color="C0", label="total")
        axes.barh(rows + 0.2, sobol.first[leading], 0.4, color="C1", label="first order")
        labels = [self._output.inputs.names[j] for j in leading]
        if sobol.total_intervals is not None and sobol.first_intervals is not None:
            draw_interval = partial(axes.hlines, color="black", linewidth=1)
            draw_interval(rows - 0.2, *sobol.total_intervals[leading].T, label="interval")
            draw_interval(rows + 0.2, *sobol.first_intervals[leading].T)
            if ranks.others:
                draw_interval(len(leading), 0, ranks.others_below)
                labels.append(counted(ranks.others, "other" if leading else "input"))
        axes.set_yticks(range(len(labels)), labels)
        axes.set_ylim(max(len(labels), 3) - 0.4, -0.6)
        axes.set_xlim(left=0)
        name = f"log {self._output.name}" if self._output.space.log else self._output.name
        axes.set(xlabel="share of the variance", title=f"Sobol indices of {name}")
        axes.legend(loc="lower right")

    def _draw_decay(self, canvas: Figure) -> None:
        """The norms of the non-constant coefficients, largest first, coloured by degree."""
        record = self._record
        axes = canvas.subplots()
        assert record.term_norms is not None
        assert record.term_degrees is not None
        norms = record.term_norms
        degrees = np.minimum(record.term_degrees, 5)
        order = [term for term in np.argsort(-norms) if degrees[term] and norms[term]]
        for degree in np.unique(degrees[order]):
            (places,) = np.nonzero(degrees[order] == degree)
            label = "degree 5 or more" if degree == 5 else f"degree {degree}"
            axes.loglog(places + 1, norms[order][places], ".", markersize=4, label=label)
        if order:
            if error := record.absolute_error:
                axes.axhline(error, color="grey", linestyle="--", label="estimated error")
            axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-16 * norms.max()))
            axes.legend(loc="lower left")
        axes.set(xlabel="terms, largest first", ylabel=f"{self._output.space.inner.name} norm")
        axes.set_title(f"Coefficients of {self._output.name}")


def draw_maps(folder: Path, prefix: str, output: Estimate, maps: Mapping[str, Array]) -> None:
    """A picture of each of the `single_fields`, unless the output is a number."""
    space = output.space
    if not space.shape:
        return
    for stem, values in maps.items():
        kind, _, level = stem.partition("_")
        title = MAPS[kind][0].format(name=output.name, level=level)
        if times := space.times:
            title += f", {times.name} = {times.values[-1]:.6g}"
        elif space.series:
            title += ", last step"
        limits = {"vmin": 0, "vmax": 1} if kind == "exceedance" else {}
        with figure(folder / f"{prefix}{stem}.png", 5.2, 4.2) as canvas:
            shown = values[-1] if space.series else values
            colours = {"cmap": MAPS[kind][1], **limits}
            draw_field(canvas, 111, shown, space.geometry, title, space.axes, **colours)


def draw_predictions(name: str, true: Array, predicted: Array, canvas: Figure) -> None:
    """Predicted against true values, and their differences, which that picture hides."""
    left, right = canvas.subplots(1, 2)
    dots = {"markersize": 3 if len(true) > 500 else 7, "alpha": 0.5, "markeredgewidth": 0}
    left.plot(*[[true.min(), true.max()]] * 2, color="grey", linewidth=1)
    left.plot(true, predicted, ".", **dots)
    left.set(xlabel=f"true {name}", ylabel=f"predicted {name}", title="Test runs")
    right.axhline(0, color="grey", linewidth=1)
    right.plot(true, predicted - true, ".", **dots)
    right.set(xlabel=f"true {name}", ylabel="predicted − true", title="Their errors")
