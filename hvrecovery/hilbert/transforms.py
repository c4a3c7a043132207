"""The map from a user's values to those that are compressed and fitted, and back."""

import numpy as np

from ..errors import InputError
from ..types import Array


class Transform:
    """The identity, and the interface of the others. Each acts on single values, and increases.

    If it `is_linear`, statistics need only the coordinates of the fitted fields. `name` is its key
    in the page's script. One that `is_open` is no choice of the user's, and a fit may replace it.
    """

    name = "identity"
    is_linear = True
    is_open = False

    def fitted(self, values: Array) -> Array:
        """Return what is fitted of these values."""
        return values

    def values(self, fitted: Array) -> Array:
        """Return the values that have these fitted ones."""
        return fitted

    def finite_values(self, fitted: Array) -> Array:
        """Return the same values, but cut before they overflow."""
        return fitted

    def slopes(self, values: Array) -> Array | float:
        """Return the derivative of each of these values by its fitted one."""
        return 1.0

    def changes(self, values: Array, fitted_changes: Array) -> Array:
        """Return how far these values move when their fitted ones move so far."""
        return fitted_changes

    def check(self, least: float, subject: str) -> None:
        """Refuse an output whose least value cannot be fitted."""

    def label(self, name: str) -> str:
        """Name what is fitted of the output of that name."""
        return name

    def __reduce__(self) -> str:
        """There is one object of each transform, which a copy on another rank must be too."""
        return self.name.upper()


class Undecided(Transform):
    """The identity, for an output of which the user has said nothing."""

    is_open = True

    def __reduce__(self) -> str:
        return "UNDECIDED"


class Logarithm(Transform):
    """The natural logarithm of a positive output. A value that is not positive maps to −∞."""

    name = "logarithm"
    is_linear = False

    def fitted(self, values: Array) -> Array:
        positive = np.maximum(values, 0.0)
        with np.errstate(divide="ignore"):
            return np.log(positive, out=positive)

    def values(self, fitted: Array) -> Array:
        return np.exp(fitted)

    def finite_values(self, fitted: Array) -> Array:
        return np.exp(np.minimum(fitted, 700))

    def slopes(self, values: Array) -> Array:
        return values

    def changes(self, values: Array, fitted_changes: Array) -> Array:
        return values * np.expm1(np.minimum(fitted_changes, 40))  # so that their squares are finite

    def check(self, least: float, subject: str) -> None:
        if least <= 0:
            raise InputError(f"{subject} takes the value {least:g}, which has no logarithm.")

    def label(self, name: str) -> str:
        return f"log {name}"


IDENTITY = Transform()
UNDECIDED = Undecided()
LOGARITHM = Logarithm()


def transform_for(log: bool | None) -> Transform:
    """Return the transform that a user's `log=` asks for."""
    return UNDECIDED if log is None else LOGARITHM if log else IDENTITY
