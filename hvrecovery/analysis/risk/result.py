"""What `probability` and `extreme_quantile` return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from ...hilbert.places import place_of
from ...hilbert.space import Space
from ...inputs.inputs import Inputs
from ...notebook import ShownAsTable
from ...report.blocks import Chapter
from ...report.risk import FORMAT_VERSION, risk_chapter
from ...report.summary import versions
from ...types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Risk(ShownAsTable):
    """The probability of an event, or an extreme quantile, and how that event comes about.

    The true value lies in the `interval` about the `estimate` in 95 of 100 studies. `samples` is
    the number of real solves, those from a store included. `event` says what was asked, and
    `warnings` why to distrust the answer. `info` has the run's record.

    `points` are draws of the inputs given the event, one a row. `regions` lists its separate parts,
    each as its share of the probability and its most likely point. `importance` has each input's
    part in it, and adds up to 1. For a field, `location` is the probability that each value passes
    its limit, given that some does. For a quantile, these describe the event of passing it. They
    are empty or None if the event was never met.
    """

    estimate: float
    interval: tuple[float, float]
    samples: int
    event: str
    inputs: Inputs
    points: Array
    all_points: Array  # draws of the inputs, whether or not they meet the event
    usual: Array  # their medians
    regions: list[tuple[float, Array]]
    importance: Array | None
    location: Array | None
    space: Space | None  # of the location
    level: float | None  # of a quantile
    warnings: list[str]
    info: dict[str, Any]

    @property
    def most_likely(self) -> dict[str, Any] | None:
        """The most likely inputs that meet the event, by name."""
        return self.named(self.regions[0][1]) if self.regions else None

    def named(self, point: Array) -> dict[str, Any]:
        laws = zip(self.inputs.names, self.inputs.laws, point.tolist(), strict=True)
        return {name: law.labels[int(x)] if law.labels else x for name, law, x in laws}

    @property
    def reliability_index(self) -> float:
        """β, for which a standard normal exceeds β with the event's probability."""
        if self.level is not None:
            return float(-ndtri(min(self.level, 1 - self.level)))
        return float(-ndtri(self.estimate))

    def to_frame(self) -> Any:
        """The inputs in the event.

        Returns
        -------
        DataFrame
            A row for each input: its `importance`, its median and its most likely value.
        """
        import pandas

        columns = {"importance": self.importance, "median": self.named(self.usual)}
        frame = pandas.DataFrame(columns | {"most_likely": self.most_likely}, self.inputs.names)
        return frame.rename_axis("input")

    def plot(self, what: str = "inputs") -> "Figure":
        """Draw the event.

        Parameters
        ----------
        what : str
            "inputs" for those that cause it; or for a field, "location".

        Returns
        -------
        Figure
            Matplotlib's. A notebook shows it, and its `savefig` writes it.
        """
        from ...report.figures import chosen_figure
        from ...report.risk_plots import pictures_of_risk

        return chosen_figure(pictures_of_risk(self), what)

    def chapter(self) -> Chapter:
        """Return its part of a page."""
        from ...report.risk_plots import pictures_of_risk

        pictures = {name: each.png() for name, each in pictures_of_risk(self).items()}
        return risk_chapter(self.summary(), pictures)

    def summary(self) -> dict[str, Any]:
        """Return the contents of risk.json."""
        names = self.inputs.names
        low, high = (end if np.isfinite(end) else None for end in self.interval)
        index = self.reliability_index
        parts = self.importance
        return {
            "format_version": FORMAT_VERSION,
            "event": self.event,
            "level": self.level,
            "estimate": self.estimate,
            "interval": [low, high],
            "reliability_index": index if np.isfinite(index) else None,
            **self.info,
            "samples": self.samples,
            "laws": self.inputs.describe(),
            "usual": self.named(self.usual),
            "regions": [
                {"share": share, "most_likely": self.named(y)} for share, y in self.regions
            ],
            "importance": None if parts is None else dict(zip(names, parts.tolist(), strict=True)),
            "most_likely_place": self._likeliest_place(),
            "warnings": self.warnings,
            "versions": versions(),
        }

    def _likeliest_place(self) -> dict[str, Any] | None:
        if self.location is None or self.space is None:
            return None
        return place_of(self.space, int(np.nanargmax(self.location))).describe()

    def __repr__(self) -> str:
        low, high = self.interval
        what = f"P({self.event})" if self.level is None else self.event
        return (
            f"<Risk: {what} = {self.estimate:.4g}, 95% in {low:.4g} to {high:.4g}, "
            f"{self.samples} solves>"
        )
