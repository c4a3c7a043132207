"""Solve and fit in rounds, until the sum of the parts meets the tolerance."""

from collections.abc import Sequence

import numpy as np

from ...errors import SolveError
from ...fitting.settings import LEAST_SAMPLES, FitSettings
from ...hilbert.compression import TOLERANCE
from ...surrogate.surrogate import Surrogate, surrogates_of
from ...types import Array, Indices
from ..rounds import Rounds
from .allocation import Outlook, allocate, cheapest_chain
from .hierarchy import Hierarchy
from .levels import Levels
from .parts import PartFits
from .sums import Link, Sum

MOST_STORED = 4000  # solves that a level takes from its store, unless they are needed
FIRST_BATCH = 50  # samples that a coarser level may get at once
# A fit to n samples takes about FIT_SECONDS (n − QUICK_FIT)² more than one to a few.
QUICK_FIT = 500
FIT_SECONDS = 4e-6


class Recovery:
    """Multilevel recovery of all outputs, on levels that have run their pilot.

    All ranks call each method together.
    """

    def __init__(self, levels: Levels, settings: FitSettings, rounds: Rounds) -> None:
        self._levels = levels
        self._rounds = rounds
        self._tolerance = tolerance = rounds.tolerance
        compression = TOLERANCE if tolerance is None else min(tolerance, 0.1) / 100
        self._fits = {
            name: PartFits(settings, levels.finest.seed, compression)
            for name in levels.prolongations
        }

    def with_counts(self, counts: Sequence[int]) -> list[Surrogate]:
        """Return the surrogates from that many solves on each level."""
        for level, count in zip(self._levels.all, counts, strict=True):
            level.extend(count)
        with self._levels.finest.phase("recovery"):
            sums = [
                self._fits[name].best_sum(hierarchy, range(len(counts)), skipping=True)
                for name, hierarchy in self._hierarchies().items()
            ]
        return self._surrogates(sums)

    def within(self, budget: int) -> list[Surrogate]:
        """Return the surrogates from as many solves as the tolerance needs, or the budget has."""
        levels = self._levels
        with levels.finest.phase("recovery"):
            chain = cheapest_chain(
                levels.costs, levels.spread_of_difference, rate=1.0, shares_solves=True
            )
        counts = self._stored_counts(budget)
        usable = sorted({*chain, *np.flatnonzero(counts > levels.pilot).tolist()})
        while True:
            for level, count in zip(levels.all, counts.tolist(), strict=True):
                level.extend(count)
            with levels.finest.phase("recovery"):
                promising = {}
                best = []
                for name, hierarchy in self._hierarchies().items():
                    promising[name] = self._fits[name].promising_sum(hierarchy, chain)
                    sums = promising[name], self._fits[name].best_sum(hierarchy, usable)
                    best.append(min(sums, key=lambda each: each.error))
                error = max(each.validation.versus_std for each in best)
                self._rounds.add(int(counts.sum()), error_vs_std=error)
                if error <= (self._tolerance or 0):
                    break
                more = levels.finest.comm.bcast(self._next_counts(promising, counts, budget))
            if np.array_equal(more, counts):
                break
            counts = more
        return self._surrogates(best)

    def _hierarchies(self) -> dict[str, Hierarchy]:
        found = {
            name: self._fits[name].transformed(each)
            for name, each in self._levels.hierarchies().items()
            if len(each.shared(each.finest)) >= LEAST_SAMPLES
        }
        if not found:
            raise SolveError(
                f"fewer than {LEAST_SAMPLES} solves on the finest level gave a result, which is "
                "too few to fit. Raise --samples."
            )
        return found

    def _surrogates(self, sums: list[Sum]) -> list[Surrogate]:
        levels = self._levels
        with levels.finest.phase("recovery"):
            for level in levels.all:
                level.study.sampler.solver.release_memory()
            return surrogates_of([each.approximation(levels.labels) for each in sums])

    def _stored_counts(self, budget: int) -> Indices:
        """All that earlier runs have paid for. If that is over the budget, the fullest give way."""
        counts = np.array(
            [max(level.count, level.stored(0, MOST_STORED)) for level in self._levels.all]
        )
        while counts.sum() > budget and counts.max() > self._levels.pilot:
            counts[counts.argmax()] -= 1
        return counts

    def _next_counts(self, sums: dict[str, Sum], counts: Indices, budget: int) -> Indices:
        """Part of the way to the counts that the fits so far call for, since those may be off."""
        links = list(dict.fromkeys(part.link for each in sums.values() for part in each.parts))
        have = np.array([counts[link.levels].min() for link in links])
        outlook = self._outlook(sums, links, have, counts)
        wanted = allocate(outlook, have, self._tolerance, budget)
        most = np.maximum(3 * have, FIRST_BATCH)
        for k, link in enumerate(links):
            if link.fine == len(counts) - 1:
                most[k] = 2 * have[k] if link.coarse is None else 3 * have[k] // 2
        return outlook.solves(np.minimum(wanted, most))

    def _outlook(
        self, sums: dict[str, Sum], links: list[Link], have: Indices, counts: Indices
    ) -> Outlook:
        sizes = np.zeros((len(sums), len(links)))
        rates = np.zeros(sizes.shape)
        alignments = np.zeros((*sizes.shape, len(links)))
        for row, (name, each) in enumerate(sums.items()):
            columns = [links.index(part.link) for part in each.parts]
            sizes[row, columns] = each.errors * each.validation.versus_std / (each.error or 1)
            rates[row, columns] = [self._fits[name].rate(part) for part in each.parts]
            alignments[row][np.ix_(columns, columns)] = each.alignments
        uses = np.array([[level in link.levels for link in links] for level in range(len(counts))])

        def errors(samples: Indices) -> Array:
            parts = sizes * (have / samples) ** rates
            return np.sqrt(np.einsum("ij,ijk,ik->i", parts, alignments, parts))

        def solves(samples: Indices) -> Indices:
            return np.maximum(counts, (uses * samples).max(axis=1))

        def seconds(samples: Indices) -> float:
            fitting = FIT_SECONDS * np.sum(np.maximum(samples - QUICK_FIT, 0) ** 2)
            return float(solves(samples) @ self._levels.costs + fitting)

        return Outlook(errors, solves, seconds)
