"""The predictor's error as a normal law: a sum of modes, each times a standard normal number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...approximation.approximation import Approximation
from ...approximation.moments import nodal_variance
from ...approximation.polynomial import MOST_MODES
from ...types import Array, Indices
from .observations import Readings

LOCAL_SHARE = 0.1  # of the error's variance is added as if each node erred alone
MOST_LOCAL = 1000  # nodes; among more, such errors average out


@dataclass(frozen=True, eq=False)
class OutputError:
    """Mode k is the field `scale * (modes[k] @ fields)`, in the fitted values.

    Its number is that of mode `shared[k]` of the readings' error, or one of its own if that is −1.
    """

    modes: Array
    scale: Array
    shared: Indices


@dataclass(frozen=True, eq=False)
class PredictorError:
    """A row of `at_readings` for each mode, and what goes with those in the `outputs`."""

    at_readings: Array
    outputs: dict[str, OutputError]


def stated_error(
    predictors: Mapping[str, Approximation], readings: Readings, factors: Mapping[str, float]
) -> PredictorError:
    """Return what finished predictors know of their errors, times a factor for some outputs.

    Each knows the size at each node, and its response's modes give the correlations. Outputs that
    have the same mode share it.
    """
    weak = {name: _modes(output) for name, output in predictors.items()}
    terms = dict.fromkeys(term for name in readings.weights for term in weak[name][0])
    numbers = {term: k for k, term in enumerate(terms)}
    blocks = [np.zeros((len(numbers), len(readings)))]
    outputs = {}
    for name, output in predictors.items():
        own_terms, modes = weak[name]
        sizes = factors.get(name, 1.0) * output.fitted_errors()
        spread = np.sqrt(nodal_variance(modes.T @ modes, output.fields))
        scale = np.divide(sizes, spread, out=np.zeros_like(sizes), where=spread > 0)
        shared = np.array([numbers.get(term, -1) for term in own_terms], int)
        outputs[name] = OutputError(modes, scale, shared)
        if name in readings.weights:
            weights = readings.unmasked(name, output.space)
            nodes = np.unique(weights.indices)
            weights = weights[:, nodes]
            gain = output.space.transform.slopes(np.abs(readings.values))
            at_nodes = modes @ output.fields[:, nodes] * scale[nodes]
            blocks[0][shared] += (weights @ at_nodes.T).T * gain
            if len(nodes) <= MOST_LOCAL:
                local = sizes[nodes] * np.where(spread[nodes] > 0, np.sqrt(LOCAL_SHARE), 1)
                blocks.append(local[:, None] * weights.T.toarray() * gain)
    return PredictorError(np.vstack(blocks), outputs)


def joined_errors(
    error: PredictorError,
    fits: Sequence[Approximation],
    models: Mapping[str, Approximation],
    readings: Readings,
    factors: Mapping[str, float],
) -> PredictorError:
    """Return the `error` of some `fits`, with that of the `models` which they were fitted to."""
    outputs = {}
    for fit in fits:
        own, sizes = error.outputs[fit.name], factors[fit.name] * models[fit.name].nodal_errors()
        spread = np.sqrt(nodal_variance(own.modes.T @ own.modes, fit.fields))
        if not fit.space.transform.is_linear:
            sizes = sizes / fit.space.transform.values(fit.offset)
        more = np.divide(sizes, spread, out=np.zeros_like(sizes), where=spread > 0)
        outputs[fit.name] = replace(own, scale=np.hypot(own.scale, more))
    at_readings = stated_error(models, readings, factors).at_readings
    return PredictorError(np.vstack([error.at_readings, at_readings]), outputs)


def _modes(output: Approximation) -> tuple[list[bytes], Array]:
    """Return keys and directions. If the response knows none, each coordinate errs alone."""
    rank = len(output.fields)
    modes = (output.stand_in or output).response.error_modes()
    if modes is None:
        alone = np.eye(min(rank, MOST_MODES), rank)
        modes = {ascii((output.name, k)).encode(): row for k, row in enumerate(alone)}
    return list(modes), np.reshape(list(modes.values()), (len(modes), rank))
