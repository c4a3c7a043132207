"""The noise of the readings: known, correlated, or of an unknown level."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr

from ...errors import InputError
from ...inputs.distributions import Distribution
from ...inputs.quantile_laws import as_law
from ...types import Array, Indices
from .labelled_noise import plain_noise
from .observations import Observations

STD, COVARIANCE = "noise_std", "noise_covariance"
MOST_LEVELS = 20_000


@dataclass(frozen=True, eq=False)
class Noise:
    """Normal noise whose covariance is level² R Rᵀ. The `root` R is triangular, or a diagonal.

    The level is one of `levels`, with those `log_probabilities`. For a continuous law, they are the
    middles of cells whose logarithms are `spacing` wide.
    """

    root: Array
    levels: Array = field(default_factory=lambda: np.ones(1))
    log_probabilities: Array = field(default_factory=lambda: np.zeros(1))
    spacing: float = 0.0

    @property
    def is_known(self) -> bool:
        return len(self.levels) == 1

    @property
    def std(self) -> Array:
        """The standard deviation of each reading, at the level 1."""
        return self.root if self.root.ndim == 1 else np.linalg.norm(self.root, axis=1)

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of the root."""
        return float(np.log(self.root if self.root.ndim == 1 else self.root.diagonal()).sum())

    def whiten(self, rows: Array) -> Array:
        """Rows of readings, in units in which the noise is independent and has the `level`."""
        if self.root.ndim == 1:
            return rows / self.root
        return solve_triangular(self.root, rows.T, lower=True, check_finite=False).T


def noise_of(observed: Observations, noise_std: Any, covariance: Any) -> tuple[Noise, list[str]]:
    """Make the noise from a table's column and the keywords of `calibrate`, with notes on what was
    not used. A noise is in the unit that its readings came in.
    """
    labels = observed.readings.labels
    noise_std = plain_noise(STD, noise_std, observed, 1)
    noise = plain_noise(COVARIANCE, covariance, observed, 2)
    scales = observed.scales[observed.kept]
    law = None
    if _is_law(noise_std):
        law, power, noise_std = as_law(noise_std), 1, None
    elif _is_law(noise):
        law, power, noise = as_law(noise), 2, None
    if noise_std is not None and noise is not None:
        raise InputError(f"give {STD} or {COVARIANCE}, but not both.")

    own = observed.std[observed.kept]
    is_own = ~np.isnan(own)
    notes = []
    if _is_covariance(noise, observed):
        root = scales[:, None] * _cholesky(_numbers(COVARIANCE, noise), observed)
        if is_own.any():
            notes.append("The covariance of the noise was used, and not the table's column.")
    else:
        root = np.full(len(own), np.nan if law is None or is_own.any() else 1.0)
        if noise is not None:
            variances = _for_each(COVARIANCE, noise, observed)
            _check_positive(np.where(is_own, 1, variances), labels)
            root = np.sqrt(np.abs(variances))
        elif noise_std is not None:
            root = _for_each(STD, noise_std, observed)
        if is_own.all() and not np.isnan(root).all():
            notes.append("Every reading has its own noise in the table, and that was used.")
        root = np.where(is_own, own, scales * root)
        _check_positive(root, labels)
    if law is None:
        return Noise(root), notes
    return Noise(root, *_levels(law, power, len(labels))), notes


def _is_law(given: Any) -> bool:
    return isinstance(given, Distribution) or hasattr(given, "ppf") or hasattr(given, "icdf")


def _is_covariance(noise: Any, observed: Observations) -> bool:
    if isinstance(noise, Mapping) or noise is None:
        return False
    shape = _numbers(COVARIANCE, noise).shape
    return len(shape) == 2 and shape[0] == shape[1] == len(observed.kept) > 1


def _numbers(name: str, given: Any) -> Array:
    if _is_law(given):
        raise InputError(f"the noise can have one unknown level, so give its law as {name} itself.")
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers or a law, not {given!r:.60}.") from None


def _for_each(name: str, given: Any, observed: Observations) -> Array:
    """One number for each reading, from one for all, one for each, or the like by output."""
    result = np.full(len(observed.kept), np.nan)
    groups: dict[str, Indices] = {"the observations": np.arange(len(result))}
    if isinstance(given, Mapping):
        groups = {key: each for key, each in observed.groups().items() if key in given}
    elif len(observed.entries) == 1 and _numbers(name, given).size != len(result):
        groups = observed.entries
    for key, entries in groups.items():
        values = _numbers(name, given[key] if isinstance(given, Mapping) else given)
        if values.size == entries.size:
            result[entries.ravel()] = values.ravel()
        elif values.size == 1 or values.shape == entries.shape[1:]:
            result[entries] = values.squeeze() if values.size == 1 else values
        else:
            raise InputError(
                f"{name} has {values.size:,} numbers, but there are {entries.size:,} readings of "
                f"{key}. Give one number, or one for each."
            )
    return result[observed.kept]


def _check_positive(values: Array, labels: list[str]) -> None:
    if np.isnan(values).any():
        raise InputError(
            f"{labels[np.isnan(values).argmax()]}: its noise is not given. Say noise_std or "
            "--noise-std, in the readings' unit, or give a table with a column of that name."
        )
    if len(wrong := np.flatnonzero(~((values > 0) & np.isfinite(values)))):
        row = wrong[0]
        raise InputError(f"{labels[row]}: the noise must be positive; it is {values[row]:g}.")


def _cholesky(covariance: Array, observed: Observations) -> Array:
    matrix = covariance[np.ix_(observed.kept, observed.kept)]
    _check_positive(matrix.diagonal(), observed.readings.labels)
    std = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(std, std)
    if not np.abs(correlation - correlation.T).max() <= 1e-6:
        raise InputError("the noise is not a symmetric matrix of numbers, so it is no covariance.")
    try:
        return std[:, None] * np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        raise InputError(
            "the covariance of the noise is not positive definite. If that is rounding, add a "
            "little to its diagonal."
        ) from None


def _levels(law: Distribution, power: int, readings: int) -> tuple[Array, Array, float]:
    """A quadrature for a law of level^`power`, which resolves what that many readings can tell."""
    if law.support[0] < 0 or (law.atoms and law.support[0] == 0):
        raise InputError(
            f"the noise must be positive, but its law reaches down to {law.support[0]:g}. "
            "Use one such as LogNormal, or Uniform from 0."
        )
    if law.atoms:
        return law.atoms[0] ** (1 / power), np.log(law.atoms[1]), 0.0
    low, middle, high = law.at_score(np.array([-7.5, 0, 7.5])) ** (1 / power)
    low, high = np.log([max(low, 1e-9 * middle), min(high, 1e9 * middle)])
    wanted = (high - low) / min(0.1, 0.5 / np.sqrt(readings))
    edges = np.linspace(low, high, int(np.clip(wanted, 64, MOST_LEVELS)) + 1)
    scores = law.score(np.exp(power * edges))
    masses = np.where(scores[1:] < 0, np.diff(ndtr(scores)), -np.diff(ndtr(-scores)))
    levels = np.exp((edges[1:] + edges[:-1]) / 2)
    return levels[masses > 0], np.log(masses[masses > 0]), float(edges[1] - edges[0])
