"""Refit on many more terms than there are samples, with prior energies that the data teach.

The energy of a term is the squared norm of its coefficient. A law predicts it from the energies
of the term's parents and inputs. The law is fitted to the terms that the samples resolve, and
gives all others their prior.
"""

import numpy as np

from ...parallel.comm import Comm
from ...polynomials.basis import Evaluator
from ...polynomials.index_sets import IndexSet
from ...polynomials.levels import GridLevels
from ...polynomials.neighbours import (
    TermLookup,
    joined,
    likeliest_children,
    linear_terms,
    parent_hashes,
    union,
)
from ...sparse.objectives import row_norms
from ...types import Array
from .growth import MOST_TERMS, TrialFit, input_sizes
from .prior_fit import posterior

ROUNDS = (0.4, 0.7, 1.0)  # each one's share of the terms; the first ones only teach the law
DEAR_ROUNDS = (0.5, 1.0)  # where the terms are as many as can be afforded
TERMS_PER_SAMPLE = 5
WIDEST = 7000
TRUST = 0.7  # the weight of the law beside that of a fully resolved estimate
UNKNOWN_SHARE = 0.75  # unresolved terms hold at most this share of the error, or they overfit
NOISE_SHARE = 0.01


def width(samples: int) -> int:
    return min(TERMS_PER_SAMPLE * samples, WIDEST)


def adaptive_memory(samples: int, dimension: int) -> float:
    """Bytes for one fit on one rank."""
    side = min(samples, width(samples))
    grown = min(0.7 * samples, MOST_TERMS)
    largest = max(width(samples) * samples + 2.5 * side**2, 2 * grown * samples + grown**2)
    return 8.0 * (largest + 4 * samples * dimension) + 2e8


def reweight(
    evaluate: Evaluator, data: Array, start: TrialFit, levels: GridLevels, comm: Comm
) -> TrialFit:
    """Improve on a least-squares fit; that fit itself is returned if it is nearly exact."""
    count = len(data)
    total = float(np.sum(data**2)) / len(data)
    if start.error < 1e-12 * total:
        return start
    terms, error = start.indices, start.error
    squares = row_norms(start.coefficients) ** 2
    resolved = np.ones(len(terms))
    energies = squares + error / count
    for share in ROUNDS if width(count) < WIDEST else DEAR_ROUNDS:
        most = int(share * width(count))
        energies[0] = total
        known = len(terms)
        estimates = (squares + 1e-3 * energies * resolved) / resolved
        terms, predicted = _predict(terms, energies, estimates, resolved, error / count, most)
        admitted = levels.resolves(terms, evaluate.tame)  # which the known ones are
        terms, predicted = terms[admitted], predicted[admitted]
        squares, resolved = (
            np.append(each, np.zeros(len(terms) - known)) for each in (squares, resolved)
        )
        unknown = np.sum(predicted * (1 - resolved) ** 2) + 1e-300
        predicted *= min(1, UNKNOWN_SHARE * error / unknown) ** (1 - resolved)
        energies = (squares + TRUST * predicted) / (resolved + TRUST)
        energies[0] = total
        order = comm.bcast(np.argsort(-energies, kind="stable"))
        kept = np.sort(order[:most])
        dropped = order[most:]
        # With fewer terms than samples, the terms cannot stand in for what is left.
        least = error * max(NOISE_SHARE, 1 - len(kept) / count)
        noise = max(energies[dropped].sum(), least)
        terms = terms[kept]
        energies = np.maximum(energies[kept], 1e-40 * total)
        fit = posterior(evaluate, terms, energies, noise, data, comm, last=share == 1)
        squares = row_norms(fit.coefficients) ** 2
        resolved = fit.resolved
        error = fit.error
    return TrialFit(terms, fit.coefficients, error) if error < 4 * start.error else start


def _predict(
    terms: IndexSet, energies: Array, estimates: Array, resolved: Array, limit: float, count: int
) -> tuple[IndexSet, Array]:
    """The terms and their likeliest descendants, with the law's energy for each.

    `limit` is the least energy that the samples can show.
    """
    logs = np.log(energies)
    floor = np.log(limit / 10)
    inputs = np.maximum(input_sizes(terms, logs), floor)
    base, features = _features(terms, TermLookup(terms), logs, inputs, floor)
    weighted = features.T * (resolved**2 * (terms.total_degrees > 1))
    usual = np.array([-3.0, 0, 0, 0, 0, 0])  # the law when nothing is known, which it is drawn to
    normal = weighted @ features + np.diag([0.1, 1, 1, 1, 1, 1])
    law = usual + np.linalg.solve(normal, weighted @ (np.log(estimates) - base - features @ usual))

    def by_law(some: IndexSet, known: TermLookup) -> Array:
        base, features = _features(some, known, logs, inputs, floor - 3)
        return np.minimum(base + features @ law, logs[0])

    terms = union(terms, linear_terms(terms.dimension))
    logs = np.append(logs, np.full(len(terms) - len(logs), floor))
    for _ in range(2):
        known = TermLookup(terms)
        new = likeliest_children(terms, known, logs, inputs, 3 * count)
        logs = np.append(logs, by_law(new, known))
        terms = joined(terms, new)
    return terms, np.exp(np.where(terms.total_degrees > 1, by_law(terms, TermLookup(terms)), logs))


def _features(
    terms: IndexSet, known: TermLookup, logs: Array, inputs: Array, absent: float
) -> tuple[Array, Array]:
    """A first guess of each term's log energy, and the features that the law corrects it by.

    The guess is the mean, over the parents, of the parent's log energy plus that of the added
    input, relative to the strongest input.
    """
    active = (terms.degrees > 0).astype(float)
    found = known.find(parent_hashes(terms))
    count = np.maximum(np.einsum("ij->i", active), 1)
    parents = np.einsum("ij,ij->i", np.append(logs, absent).take(found), active) / count
    own = np.einsum("ij,ij->i", inputs.take(terms.variables), active) / count - inputs.max()
    degree = np.log(np.maximum(terms.total_degrees, 1) / 2)
    features = [np.ones(len(terms)), degree, count - 2, count == 1, own, parents - inputs.max()]
    return parents + own, np.array(features).T
