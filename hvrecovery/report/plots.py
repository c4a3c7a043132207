"""The standard pictures of one output."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..types import Array
from ..wording import counted
from .figures import Picture, draw_field
from .ranking import ranking
from .record import Record, Sensitivity
from .series import draw_output, size_for, times_of
from .statistics import single_fields

MOST_BARS = 12
MAPS = {  # the title and colours of each kind
    "mean": ("Mean of {name}", "viridis"),
    "std": ("Standard deviation of {name}", "magma"),
    "error": ("Estimated error of {name}", "magma"),
    "mesh": ("Estimated mesh error of {name}", "magma"),
    "quantile": ("{level} quantile of {name}", "viridis"),
    "exceedance": ("Probability that {name} > {level}", "cividis"),
    "chance": ("Chance that {name} is missing", "cividis"),
}


class Pictures:
    """Draws one output's record, on one rank."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def by_name(self) -> dict[str, Picture]:
        """Those that apply, the dearest first."""
        record, accuracy = self._record, self._record.accuracy
        pictures = {}
        if sobol := record.sensitivity:
            width = 11 if sobol.leading_fields else 5.5
            height = 7 if sobol.leading_fields and record.space.series else 5
            pictures["sobol"] = Picture(width, height, partial(self._draw_sobol, sobol))
        if record.term_norms is not None:
            pictures["coefficients"] = Picture(5.5, 4.2, self._draw_decay)
        pictures |= maps_of(record)
        if record.draws is not None:
            pictures["histogram"] = Picture(5.2, 3.8, partial(self._draw_histogram, record.draws))
        if accuracy.test_pairs is not None:
            paint = partial(draw_predictions, record.name, "Test runs", *accuracy.test_pairs.T)
            pictures["predicted"] = Picture(9.5, 4.4, paint)
        if accuracy.held_out is not None and len(accuracy.held_out):
            name = f"deviation of {record.name}" if record.space.shape else record.name
            paint = partial(draw_predictions, name, "Held-out solves", *accuracy.held_out.T)
            pictures["held_out"] = Picture(9.5, 4.4, paint)
        return pictures

    def drawings(self, folder: Path, prefix: str) -> list[Callable[[], None]]:
        """A task for each file. The held-out solves are in report.html."""
        return [
            partial(picture.save, folder / f"{prefix}{name}.png")
            for name, picture in self.by_name().items()
            if name != "held_out"
        ]

    def _draw_histogram(self, draws: Array, canvas: Figure) -> None:
        name = self._record.name
        axes = canvas.add_subplot(xlabel=name, ylabel="density", title=f"Distribution of {name}")
        low, high = np.quantile(draws, [0.0005, 0.9995])
        pad = max(0.0, 1e-9 * abs(high) + 1e-200 - (high - low))
        axes.hist(draws, self._record.bins(60), range=(low - pad, high + pad), density=True)

    def _draw_sobol(self, sobol: Sensitivity, canvas: Figure) -> None:
        space, lengths = self._record.space, self._record.lengths
        fields = lengths.shares if lengths else sobol.leading_fields
        has_course = bool(fields) and space.series
        grid = canvas.add_gridspec(2 + has_course, 3 if fields else 1)
        if sobol.shapley is None:
            self._draw_indices(sobol, canvas.add_subplot(grid[:2, 0]))
        else:
            self._draw_shapley(sobol, sobol.shapley, canvas.add_subplot(grid[:2, 0]))
        if has_course:
            self._draw_course(fields, canvas.add_subplot(grid[2, :]))
        largest = max((np.nanmax(values) for values in fields.values()), default=1)
        limits: dict[str, Any] = {"vmin": 0, "vmax": largest or 1}
        for k, (name, values) in enumerate(fields.items()):
            place = grid[k // 2, 1 + k % 2]
            title = f"{'Total index' if sobol.shapley is None else 'Shapley effect'} of {name}"
            if space.geometry is None:
                draw_output(canvas, place, values, space, title, **limits)
                continue
            shape = space.shape[0] if space.series else 1, len(space.geometry.coordinates), -1
            by_node = self._weighted(values, shape, (0, 2))
            title += ", all times" if space.series else ""
            draw_field(canvas, place, by_node, space.geometry, title, **limits)

    def _weighted(self, shares: Array, shape: tuple[int, ...], over: tuple[int, ...]) -> Array:
        """The share of the variance of several values together."""
        record = self._record
        variance = (record.lengths.maps["std"] if record.lengths else record.std).reshape(
            shape
        ) ** 2
        caused = np.nansum(shares.reshape(shape) * variance, axis=over)
        whole = np.nansum(variance, axis=over)
        is_masked = np.isnan(variance).all(axis=over)
        return np.where(is_masked, np.nan, caused / np.maximum(whole, np.finfo(float).tiny))

    def _draw_course(self, fields: Mapping[str, Array], axes: Axes) -> None:
        times = times_of(self._record.space)
        for name, values in fields.items():
            shares = self._weighted(values, (len(values), -1), (1,))
            axes.plot(times.values, shares, label=f" {name}")
        axes.set(xlabel=times.name, ylabel="share, all nodes", ylim=(0, None))
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

    def _draw_shapley(self, sobol: Sensitivity, shares: Array, axes: Axes) -> None:
        leading = np.argsort(-shares, kind="stable")[:MOST_BARS]
        ends = sobol.shapley_intervals
        reach = None if ends is None else np.abs(ends[leading].T - shares[leading])
        axes.barh(range(len(leading)), shares[leading], 0.6, xerr=reach)
        axes.set_yticks(range(len(leading)), [self._record.inputs.names[j] for j in leading])
        axes.set_ylim(max(len(leading), 3) - 0.4, -0.6)
        name = self._record.name
        axes.set(xlabel="share of the variance", title=f"Shapley effects of {name}")

    def _draw_indices(self, sobol: Sensitivity, axes: Axes) -> None:
        ranks = ranking(sobol.total, sobol.total_intervals, MOST_BARS)
        leading = list(ranks.shown)
        rows = np.arange(len(leading))
        axes.barh(rows - 0.2, sobol.total[leading], 0.4, color="C0", label="total")
        axes.barh(rows + 0.2, sobol.first[leading], 0.4, color="C1", label="first order")
        labels = [self._record.inputs.names[j] for j in leading]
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
        name = self._record.name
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
        axes.set(xlabel="terms, largest first", ylabel=f"{self._record.space.inner.name} norm")
        axes.set_title(f"Coefficients of {self._record.name}")


def maps_of(record: Record) -> dict[str, Picture]:
    """A picture of each statistic of a field. Of a vector, it is the statistic of its length."""
    lengths = single_fields(record.lengths.maps) if record.lengths else {}
    maps = single_fields(record.arrays) | lengths

    def paint(stem: str, canvas: Figure) -> None:
        kind, _, level = stem.partition("_")
        title, colours = MAPS[kind]
        title = title.format(
            name=f"|{record.name}|" if stem in lengths else record.name, level=level
        )
        limits = {"vmin": 0, "vmax": 1} if kind == "exceedance" else {}
        place = canvas.add_gridspec()[0]
        draw_output(canvas, place, maps[stem], record.space, title, cmap=colours, **limits)

    stems = [k for k in maps if k.partition("_")[0] in MAPS and k not in record.ends]
    size = size_for(record.space)
    return {stem: Picture(*size, partial(paint, stem)) for stem in stems if record.space.shape}


def draw_predictions(name: str, title: str, true: Array, predicted: Array, canvas: Figure) -> None:
    """Predicted against true values, and their differences, which that picture hides."""
    left, right = canvas.subplots(1, 2)
    dots = {"markersize": 3 if len(true) > 500 else 7, "alpha": 0.5, "markeredgewidth": 0}
    left.plot(*[[true.min(), true.max()]] * 2, color="grey", linewidth=1)
    left.plot(true, predicted, ".", **dots)
    left.set(xlabel=f"true {name}", ylabel=f"predicted {name}", title=title)
    right.axhline(0, color="grey", linewidth=1)
    right.plot(true, predicted - true, ".", **dots)
    right.set(xlabel=f"true {name}", ylabel="predicted − true", title="Their errors")
