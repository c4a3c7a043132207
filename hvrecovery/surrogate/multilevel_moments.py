"""The mean and variance that multilevel Monte Carlo adds up from its levels."""

import numpy as np

from ..hilbert.space import Space
from ..types import Array
from .moments import Moments


class MultilevelMoments(Moments):
    """Finished `Moments` in the finest level's space, whose `count` is the coarsest level's.

    The arrays are this rank's shares, and `errors` has the standard error of each nodal mean.
    """

    def __init__(
        self,
        coarsest: Moments,
        space: Space,
        *,
        mean: Array,
        variance: Array,
        errors: Array,
        mean_error: float,
        fluctuation: float,
    ) -> None:
        super().__init__(coarsest.inputs, space, coarsest.name)
        self.count = coarsest.count
        self._coarsest = coarsest
        self._fields = np.array([mean, variance, errors])
        self._mean_error = mean_error
        self._fluctuation = fluctuation

    def leave_out(self, cells: np.ndarray) -> None:
        self.space = self.space.without(cells)
        self._fields = self._fields[:, ~cells]

    def _mean(self) -> Array:
        return self._fields[0].copy()

    def _variance(self) -> Array:
        return self._fields[1].copy()

    def standard_error(self, *, local: bool = False) -> Array:
        if not self._fluctuation and not self.space.shape:  # an event that no sample met
            return self._coarsest.standard_error(local=local)
        return self.space.present(self._fields[2].copy(), local)

    def mean_error(self) -> float:
        return self._mean_error or self._coarsest.mean_error()

    def fluctuation(self) -> float:
        return self._fluctuation

    def cautions_by_kind(self) -> dict[str, str]:
        found = {} if self._fluctuation else self._coarsest.cautions_by_kind()
        return found | (self.convergence.cautions() if self.convergence else {})
