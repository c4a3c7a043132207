"""An output's mean and variance from the better witness, with their intervals."""

from dataclasses import dataclass

import numpy as np

from ...parallel.layout import in_runs
from ...types import Array, Indices
from ..approximation import Approximation
from ..draws import BLOCK
from .solves import STANDARD_ERRORS, WINDOW, SolvedValues, moments_of, shares_of, trust_in

GAP_DRAWS = 2**13
#: The standard errors of moments that are drawn with weights, over the standard deviation.
TILTED = {"mean": 0.003, "std": 0.005}


@dataclass(frozen=True, eq=False)
class BestMoments:
    """This rank's share. The ends of an interval are two rows."""

    mean: Array
    variance: Array
    mean_ends: Array
    std_ends: Array


def best_moments(output: Approximation) -> BestMoments:
    """Only values whose error is above half of the solves' standard error are compared with those.

    This needs no communication.
    """
    accuracy, statistics = output.accuracy, output.statistics
    mean, variance = statistics.mean(), statistics.variance()
    std, errors = np.sqrt(variance), output.nodal_errors()
    worth = accuracy.solves_are_worth if accuracy.solves else 0
    are_real = bool(accuracy.solves and accuracy.solves.are_real)
    mean_reach = STANDARD_ERRORS * errors / np.sqrt(max(worth * are_real, 1))
    std_reach = np.maximum(errors, mean_reach)
    if statistics.source == "draws":
        drawn = statistics.sampling_error or TILTED
        mean_reach = np.hypot(mean_reach, STANDARD_ERRORS * drawn["mean"] * std)
        std_reach = np.hypot(std_reach, STANDARD_ERRORS * drawn["std"] * std)
    table = np.array([mean, variance, mean_reach, std_reach])

    if worth and accuracy.solves and accuracy.samples:
        is_doubtful = errors > WINDOW * np.sqrt(accuracy.samples.variance / worth)
        is_doubtful |= accuracy.solves.chance_missing(len(mean)) > 0
        is_doubtful |= accuracy.samples_are_better
        draws = statistics.coordinates(GAP_DRAWS) if accuracy.solves.gaps is not None else None
        step = max(1, BLOCK // 4 // (len(accuracy.solves.points) + (draws is not None) * GAP_DRAWS))
        for nodes in in_runs(np.flatnonzero(is_doubtful), step) if is_doubtful.any() else ():
            table[:, nodes] = _with_solves(
                output, nodes, table[:, nodes, None], errors[nodes, None], draws
            )
        if not are_real:  # they narrow nothing
            table[2:] = np.maximum(table[2:], [mean_reach, std_reach])
    elif accuracy.samples:
        table = _with_moments(output, table, errors)

    mean, variance, mean_reach, std_reach = table
    sides = np.array([[-1], [1]])
    mean_ends = mean + sides * mean_reach
    std_ends = np.maximum(np.sqrt(variance) + sides * std_reach, 0)
    if failed := accuracy.failed:
        mean_ends, std_ends = failed.widened(mean, mean_ends, std_ends)
    return BestMoments(mean, variance, mean_ends, std_ends)


def _sure_std(errors: Array, variance: Array, of_solves: Array) -> Array:
    """Samples of a heavy tail miss much of its variance, which a sure response knows."""
    return np.maximum(np.sqrt(of_solves), np.sqrt(variance) - 3 * errors)


def _with_moments(output: Approximation, table: Array, errors: Array) -> Array:
    """Return the table, where the solves have left only their mean and variance."""
    samples, worth = output.accuracy.samples, output.accuracy.solves_are_worth
    assert samples is not None
    trust = trust_in(errors, _sure_std(errors, table[1], samples.variance))
    trust *= not output.accuracy.samples_are_better
    reach = STANDARD_ERRORS * np.sqrt(samples.variance / worth)
    return trust * table + (1 - trust) * np.array([samples.mean, samples.variance, reach, reach])


def _with_solves(
    output: Approximation, nodes: Indices, table: Array, errors: Array, draws: Array | None
) -> Array:
    """Return the table of some nodes. Its rows and the `errors` are given as columns.

    If values may be missing, `draws` has some coordinates of the response.
    """
    own_mean, own_variance, mean_reach, std_reach = table
    solved = output.solved_values(nodes, fitted=False)
    if draws is not None and (rows := np.isfinite(solved.limits).any(axis=1)).any():
        values = output.fields[:, nodes].T @ draws.T + output.offset[nodes, None]
        values = np.minimum(output.space.transform.finite_values(values), 1e70)
        within = moments_of(values, shares_of(solved.are_within(values), 1.0))
        own_mean[rows], own_variance[rows] = (each[rows] for each in within)
    (mean, variance), (held_mean, held_variance) = solved.moments, solved.predicted_moments
    # Variance that the response has beyond the solves may lie where the value is missing.
    beyond = np.sqrt(np.maximum(own_variance - held_variance, 0)) * ~solved.is_whole
    doubt = np.hypot(np.maximum(errors, solved.error), beyond)
    trust = solved.trust(doubt, _sure_std(doubt, own_variance * solved.is_whole, variance))
    trust *= not output.accuracy.samples_are_better
    slack = WINDOW * trust * solved.is_whole
    std = np.sqrt(variance)
    unseen = np.minimum(np.sqrt(np.maximum(errors**2 - solved.error**2, 0)), std)

    # A limit lies between two solves, and so may be off by the weight of a few.
    edge = np.abs(np.where(np.isfinite(solved.limits), solved.limits, mean) - mean).max(
        axis=1, keepdims=True
    )
    edge_share = trust * np.isfinite(solved.limits).any(axis=1, keepdims=True) / solved.count

    centre = mean + trust * (own_mean - held_mean)
    window = slack * std / np.sqrt(solved.count)
    best_mean = np.clip(own_mean, centre - window, centre + window)
    error = solved.standard_error(solved.true, solved.predicted, trust)
    reach = STANDARD_ERRORS * np.sqrt(
        error**2 + unseen**2 / solved.count + (edge * edge_share) ** 2
    )
    mean_reach = _reach(solved, reach, best_mean - centre, mean_reach, best_mean - own_mean)

    squares = (solved.true - mean) ** 2, (solved.predicted - held_mean) ** 2
    damping = variance / np.maximum(held_variance, variance + 1e-300)  # keeps it positive
    centre = variance + trust * damping * (own_variance - held_variance)
    window = slack * solved.standard_error(*squares, 0.0)
    best_variance = np.maximum(np.clip(own_variance, centre - window, centre + window), 0)
    best_std = np.sqrt(best_variance)
    error = np.hypot(
        solved.standard_error(*squares, trust * damping), edge_share * (edge**2 + variance)
    )
    error /= 2 * best_std + 1e-300
    reach = np.hypot(STANDARD_ERRORS * np.minimum(error, std), unseen)
    moves = best_std - np.sqrt(np.maximum(centre, 0)), best_std - np.sqrt(own_variance)
    std_reach = _reach(solved, reach, moves[0], std_reach, moves[1])

    found = np.array([best_mean, best_variance, mean_reach, std_reach])
    # One value tells no spread, and a count of one says that the points are no draws.
    vague = STANDARD_ERRORS * np.maximum(solved.error, errors)
    found[2:] = np.where(solved.count < 2, np.maximum(found[2:], vague), found[2:])
    # A value that few runs have may vary as much as any other.
    rare = STANDARD_ERRORS * (output.accuracy.diagnostics.missing_spread or 0) / solved.count
    found[2:] = np.hypot(found[2:], rare * ~solved.is_whole * (1 - trust))
    return found[..., 0]


def _reach(
    solved: SolvedValues, of_solves: Array, from_solves: Array, own: Array, from_own: Array
) -> Array:
    """Return an interval's half width, from each witness's own and its distance from the answer.

    The response bounds no statistic of a value that may be missing.
    """
    count = np.maximum(solved.count - 1, 1)
    of_solves = np.hypot(of_solves * (1 + 1.5 / count), from_solves)  # about Student's t
    return np.where(solved.is_whole, np.minimum(of_solves, own + np.abs(from_own)), of_solves)
