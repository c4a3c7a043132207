"""All that a likelihood is made from, which is also what a posterior's file keeps."""

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from ...approximation.approximation import Approximation
from ...inputs.inputs import Inputs
from ...surrogate.surrogate import Surrogate
from .likelihood import Likelihood, Source
from .noise import Noise
from .observations import Readings
from .predictor_error import PredictorError


@dataclass(frozen=True, eq=False)
class Evidence:
    """The prior `inputs`, the `readings` with their `noise`, and a `predictor` with its `error`.

    The readings are predicted from its outputs, unless they have a fit of their own. That one,
    `of_readings`, gives each reading over the standard deviation of its noise.
    """

    inputs: Inputs
    readings: Readings
    noise: Noise
    predictor: Surrogate
    error: PredictorError
    of_readings: Approximation | None = None

    @cached_property
    def likelihood(self) -> Likelihood:
        if self.of_readings is not None:
            sources = [source_of_readings(self.of_readings, self.noise)]
        else:
            outputs = [self.predictor[name].approximation.usable for name in self.readings.weights]
            sources = [Source(s, self.readings.unmasked(s.name, s.space)) for s in outputs]
        values = self.readings.values
        return Likelihood(self.inputs, sources, values, self.noise, self.error.at_readings)


def source_of_readings(of_readings: Approximation, noise: Noise) -> Source:
    return Source(of_readings, sparse.diags_array(noise.std, format="csr"))
