"""The predictor's error as a normal law: a sum of modes, each times a standard normal number."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...surrogate.surrogate import Surrogate
from ...types import Array, Indices
from .observations import Readings

MOST_MODES = 200
LOCAL_SHARE = 0.1  # of the error's variance is added as if each node erred alone
MOST_LOCAL = 1000  # nodes; among more, such errors average out


@dataclass(frozen=True, eq=False)
class OutputError:
    """Mode k is the field `scale * (modes[k] @ fields)`, of the logarithm if that is fitted.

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
    predictor: Surrogate, readings: Readings, factors: Mapping[str, float]
) -> PredictorError:
    """From what a finished predictor knows of its error, times a factor for some outputs.

    It knows the size at each node. The correlations are taken from its weakest terms, which
    resemble those that it lacks. Outputs that have the same term share that mode.
    """
    weak = {name: _weak_terms(output) for name, output in predictor.outputs.items()}
    terms = dict.fromkeys(term for name in readings.weights for term in weak[name][0])
    numbers = {term: k for k, term in enumerate(terms)}
    blocks = [np.zeros((len(numbers), len(readings)))]
    outputs = {}
    for name, output in predictor.outputs.items():
        own_terms, modes = weak[name]
        sizes = factors.get(name, 1.0) * _nodal_sizes(output)
        spread = np.sqrt(
            np.einsum("in,in->n", modes.T @ modes @ output.fields, output.fields).clip(0)
        )
        scale = np.divide(sizes, spread, out=np.zeros_like(sizes), where=spread > 0)
        shared = np.array([numbers.get(term, -1) for term in own_terms], int)
        outputs[name] = OutputError(modes, scale, shared)
        if name in readings.weights:
            weights = readings.unmasked(name, output.space)
            nodes = np.unique(weights.indices)
            weights = weights[:, nodes]
            gain = np.abs(readings.values) if output.space.log else 1.0
            at_nodes = modes @ output.fields[:, nodes] * scale[nodes]
            blocks[0][shared] += (weights @ at_nodes.T).T * gain
            if len(nodes) <= MOST_LOCAL:
                local = sizes[nodes] * np.where(spread[nodes] > 0, np.sqrt(LOCAL_SHARE), 1)
                blocks.append(local[:, None] * weights.T.toarray() * gain)
    return PredictorError(np.vstack(blocks), outputs)


def _weak_terms(output: Surrogate) -> tuple[list[bytes], Array]:
    """Names for the weaker half of the terms, and their coefficients scaled to length 1."""
    indices = output.basis.indices
    norms = np.linalg.norm(output.coefficients, axis=1)
    varying = np.flatnonzero((indices.total_degrees > 0) & (norms > 0))
    ranked = varying[np.argsort(norms[varying], kind="stable")]
    weak = ranked[: max(len(ranked) // 2, 4)]
    weak = weak[:: len(weak) // MOST_MODES + 1]
    pairs = np.stack([indices.variables[weak], indices.degrees[weak]], axis=2).astype(int)
    names = [each[each[:, 1] > 0].tobytes() for each in pairs]
    return names, output.coefficients[weak] / norms[weak, None]


def _nodal_sizes(output: Surrogate) -> Array:
    """The error at each node, of the logarithm if that is fitted. It is 0 if nothing is known."""
    largest = max((each.absolute for each in (output.validation, output.test) if each), default=0)
    if output.nodal_error is not None and output.validation and output.validation.absolute:
        sizes = output.nodal_error * (largest / output.validation.absolute)
    else:
        ones = np.ones((1, len(output.offset)))
        sizes = ones[0] * largest / output.space.inner.norms(ones)[0]
    if output.space.log:
        return np.log1p(np.minimum(sizes / output.mean(local=True), 1e3))
    return sizes
