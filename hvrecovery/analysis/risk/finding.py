"""What a predictor or a model's solves have shown, before it is described for the user."""

from dataclasses import dataclass, field
from typing import Any

from .event import Event
from .predicted import Predicted
from .region import Integrator
from .subset import Margin

RESOLVED = 1e-10  # the least upper bound that is given: no model is right beyond that


@dataclass(frozen=True, eq=False)
class Finding:
    """A probability or a quantile of the margin, with its interval.

    The `integrator` can draw from where the `margin` is positive. `best_margin` is that without
    its error, as a function of the inputs' own variables.
    """

    estimate: float
    interval: tuple[float, float]
    event: Event
    integrator: Integrator
    margin: Margin
    best_margin: Margin
    predicted: Predicted
    cautions: list[str]
    info: dict[str, Any] = field(default_factory=dict)


def of_the_rarer(
    estimate: float, low: float, high: float, *, is_flipped: bool
) -> tuple[float, tuple[float, float]]:
    """An event's probability and interval, from those of the event or else of its opposite."""
    low, high = min(low, estimate), min(1.0, max(high, estimate, RESOLVED))
    return (1 - estimate, (1 - high, 1 - low)) if is_flipped else (estimate, (low, high))
