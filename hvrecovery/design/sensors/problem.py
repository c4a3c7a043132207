"""A sensor placement problem, as its user sees it."""

import numpy as np
from numpy.typing import ArrayLike

from ...checks import check_choice, real_array
from ...errors import InputError
from ...hilbert.geometry import Geometry
from ...types import Array
from .factor import Factor


class SensorProblem:
    """Candidates for measuring a Gaussian unknown, ready for `place_sensors`.

    Make one with `surrogate_problem`, `matrix_problem`, `kernel_problem`, `field_problem` or
    `Lidar.problem`. Its length is the number of candidates, and `rank` that of the factor to which
    their measurements were compressed. If the unknown is a field, `geometry` has its nodes. All
    ranks that share the problem must call its methods together.
    """

    def __init__(self, factor: Factor, *, geometry: Geometry | None = None) -> None:
        self._factor = factor
        self.rank = factor.rank
        self.geometry = geometry

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} candidates, rank {self.rank}>"

    def __len__(self) -> int:
        return len(self._factor)

    def variance(self, sensors: ArrayLike) -> Array:
        """The posterior variance, given some sensors.

        Parameters
        ----------
        sensors : array_like
            The candidates' numbers.

        Returns
        -------
        ndarray
            That of each unknown.
        """
        factor = self._factor
        weights = np.zeros(len(self))
        weights[factor.indices("sensors", sensors)] = 1
        modes = factor.prior.colour(factor.basis)
        white = factor.unmeasured("D")[0].given(factor.candidates.rows(weights)).whiten(modes)
        rest = np.maximum(factor.prior.variance - (modes**2).sum(axis=1), 0)
        return rest * (self.rank < len(factor.basis)) + (white**2).sum(axis=1)

    def objective(self, weights: ArrayLike, *, criterion: str = "A") -> float:
        """Judge any design.

        Parameters
        ----------
        weights : array_like
            1 for each candidate with a sensor, 0 for the others, or fractions.
        criterion : str
            "A" for the trace of the posterior covariance, or "D" for its log determinant.

        Returns
        -------
        float
            That value.
        """
        check_choice("criterion", criterion, ("A", "D"))
        shares = real_array("weights", weights)
        if shares.shape != (len(self),) or shares.min() < 0:
            raise InputError(f"weights must be {len(self)} numbers from 0 up, one a candidate.")
        start, constant = self._factor.unmeasured(criterion)
        return float(constant + start.given(self._factor.candidates.rows(shares)).value)
