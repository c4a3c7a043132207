"""What the page says and shows of one output."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...hilbert.places import place_of
from ...wording import rounded, with_digits
from ..ranking import ranking
from ..record import Record
from .charts import Chart, histogram, scatter
from .excerpt import Excerpt

MOST_INPUTS = 12


@dataclass(eq=False)
class Section:
    """`numbers` are the output's in summary.json, and `facts` are sentences about its values."""

    name: str
    numbers: dict[str, Any]
    facts: list[str] = field(default_factory=list)
    excerpt: Excerpt | None = None
    histogram: Chart | None = None
    held_out: Chart | None = None
    pictures: dict[str, bytes] = field(default_factory=dict)  # by caption, if there is no excerpt

    def shares(self, names: list[str]) -> list[dict[str, Any]]:
        """The leading inputs' Shapley effects if inputs are correlated, or else Sobol indices."""
        numbers = self.numbers
        if effects := numbers.get("shapley"):
            order = np.argsort(effects, kind="stable")[::-1][:MOST_INPUTS]
            return [{"name": names[j], "total": effects[j]} for j in order]
        if not any(total := numbers.get("sobol_total") or ()):
            return []
        intervals = numbers.get("sobol_total_interval")
        ranks = ranking(np.array(total), intervals and np.array(intervals), MOST_INPUTS)
        rows = [
            {
                "name": names[j],
                "total": total[j],
                "first": numbers["sobol_first"][j],
                "interval": intervals and intervals[j],
                "is_ranked": places is not None,
            }
            for j, places in ranks.shown.items()
        ]
        if ranks.others:
            others = f"each of the {ranks.others:,} others" if ranks.others > 1 else "the other"
            rows.append({"name": others, "interval": [0, ranks.others_below]})
        return rows


def section_of(record: Record, numbers: dict[str, Any], excerpt: Excerpt) -> Section:
    section = Section(record.name, numbers, excerpt=excerpt)
    if record.space.shape:
        section.facts = _about_field(record)
    if record.draws is not None and (chart := histogram(record.draws)):
        section.histogram = chart
        ends = np.quantile(record.draws, [0.05, 0.95])
        low, high = (with_digits(end, float(record.std)) for end in ends)
        section.facts = [f"With a probability of 90% it lies between {low} and {high}."]
    if record.accuracy.held_out is not None:
        section.held_out = scatter(record.accuracy.held_out)
    return section


def _about_field(record: Record) -> list[str]:
    mean, std = np.ravel(record.mean), np.ravel(record.std)
    if np.isnan(mean).all() or np.isnan(std).all():
        return []
    space = record.space
    low, high, widest = np.nanargmin(mean), np.nanargmax(mean), int(np.nanargmax(std))
    least, most = (with_digits(mean[k], std[widest]) for k in (low, high))
    facts = [f"Its mean ranges from {least} to {most}."]
    if std[widest]:
        facts.append(
            f"It is least certain at {place_of(space, widest)}, where it is "
            f"{with_digits(mean[widest], std[widest])} with a standard deviation of "
            f"{rounded(std[widest], 3)}."
        )
    return facts
