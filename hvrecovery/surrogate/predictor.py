"""What stands in for a model, once its solves are paid for."""

from typing import Protocol

from numpy.typing import ArrayLike

from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..types import Array


class Predictor(Protocol):
    """One output's values, gradients and error at any points, far cheaper than a solve.

    Code that only puts questions to a model takes a predictor, and so serves every kind. Points
    are one of shape (d,), or n of shape (n, d), in the inputs' order and units. With `local`, each
    rank gets its slice of the flattened fields, without communication.
    """

    name: str
    inputs: Inputs
    space: Space

    def __call__(self, points: ArrayLike, *, local: bool = False) -> Array:
        """The field at each point."""

    def gradient(self, points: ArrayLike, *, local: bool = False) -> Array:
        """The field's derivative by each input, at each point."""

    def error_at(self, points: ArrayLike) -> Array:
        """The norm of the error to expect at each point."""
