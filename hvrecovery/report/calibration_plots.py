"""Pictures of a posterior."""

from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure

from ..inputs.distributions import Distribution
from ..inputs.inputs import Inputs
from ..types import Array
from .figures import Picture

MOST_MARGINALS = 16
MOST_PAIRED = 5
MOST_DOTS = 3000
MOST_FITS = 6  # outputs
MOST_BARS = 300  # readings


class Calibrated(Protocol):
    """What the pictures need of a `Posterior`, which explains these members."""

    inputs: Inputs
    draws: Array
    best: Array
    info: dict[str, Any]

    def readings(self) -> Any: ...


def _leading(posterior: Calibrated, count: int) -> list[int]:
    """The inputs about which most was learnt, in their own order."""
    information = [each["information"] for each in posterior.info["inputs"].values()]
    return sorted(np.argsort(information, kind="stable")[::-1][:count].tolist())


def pictures_of_posterior(posterior: Calibrated) -> dict[str, Picture]:
    pairs = {"pairs": _pairs(posterior)} if len(posterior.inputs) > 1 else {}
    return {"marginals": _marginals(posterior), **pairs, "fit": _fit(posterior.readings())}


def _marginals(posterior: Calibrated) -> Picture:
    """Each input's posterior over its prior."""
    shown = _leading(posterior, MOST_MARGINALS)
    columns = min(len(shown), 4)
    rows = -(-len(shown) // columns)

    def paint(canvas: Figure) -> None:
        for place, j in enumerate(shown, 1):
            axes = canvas.add_subplot(
                rows, columns, place, xlabel=posterior.inputs.names[j], yticks=[]
            )
            _draw_marginal(axes, posterior.inputs.laws[j], posterior.draws[:, j])
            axes.axvline(posterior.best[j], color="C3", linewidth=1, label="best fit")
            axes.spines["left"].set_visible(False)
        canvas.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)

    return Picture(max(3.2 * columns, 4.5), 2.3 * rows + 0.6, paint)


def _draw_marginal(axes: Any, law: Distribution, values: Array) -> None:
    if law.atoms:
        atoms, prior = law.atoms
        shares = np.bincount(np.searchsorted(atoms, values), minlength=len(atoms)) / len(values)
        axes.bar(atoms, shares, 0.6 * np.diff(atoms).min(), label="posterior")
        axes.plot(atoms, prior, "o", color="0.4", label="prior")
        if law.labels:
            axes.set_xticks(atoms, law.labels)
        return
    low, high = np.quantile(values, [0.001, 0.999])
    axes.hist(values, 60, range=(low, high), density=True, histtype="stepfilled", label="posterior")
    # The prior's range is shown too, unless the posterior would then be too thin to see.
    ends = law.quantile(np.array([0.005, 0.995]))
    width = high - low
    x = np.linspace(
        np.clip(ends[0], low - 2 * width, low), np.clip(ends[1], high, high + 2 * width), 300
    )
    axes.plot(x, np.exp(law.log_density(x)), color="0.4", label="prior")
    axes.locator_params(axis="x", nbins=4)


def _pairs(posterior: Calibrated) -> Picture:
    """The draws of each pair of inputs. Those that are most closely tied are among them."""
    names = posterior.inputs.names
    tied = [names.index(name) for pair in posterior.info["tied"][:1] for name in pair[:2]]
    shown = sorted(list(dict.fromkeys(tied + _leading(posterior, MOST_PAIRED)))[:MOST_PAIRED])
    draws = posterior.draws[:: len(posterior.draws) // MOST_DOTS + 1]
    size = len(shown) - 1

    def paint(canvas: Figure) -> None:
        grid = canvas.subplots(size, size, sharex="col", sharey="row", squeeze=False)
        for (row, column), axes in np.ndenumerate(grid):
            if column > row:
                axes.remove()
                continue
            i, j = shown[column], shown[row + 1]
            axes.plot(draws[:, i], draws[:, j], ".", markersize=2, alpha=0.3)
            axes.plot(posterior.best[i], posterior.best[j], "+", color="C3", markersize=10)
            axes.set(xlabel=names[i], ylabel=names[j])
            axes.locator_params(nbins=4)
            axes.label_outer()

    return Picture(2.2 * size + 2, 2.2 * size + 1.6, paint)


def _fit(readings: Any) -> Picture:
    """Draw each output's predicted against its observed values, and their difference over the
    noise.
    """
    groups = list(readings.groupby("output", sort=False))[:MOST_FITS]

    def paint(canvas: Figure) -> None:
        grid = canvas.subplots(len(groups), 2, squeeze=False)
        for (name, own), (left, right) in zip(groups, grid, strict=True):
            bars = (
                {"xerr": 2 * own["noise_std"], "yerr": 2 * own["std"]}
                if len(own) <= MOST_BARS
                else {}
            )
            left.errorbar(
                own["observed"], own["mean"], fmt="o", markersize=3, elinewidth=0.8, **bars
            )
            centre = own["observed"].mean()
            left.axline((centre, centre), slope=1, color="0.6", linewidth=1, zorder=0)
            left.set(xlabel="observed", ylabel="predicted")
            left.set_title(f"{name}, ± 2 standard deviations" if bars else name)
            misses = (own["observed"] - own["best"]) / own["noise_std"]
            right.axhspan(-2, 2, color="0.92")
            right.plot(misses.to_numpy(), "o", markersize=3)
            right.set(xlabel="reading", ylabel="(observed − best fit) / noise")
            right.locator_params(axis="x", integer=True)

    return Picture(9.5, 3.8 * len(groups), paint)
