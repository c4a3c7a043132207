"""What an output may be, given the readings."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...approximation.draws import Draws, checked_probabilities
from ...parallel.layout import in_runs
from ...report.record import Record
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
        predictor = evidence.predictor[name].approximation.usable
        super().__init__(evidence.inputs, predictor.space, name)
        self._predictor = predictor
        self._error = evidence.error.outputs[name]
        self._likelihood = evidence.likelihood
        is_cheap = predictor.space.shape == () and not predictor.response.solves_equations
        most = NUMBER_DRAWS if is_cheap else FIELD_DRAWS
        self._points = draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]

    def __repr__(self) -> str:
        return f"<PosteriorOutput {self.name!r}: shape {self.space.shape}>"

    @cached_property
    def _draws(self) -> Draws:
        """The output at the posterior's draws, each with a draw of the predictor's error."""
        random = np.random.default_rng(0)
        shared = self._error.shared
        is_shared = shared >= 0
        values, errors = [], []
        for points in in_runs(self._points, BATCH):
            amounts = random.standard_normal((len(points), len(shared)))
            of_readings = self._likelihood.draw_errors(points, random)
            amounts[:, is_shared] = of_readings[:, shared[is_shared]]
            values.append(self._predictor.response(points))
            errors.append(amounts @ self._error.modes)
        fields, rest = self._predictor.fields, (self._predictor.offset, self.space)
        if np.all(self._error.scale == 1):
            return Draws(np.vstack(values) + np.vstack(errors), fields, *rest)
        coordinates = np.hstack([np.vstack(values), np.vstack(errors)])
        return Draws(coordinates, np.vstack([fields, fields * self._error.scale]), *rest)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self._draws.moments()

    def _mean(self) -> Array:
        return self._moments[0].copy()

    def _variance(self) -> Array:
        return self._moments[1].copy()

    def record(self) -> Record:
        record = super().record()
        record.approximation = self._predictor
        if not self.space.shape:
            record.draws = self._draws.values()[:, 0]
        return record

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
        return self.space.present(
            self._draws.quantiles(checked_probabilities(probabilities)), local
        )
