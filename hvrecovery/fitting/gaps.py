"""Values that some runs lack, such as a dry cell's: fit them where they exist."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..approximation.approximation import Approximation
from ..approximation.draws import BLOCK
from ..approximation.validation import SampleMoments
from ..approximation.witnesses.solves import FEW
from ..errors import InputError
from ..hilbert.compression import Compressed, compress, compress_output
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.designs import design_weights
from ..inputs.inputs import Inputs
from ..parallel.comm import allsum
from ..parallel.layout import in_runs
from ..types import Array
from .settings import LEAST_SAMPLES, FitSettings
from .surrogate_fit import fit_surrogate
from .weighted_points import WeightedPoints

MOST_FEATURES = 40  # of the other values, and as many of the inputs
RIDGES = np.geomspace(1e-14, 10, 31)


def filled(values: HilbertVector, points: Array, inputs: Inputs, *, log: bool) -> HilbertVector:
    """Return the snapshots with each NaN continued from the runs that have that value.

    That is a ridge regression on the inputs and on the values that all runs have, so a fit meets no
    jump there. It is of the logarithm if that does better, or `log` demands it.

    All ranks call this.
    """
    gaps = np.isnan(values.block)
    comm = values.inner.layout.comm
    if not any(comm.allgather(gaps.any())):
        return values
    is_partial = gaps.any(axis=0)
    whole = compress(
        HilbertVector(np.where(is_partial, 0, values.block), values.inner), tolerance=1e-6
    )
    scores = inputs.scores(points).clip(-6, 6)
    of_inputs = np.hstack([scores, 0.3 * scores**2])[:, : max(MOST_FEATURES, len(inputs))]
    of_values = whole.coordinates[:, :MOST_FEATURES]
    of_values = of_values / np.sqrt(of_values.std(axis=0) * of_values.std(axis=0).max(initial=0))
    features = comm.bcast(np.hstack([of_values, 0.3 * of_inputs]))

    block, cells = values.block.copy(), np.flatnonzero(is_partial)
    patterns: dict[bytes, list[int]] = {}
    for cell, pattern in zip(cells.tolist(), np.packbits(gaps[:, cells], axis=0).T, strict=True):
        patterns.setdefault(pattern.tobytes(), []).append(cell)
    for alike in map(np.array, patterns.values()):
        lacks = gaps[:, alike[0]]
        known = block[np.ix_(~lacks, alike)]
        if len(known) < FEW:
            block[np.ix_(lacks, alike)] = known.mean(axis=0)
            continue
        guesses, misses = _continued(features[~lacks], known, features[lacks])
        if (is_positive := known.min(axis=0) > 0).any():
            logs = np.log(np.where(is_positive, known, 1))
            of_logs, own = _continued(features[~lacks], logs, features[lacks])
            reach = np.ptp(logs, axis=0)
            of_logs = np.exp(of_logs.clip(logs.min(axis=0) - reach, logs.max(axis=0) + reach))
            guesses = np.where(is_positive & (log | (own < misses / 2)), of_logs, guesses)
        block[np.ix_(lacks, alike)] = guesses
    return HilbertVector(block, values.inner)


def _continued(features: Array, values: Array, others: Array) -> tuple[Array, Array]:
    """Return each column at the `others`, and the share of its variance that this may miss.

    Generalised cross-validation picks each one's ridge.
    """
    centre, mean = features.mean(axis=0), values.mean(axis=0)
    left, sigma, right = np.linalg.svd(features - centre, full_matrices=False)
    parts = left.T @ (values - mean)
    rest = np.sum((values - mean - left @ parts) ** 2, axis=0)
    ridges = RIDGES * len(values)
    kept = sigma**2 / (sigma**2 + ridges[:, None])
    freedom = np.maximum(len(values) - 1 - 1.4 * kept.sum(axis=1), 1e-9)
    scores = ((1 - kept) ** 2 @ parts**2 + rest) / freedom[:, None] ** 2
    factors = sigma[:, None] / (sigma[:, None] ** 2 + ridges[scores.argmin(axis=0)])
    misses = scores.min(axis=0) / (values.var(axis=0) + 1e-300)
    return mean + (others - centre) @ right.T @ (parts * factors), misses


def is_positive(values: HilbertVector) -> bool:
    """All ranks call this."""
    return all(values.inner.layout.comm.allgather(values.block.min(initial=np.inf) > 0))


def fit_with_gaps(
    values: HilbertVector,
    points: Array,
    inputs: Inputs,
    space: Space,
    name: str,
    design: str,
    settings: FitSettings,
    seed: int = 0,
    chosen: np.ndarray | None = None,
) -> Approximation:
    """Fit snapshots in which NaN is a missing value. Some points may be `chosen`, and no draws."""
    chosen = np.zeros(len(points), bool) if chosen is None else chosen
    gaps, comm = np.isnan(values.block), space.comm
    rows = np.flatnonzero(~np.all(comm.allgather(gaps.all(axis=1)), axis=0))
    if (count := np.count_nonzero(~chosen[rows])) < LEAST_SAMPLES:
        raise InputError(f"only {count} runs have a value, and a fit needs {LEAST_SAMPLES}.")
    whole = filled(values[rows], points[rows], inputs, log=not space.transform.is_linear)

    def source(space: Space) -> tuple[Compressed, None]:
        return compress_output(whole, space, name), None

    samples = WeightedPoints(inputs, points[rows], design, chosen[rows])
    output = fit_surrogate(
        samples,
        source(space)[0],
        space,
        settings,
        seed=seed,
        name=name,
        positive=source if is_positive(whole) else None,
    )
    lacking = np.delete(points, np.r_[rows, np.flatnonzero(chosen)], axis=0)
    order = rows[np.argsort(chosen[rows], kind="stable")]
    note_gaps(output, gaps[order], lacking, design_weights(inputs, lacking, design))
    return output


def note_gaps(
    output: Approximation, gaps: np.ndarray | sparse.sparray, lacking: Array, weights: Array
) -> None:
    """Make an output's statistics conditional on its values being there. All ranks call this.

    Its solves had these `gaps`, in the order in which it keeps them. It lacks all values at the
    `lacking` points, which have those weights.
    """
    accuracy, space = output.accuracy, output.space
    solves = accuracy.solves
    if solves is None or not (len(lacking) or any(space.comm.allgather(gaps.sum()))):
        return
    solves = replace(solves, gaps=sparse.csc_array(gaps))
    if len(lacking):
        everywhere = np.ones((len(lacking), gaps.shape[1]), bool)
        solves = solves.with_unsolved(lacking, weights, output.response(lacking), everywhere)
    accuracy.solves = solves
    if (samples := accuracy.samples) is None:
        return
    mean, variance = samples.mean.copy(), samples.variance.copy()
    unknown = np.zeros(len(mean))
    partial = np.flatnonzero(solves.chance_missing(len(mean)))
    for nodes in in_runs(partial, 1 + BLOCK // len(solves.points)) if len(partial) else ():
        solved = output.solved_values(nodes, fitted=False)
        mean[nodes], variance[nodes] = (each[:, 0] for each in solved.moments)
        deviations = (solved.predicted - solved.moments[0]) * (solved.shares == 0)
        unknown[nodes] = deviations**2 @ solved.weights
    accuracy.samples = SampleMoments(mean, variance, samples.count)
    greatest = max(space.comm.allgather(variance.max(initial=0)))
    accuracy.diagnostics.missing_spread = float(np.sqrt(greatest))
    sizes = np.abs(space.inner.diagonal())
    part, whole = allsum(space.comm, [sizes @ unknown, sizes @ (unknown + variance)])
    accuracy.diagnostics.missing_vs_std = space.comm.bcast(float(np.sqrt(part / (whole or 1))))
