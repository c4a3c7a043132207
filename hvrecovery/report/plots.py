"""The standard pictures of one output."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..surrogate.estimate import Estimate
from ..surrogate.moments import Moments
from ..surrogate.surrogate import DRAWS, Surrogate
from ..types import Array
from .figures import draw_field, figure
from .ranking import NEGLIGIBLE, ranking
from .statistics import single_fields

LEADING = 4  # parameters whose Sobol fields are drawn and written
MAPS = {  # the title and colours of each kind
    "mean": ("Mean of {name}", "viridis"),
    "std": ("Standard deviation of {name}", "magma"),
    "error": ("Estimated error of {name}", "magma"),
    "quantile": ("{level} quantile of {name}", "viridis"),
    "exceedance": ("Probability that {name} > {level}", "cividis"),
}


@dataclass(eq=False)
class Pictures:
    """What is drawn of an output, gathered so that one rank can draw it."""

    output: Estimate
    mean: Array
    std: Array
    first: Array | None = None
    total: Array | None = None
    intervals: Array | None = None
    first_intervals: Array | None = None
    error: Array | None = None
    standard_error: Array | None = None
    draws: Array | None = None
    sobol_fields: dict[str, Array] = field(default_factory=dict)
    risks: dict[str, Array] = field(default_factory=dict)  # as `risk_maps` returns them

    @property
    def arrays(self) -> dict[str, Array]:
        error = {} if self.error is None else {"error": self.error}
        return {"mean": self.mean, "std": self.std, **error, **self.risks}

    @property
    def maps(self) -> dict[str, Array]:
        return single_fields(self.arrays)

    @classmethod
    def of(cls, output: Estimate) -> "Pictures":
        """All ranks call this."""
        pictures = cls(output, *output.reported_moments())
        if isinstance(output, Moments):
            pictures.standard_error = output.standard_error()
        if isinstance(output, Surrogate):
            sobol = output.sobol()
            pictures.first, pictures.total = sobol.first, sobol.total
            pictures.draws = None if output.space.shape else output.draw(DRAWS)
            if output.nodal_error is not None:
                pictures.error = output.local_error()
            if output.worst_error_vs_std is not None:
                pictures.intervals = sobol.interval(sobol.total)
                pictures.first_intervals = sobol.interval(sobol.first)
            leading = list(ranking(sobol.total, pictures.intervals, LEADING).shown)
            leading = leading if output.space.shape else []
            names = [output.inputs.names[j] for j in leading]
            pictures.sobol_fields = dict(zip(names, sobol.fields(leading, total=True), strict=True))
        return pictures

    def drawings(self, folder: Path, prefix: str) -> list[Callable[[], None]]:
        """A task for each picture, the dearest first."""

        def task(name: str, width: float, height: float, paint: Callable[[Any], None]) -> None:
            with figure(folder / f"{prefix}{name}.png", width, height) as canvas:
                paint(canvas)

        output, tasks = self.output, list[Callable[[], None]]()
        if isinstance(output, Surrogate):
            tasks += [
                partial(task, "sobol", 11 if self.sobol_fields else 5.5, 5, self._draw_sobol),
                partial(task, "coefficients", 5.5, 4.2, lambda c: draw_decay(c.subplots(), output)),
            ]
        tasks += [partial(draw_maps, folder, prefix, output, {k: v}) for k, v in self.maps.items()]
        if self.draws is not None:
            tasks.append(partial(task, "histogram", 5.2, 3.8, self._draw_histogram))
        if output._test_pairs is not None:
            paint = partial(draw_predictions, output.name, *output._test_pairs.T)
            tasks.append(partial(task, "predicted", 9.5, 4.4, paint))
        return tasks

    def _draw_histogram(self, canvas: Any) -> None:
        assert self.draws is not None
        name = self.output.name
        axes = canvas.add_subplot(xlabel=name, ylabel="density", title=f"Distribution of {name}")
        low, high = np.quantile(self.draws, [0.0005, 0.9995])
        pad = max(0.0, 1e-9 * abs(high) + 1e-200 - (high - low))
        axes.hist(self.draws, 60, range=(low - pad, high + pad), density=True)

    def _shown(self, values: Array) -> Array:
        return values[-1] if self.output.space.series else values

    def _draw_sobol(self, canvas: Any) -> None:
        grid = canvas.add_gridspec(2, 3 if self.sobol_fields else 1)
        self.draw_indices(canvas.add_subplot(grid[:, 0]))
        largest = max((np.nanmax(values) for values in self.sobol_fields.values()), default=1)
        for k, (name, values) in enumerate(self.sobol_fields.items()):
            geometry, title = self.output.space.geometry, f"Total index of {name}"
            values = self._shown(values)
            if geometry and values.size > len(geometry.coordinates):  # weigh the components
                variance = self._shown(self.std).reshape(len(geometry.coordinates), -1) ** 2
                caused = np.sum(values.reshape(variance.shape) * variance, axis=1)
                values = caused / np.maximum(variance.sum(axis=1), np.finfo(float).tiny)
            place = grid[k // 2, 1 + k % 2]
            draw_field(canvas, place, values, geometry, title, vmin=0, vmax=largest or 1)

    def draw_indices(self, axes: Any, most: int = 12) -> None:
        assert self.total is not None
        assert self.first is not None
        ranks = ranking(self.total, self.intervals, most)
        leading, names = list(ranks.shown), self.output.inputs.names
        rows = np.arange(len(leading))
        axes.barh(rows - 0.2, self.total[leading], 0.4, label="total")
        axes.barh(rows + 0.2, self.first[leading], 0.4, label="first order")
        labels = [names[j] for j in leading]
        if self.intervals is not None and self.first_intervals is not None:
            line = {"color": "black", "linewidth": 1}
            axes.hlines(rows - 0.2, *self.intervals[leading].T, **line, label="interval")
            axes.hlines(rows + 0.2, *self.first_intervals[leading].T, **line)
            if ranks.others_below >= NEGLIGIBLE:
                axes.hlines(len(leading), 0, ranks.others_below, **line)
                labels.append(f"each of {ranks.others} {'others' if leading else 'inputs'}")
        axes.set_yticks(range(len(labels)), labels)
        axes.set_ylim(-0.6, max(len(labels), 3) - 0.4)
        axes.invert_yaxis()
        axes.set(
            xlabel="share of the variance",
            title=f"Sobol indices of {'log ' * self.output.space.log}{self.output.name}",
        )
        axes.legend(loc="lower right")


def draw_maps(folder: Path, prefix: str, output: Estimate, maps: Mapping[str, Array]) -> None:
    """A picture of each of the `single_fields`, unless the output is a number."""
    space = output.space
    for stem, values in maps.items() if space.shape else ():
        kind, _, level = stem.partition("_")
        title = MAPS[kind][0].format(name=output.name, level=level) + ", last step" * space.series
        limits = {"vmin": 0, "vmax": 1} if kind == "exceedance" else {}
        with figure(folder / f"{prefix}{stem}.png", 5.2, 4.2) as canvas:
            shown = values[-1] if space.series else values
            draw_field(canvas, 111, shown, space.geometry, title, cmap=MAPS[kind][1], **limits)


def draw_predictions(name: str, true: Array, predicted: Array, canvas: Any) -> None:
    """Predicted against true values, and their differences, which that picture hides."""
    left, right = canvas.subplots(1, 2)
    dots = {"markersize": 3 if len(true) > 500 else 7, "alpha": 0.5, "markeredgewidth": 0}
    left.plot(*[[true.min(), true.max()]] * 2, color="grey", linewidth=1)
    left.plot(true, predicted, ".", **dots)
    left.set(xlabel=f"true {name}", ylabel=f"predicted {name}", title="Test runs")
    right.axhline(0, color="grey", linewidth=1)
    right.plot(true, predicted - true, ".", **dots)
    right.set(xlabel=f"true {name}", ylabel="predicted − true", title="Their errors")


def draw_decay(axes: Any, surrogate: Surrogate) -> None:
    """The norms of the non-constant coefficients, largest first, coloured by degree."""
    norms = np.linalg.norm(surrogate.coefficients, axis=1)
    degrees = np.minimum(surrogate.basis.indices.total_degrees, 5)
    order = [term for term in np.argsort(-norms) if degrees[term] and norms[term]]
    for degree in np.unique(degrees[order]):
        (places,) = np.nonzero(degrees[order] == degree)
        label = f"degree {degree}{' or more' * int(degree == 5)}"
        axes.loglog(places + 1, norms[order][places], ".", markersize=4, label=label)
    if order:
        error = surrogate.validation
        if error and error.absolute > 0:
            axes.axhline(error.absolute, color="grey", linestyle="--", label="estimated error")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-16 * norms.max()))
        axes.legend(loc="lower left")
    axes.set(xlabel="terms, largest first", ylabel=f"{surrogate.space.inner.name} norm")
    axes.set_title(f"Coefficients of {surrogate.name}")
