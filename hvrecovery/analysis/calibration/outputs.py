"""What an output may be, given the readings."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...checks import real_array
from ...errors import InputError
from ...surrogate.draws import BLOCK, Draws
from ...surrogate.estimate import Estimate
from ...types import Array
from .evidence import Evidence

FIELD_DRAWS = 8192
NUMBER_DRAWS = 2**17
BATCH = 2048


class PosteriorOutput(Estimate):
    """One output's mean, standard deviation and quantiles, given the readings.

    Index a `Posterior` by the output's name to get one. The spread includes the predictor's own
    error, as far as the readings have not corrected it. Each rank has the whole of it.
    """

    def __init__(self, evidence: Evidence, name: str, draws: Array) -> None:
        predictor = evidence.predictor[name]
        super().__init__(evidence.inputs, predictor.space, name)
        self._predictor = predictor
        self._coordinates_at = evidence.kernels.get(name, predictor).coordinates_at
        self._error = evidence.error.outputs[name]
        self._likelihood = evidence.likelihood
        is_cheap = predictor.space.shape == () and predictor.polynomial is predictor
        most = NUMBER_DRAWS if is_cheap else FIELD_DRAWS
        self._points = draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]

    def __repr__(self) -> str:
        return f"<PosteriorOutput {self.name!r}: shape {self.space.shape}>"

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """Each draw's coordinates, and the fields along which they lie."""
        random = np.random.default_rng(0)
        shared = self._error.shared
        is_shared = shared >= 0
        values, errors = [], []
        for points in np.split(self._points, range(BATCH, len(self._points), BATCH)):
            amounts = random.standard_normal((len(points), len(shared)))
            of_readings = self._likelihood.draw_errors(points, random)
            amounts[:, is_shared] = of_readings[:, shared[is_shared]]
            values.append(self._coordinates_at(points))
            errors.append(amounts @ self._error.modes)
        fields = self._predictor.fields
        if np.all(self._error.scale == 1):
            return np.vstack(values) + np.vstack(errors), fields
        coordinates = np.hstack([np.vstack(values), np.vstack(errors)])
        return coordinates, np.vstack([fields, fields * self._error.scale])

    def _exponentials(self) -> Iterator[Array]:
        """The draws of an output that is fitted in its logarithm, a few nodes at a time."""
        coordinates, fields = self._factors
        step = max(1, BLOCK // len(coordinates))
        for start in range(0, fields.shape[1], step):
            nodes = slice(start, start + step)
            yield np.exp(coordinates @ fields[:, nodes] + self._predictor.offset[nodes])

    def _mean(self) -> Array:
        if self.space.log:
            return np.concatenate([block.mean(axis=0) for block in self._exponentials()])
        coordinates, fields = self._factors
        return self._predictor.offset + coordinates.mean(axis=0) @ fields

    def _variance(self) -> Array:
        if self.space.log:
            return np.concatenate([block.var(axis=0) for block in self._exponentials()])
        coordinates, fields = self._factors
        deviations = coordinates - coordinates.mean(axis=0)
        covariance = deviations.T @ deviations / len(deviations)
        return np.maximum(np.einsum("ij,ij->j", covariance @ fields, fields), 0)

    def histogram_values(self) -> Array:
        values = Draws(*self._factors, self._predictor.offset).values()[:, 0]
        return np.exp(values) if self.space.log else values

    def quantile(self, probabilities: ArrayLike, *, local: bool = False) -> Array:
        """Quantiles of each nodal value.

        Parameters
        ----------
        probabilities : array_like
            Between 0 and 1.
        local : bool
            Give the flattened field, without its masked values.

        Returns
        -------
        ndarray
            A field for each probability.
        """
        levels = real_array("probabilities", probabilities)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise InputError("probabilities lie between 0 and 1; write 0.95 for 95%.")
        offset = self._predictor.offset
        places = levels.ravel() * (len(self._points) - 1)
        ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(int)
        values = Draws(*self._factors, offset).order_statistics(ranks, len(offset))
        below, above = np.split(np.exp(values) if self.space.log else values, 2)
        block = below + (places % 1)[:, None] * (above - below)
        return self.space.present(block.reshape(*levels.shape, len(offset)), local)
