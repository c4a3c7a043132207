"""The error of a fit under the inputs' law, which cross-validation alone does not tell.

Held-out samples measure the error where the samples are. Between and beyond them, the only sign of
an error is that fits to slightly different samples disagree. A fold's *spread* is E‖ũ_fold − ũ‖²
under the law, tails included, where ũ is the fit to all samples. For polynomials it is a sum over
coefficients, by Parseval's identity, and for other responses a mean over draws.

For an output that is fitted in its logarithm, everything is measured on the output itself, and the
spread by importance sampling.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Protocol

import numpy as np

from ..approximation.response import Response
from ..hilbert.vector import HilbertVector
from ..inputs.designs import unit_points
from ..inputs.inputs import Inputs
from ..inputs.tame import WEIGHTS
from ..inputs.widening import Widening
from ..parallel.comm import allstack
from ..polynomials.basis import Basis
from ..polynomials.levels import stable_degree
from ..polynomials.neighbours import TermLookup, hashes, salts
from ..types import Array, Indices
from .task import Fit, LawError, Task

HOPELESS = 1e12  # times the variance; a larger squared error, or an overflow, counts as this
TAME_BEND_SHARE = 0.1  # the share of a tame fit's bend beyond the samples that counts as error
UNSEEN_INTERACTIONS = 0.25  # of the variance, for a sweep, which shows nothing of them
PROBES = 64
DRAWS = 4096
LEAST_DRAWS = 512
WORK = 2e6  # for one response's draws, in the units of its cost


class Measure(Protocol):
    """Squared distances for one task's output, as shares of its samples' variance."""

    def held_out(self, errors: Array, rows: Indices | None) -> Array:
        """The weighted, squared error of those rows, or of all, from their scaled `errors`."""

    def spreads(self, fit: Fit) -> Array:
        """Each fold's spread."""


def law_error(task: Task, fit: Fit, measure: Measure) -> LawError:
    """The held-out error, the spread, and what a grid's levels cannot resolve."""
    squares = measure.held_out(fit.errors, fit.held_out)
    beyond = beyond_samples(squares, measure.spreads(fit))
    variance = np.sum(task.data**2) / len(task.data) or np.inf
    between, bend, interactions = dict.fromkeys(task.levels.axes, 0.0), 0.0, 0.0
    if expansion := fit.response.expansion:
        energies = task.levels.unresolved_energy(*expansion)
        between = {j: float(energy / variance) for j, energy in energies.items()}
        bend = bend_error(task, *expansion) / variance
        interactions = float(task.levels.interaction_energy(*expansion) / variance)
    if task.levels.unresolved_order == 2:
        interactions = max(interactions, UNSEEN_INTERACTIONS)
    return LawError(
        fit.gain**2 * float(squares.mean()),
        float(fit.gain**2 * (beyond + bend)) + fit.contradicted + task.levels.unseen_probability,
        between,
        interactions,
    )


def beyond_samples(squares: Array, spreads: Array) -> float:
    """The squared error that the held-out `squares` miss, from the folds' `spreads`.

    A spread holds the errors of two fits, so half of its mean counts. If the error rests on a few
    outlying samples, the next one might move the fit as far as the most telling one did. So where
    n samples make up the held-out error, the worst fold's lead over the median counts 4 / n times.
    """
    if not squares.any():
        return float(spreads.mean() / 2)
    concentration = np.var(squares / squares.mean()) / len(squares)  # 1 / n
    return float(spreads.mean() / 2 + 4 * concentration * (spreads.max() - np.median(spreads)))


def bend_error(task: Task, basis: Basis, coefficients: Array) -> float:
    """The squared error from how the fit bends away from its tangent, beyond the outermost samples.

    All folds may agree on such a bend, and all be wrong. Of polynomials, it counts in full for the
    degrees that the samples do not determine stably. Tame functions level off whatever the response
    does, so a share of their whole bend counts. On a grid all of it does, since no fold there lacks
    the outermost level and so tests it.
    """
    indices = basis.indices
    families = task.inputs.families_for(basis.tame)
    names = hashes(indices)
    total = 0.0
    for j in np.unique(indices.variables[indices.degrees > 1]):
        nodes = task.inputs.tail_nodes[j]
        edges = nodes.clip(task.standard[:, j].min(), task.standard[:, j].max())
        if not (beyond := np.flatnonzero(nodes != edges)).size:
            continue
        highest = indices.degrees[indices.variables == j].max()
        trusted = 1
        if not basis.tame:
            at_samples = families[j].evaluate(task.standard[:, j], highest) * task.scale
            trusted = stable_degree(at_samples.T / np.sqrt(len(task.scale)), least=0.3)
        terms, slots = np.nonzero((indices.variables == j) & (indices.degrees > trusted))
        if not len(terms):
            continue
        degrees = indices.degrees[terms, slots]
        z = nodes[beyond]
        edge = edges[beyond]
        bends = families[j].evaluate(z, highest) - families[j].evaluate(edge, highest)
        bends -= families[j].derivative(edge, highest) * (z - edge)
        # Terms are orthogonal unless they differ in this input alone.
        group = np.unique(names[terms] - salts(len(families))[j] * degrees, return_inverse=True)[1]
        table = np.zeros((group.max() + 1, highest + 1, coefficients.shape[1]))
        table[group, degrees] = coefficients[terms]
        share = TAME_BEND_SHARE if basis.tame and j not in task.levels.axes else 1
        total += share**2 * np.sum(table * ((bends * WEIGHTS[beyond]) @ bends.T @ table))
    return max(float(total), 0.0)


def measure_for(task: Task, fields: HilbertVector | None = None) -> Measure:
    """Return the measure for fits along the task's fields, or along these. All ranks call this."""
    return Parseval(task) if task.transform.is_linear else Exponential(task, fields or task.fields)


class Parseval:
    """The measure for the data as they are fitted."""

    def __init__(self, task: Task) -> None:
        self._variance = np.sum(task.data**2) / len(task.data) or np.inf

    def held_out(self, errors: Array, rows: Indices | None) -> Array:
        return _bounded(np.sum(errors**2, axis=1) / self._variance)

    def spreads(self, fit: Fit) -> Array:
        squares = _spreads(fit.response, fit.folds)
        return _bounded(np.array(squares) / self._variance)


def _spreads(first: Response, others: Sequence[Response]) -> list[float]:
    """Return E‖first − other‖² for each of the others, which are fits of the same kind."""
    expansions = [each.expansion for each in others if each.expansion]
    if first.expansion and len(expansions) == len(others):
        return [squared_distance(first.expansion, each) for each in expansions]
    standard, roots, _ = _draws_for(first)
    values = first.in_batches(standard)
    return [float(np.sum((roots * (each.in_batches(standard) - values)) ** 2)) for each in others]


def squared_distance(first: tuple[Basis, Array], second: tuple[Basis, Array]) -> float:
    """Return E‖first − second‖², for two expansions in the same functions."""
    if not len(first[0]):
        return float(np.sum(second[1] ** 2))
    places = TermLookup(first[0].indices).find(hashes(second[0].indices))
    shared = places >= 0
    difference = first[1].copy()
    difference[places[shared]] -= second[1][shared]
    return float(np.sum(difference**2) + np.sum(second[1][~shared] ** 2))


def distance_by_draws(task: Task, first: Fit, second: Fit) -> float:
    """√E‖first − second‖² over the samples' standard deviation, for fits in any functions."""
    standard, roots, _ = _draws_for(first.response)
    gaps = first.response.in_batches(standard)  # which may have further fields
    gaps[:, : len(task.fields)] -= second.response.in_batches(standard)
    squared = np.sum((roots * gaps) ** 2)
    return float(np.sqrt(squared * len(task.data)) / np.linalg.norm(task.data))


def _draw_count(response: Response) -> int:
    """Return how many `wide_draws` it can afford. A polynomial's tails need them all."""
    count = DRAWS if response.expansion else np.clip(WORK / response.cost, LEAST_DRAWS, DRAWS)
    return 2 ** int(np.log2(count))


def _draws_for(response: Response) -> tuple[Array, Array, Array]:
    return wide_draws(response.inputs, _draw_count(response))


def wide_draws(inputs: Inputs, count: int) -> tuple[Array, Array, Array]:
    """Draws far into the tails: standard variables, roots of weights, and largest normal scores.

    A polynomial, and still more its exponential, can be huge where the law has next to no mass.
    """
    widening = Widening.of(inputs, spread=3.5, reach=12)
    scores = widening.scores(unit_points(len(inputs), count))
    weights = np.exp(widening.log_weights(scores))
    roots = np.sqrt(weights / weights.sum())[:, None]
    return inputs.standard_at(scores), roots, np.abs(scores).max(axis=1)


class Exponential:
    """The measure for the exponential of the data, judged at a few evenly spaced nodes."""

    def __init__(self, task: Task, fields: HilbertVector) -> None:
        nodes = _probes(task.fields)

        def at_probes(block: Array) -> Array:
            return allstack(task.comm, block[..., nodes].T).T

        self._fields = at_probes(fields.block)
        self._offset = at_probes(task.offset)
        self._sizes = at_probes(np.abs(fields.inner.diagonal()))
        self._scale = task.scale[:, None]
        logs = task.data / self._scale @ at_probes(task.fields.block)
        self._values = np.exp(self._offset + logs)
        self._mean = np.average(self._values, axis=0, weights=task.scale**2)
        self._squares = (self._scale * (self._values - self._mean)) ** 2 @ self._sizes
        self._variance = self._squares.mean() or np.inf
        self._draws = cache(partial(wide_draws, task.inputs))
        # Far out, the exponential of a polynomial explodes if its highest term grows, however small
        # that is. Beyond where a log-normal's variance lies, that counts only of the final fit.
        sigma = np.sqrt(np.average(logs**2, axis=0, weights=task.scale**2).max(initial=0))
        self._reach = max(5, 2 * sigma + 4)

    def held_out(self, errors: Array, rows: Indices | None) -> Array:
        own = slice(None) if rows is None else rows
        scale = self._scale[own]
        with np.errstate(over="ignore"):
            misses = scale * self._values[own] * np.expm1(-errors / scale @ self._fields)
            return _bounded(misses**2 @ self._sizes / self._variance)

    def spreads(self, fit: Fit) -> Array:
        standard, roots, reaches = self._draws(_draw_count(fit.response))
        with np.errstate(over="ignore", invalid="ignore"):
            final = self._at(fit.response, standard)
            limits = np.where(reaches > self._reach, 2, np.inf)[:, None] * final
            folds = (np.fmin(self._at(fold, standard), limits) for fold in fit.folds)
            shares = [self._share(roots * (values - final)) for values in folds]
        return _bounded(np.array(shares))

    def fluctuations(self) -> Array:
        """Return each sample's weighted, squared distance from the samples' mean."""
        return self._squares / self._variance

    def variance(self, fit: Fit) -> float:
        standard, roots, _ = self._draws(_draw_count(fit.response))
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._at(fit.response, standard)
            mean = np.sum(roots**2 * values, axis=0, keepdims=True)
            return float(_bounded(np.array(self._share(roots * (values - mean)))))

    def _at(self, response: Response, standard: Array) -> Array:
        return np.exp(self._offset + response.in_batches(standard) @ self._fields)

    def _share(self, values: Array) -> float:
        return float(np.sum(values**2 @ self._sizes) / self._variance)


def _probes(fields: HilbertVector) -> np.ndarray:
    """This rank's part of up to `PROBES` nodes, evenly spaced among those that vary."""
    comm = fields.inner.layout.comm
    varying = np.flatnonzero(fields.block.any(axis=0))
    counts = comm.allgather(len(varying))
    step = max(1, -(-sum(counts) // PROBES))
    return varying[-sum(counts[: comm.rank]) % step :: step]


def _bounded(shares: Array) -> Array:
    return np.where(shares < HOPELESS, shares, HOPELESS)
