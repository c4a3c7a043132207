"""A sensor placement problem as a low-rank factor, and what the truncation can cost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...types import Array, Indices
from .candidates import Candidates
from .covariances import Prior
from .posterior import SensorPosterior


@dataclass(frozen=True, eq=False)
class Factor:
    """Candidates for measuring a Gaussian unknown, in a few coordinates.

    Whitened by its noise and the prior, candidate k measures Bₖ Qᵀ + Eₖ. The `basis` Q is
    orthonormal, Eₖ Q = 0, and `tails[k]` is ‖Eₖ‖². An interpolated kernel differs from that by
    about `misfit` at most. `interpolation` gives the candidates' coefficients and the nodes'
    blocks.
    """

    candidates: Candidates
    basis: Array
    prior: Prior
    tails: Array
    misfit: float = 0.0
    interpolation: Callable[[], tuple[Array, Array]] | None = None

    def __len__(self) -> int:
        return len(self.candidates)

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @cached_property
    def _metric(self) -> tuple[Array, float]:
        """QᵀS Q, and the norm of the block of S that joins the span of Q to the rest."""
        if self.prior.isotropic:
            return self.prior.norm * np.eye(self.rank), 0.0
        image = self.prior.metric(self.basis)
        metric = self.basis.T @ image
        return (metric + metric.T) / 2, float(np.linalg.norm(image - self.basis @ metric))

    def unmeasured(self, criterion: str) -> tuple[SensorPosterior, float]:
        """The posterior without sensors, and the constant that its values leave out."""
        if criterion == "D":
            return SensorPosterior(np.eye(self.rank), None), self.prior.log_det
        metric = self._metric[0]
        rest = 0.0 if self.rank == len(self.basis) else self.prior.trace - float(np.trace(metric))
        return SensorPosterior(np.eye(self.rank), metric), rest

    def truncation(self, criterion: str, tail: float, count: int) -> tuple[float, float]:
        """How far below and above the factor's value the true one can lie, for `count` sensors
        whose tails add up to `tail`."""
        shift = self.misfit * count**0.5
        cut = tail**0.5 + shift
        norm = 1.0 if criterion == "D" else self.prior.norm
        if criterion == "E":
            return norm * cut, norm * cut
        either = norm * shift * self.rank**0.5
        if criterion == "A" and not self.prior.isotropic:
            either += self._metric[1] * cut + norm * cut**2 / 4
        return either + norm * cut**2, either

    def indices(self, name: str, numbers: ArrayLike) -> Indices:
        """`numbers` as distinct candidates, ascending."""
        array = np.ravel(list(numbers) if isinstance(numbers, set | frozenset) else numbers)
        if array.size and (array.dtype.kind not in "iuf" or (array != np.floor(array)).any()):
            raise InputError(f"{name} must list candidates by their whole numbers, from 0.")
        if (wrong := array[(array < 0) | (array >= len(self))]).size:
            raise InputError(
                f"{name} has {wrong[0]:g}, but the candidates are 0 to {len(self) - 1}."
            )
        return np.unique(array.astype(int))
