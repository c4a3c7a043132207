"""What a surrogate or a posterior knows, in the one form that later questions take."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from ..cautions import concerning
from ..inputs.inputs import Inputs
from ..surrogate.surrogate import Surrogate
from ..types import Array
from .calibration.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Known:
    """A `predictor` of the outputs, and the law of the `inputs`, with the record of its making.

    Given readings, that law is the prior times a likelihood, and there are `draws` from it. The
    `cautions` are those that every later answer must repeat.
    """

    predictor: Surrogate
    inputs: Inputs
    info: dict[str, Any]
    cautions: list[str]
    draws: Array | None = None
    log_likelihood: Callable[[Array], Array] | None = None

    def cautions_on(self, names: Collection[str]) -> list[str]:
        """Return those that do not concern other outputs alone."""
        return concerning(self.cautions, names, self.predictor.outputs)


def known_from(result: object) -> Known | None:
    """Return None for anything that predicts no values, such as a model or a mean."""
    if isinstance(result, Posterior):
        parts = result.info["warnings"], result.draws, result.log_likelihood
        return Known(result.predictor, result.inputs, result.info, *parts)
    if not isinstance(result, Surrogate):
        return None
    result.check_holds_everywhere()
    return Known(result, result.inputs, result.info, list(result.info.get("warnings", ())))
