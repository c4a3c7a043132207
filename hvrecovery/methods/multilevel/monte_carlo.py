"""Multilevel Monte Carlo: each part has independent samples of its own, which are not kept."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import SolveError
from ...sampling.sampler import Snapshots
from ...surrogate.moments import Moments, MultilevelMoments
from ...types import Array, Indices
from ..rounds import Rounds
from .allocation import Outlook, allocate, cheapest_chain
from .levels import Levels
from .sums import Link

STREAM = 2**40  # the correction up to level l takes the design's points from l times this
FIRST_BATCH = 24
GROWTH = 4  # the most by which a part's samples grow in one round


class PartSums:
    """One output's moments over one part's samples: on both of its levels, and of their change."""

    def __init__(self, levels: Levels, name: str, link: Link) -> None:
        self._spaces = [level.study.sampler.spaces[name] for level in levels.all]
        self._prolongations = levels.prolongations[name]
        self._name = name
        self.link = link
        inputs = levels.finest.inputs
        self.sides = [
            Moments(inputs, self._spaces[level], name, masks=True) for level in link.levels
        ]
        self.change = self.sides[0]
        if link.coarse is not None:
            self.change = Moments(inputs, self._spaces[link.fine], name, masks=True)
        self.scale = 0.0  # from this level's norm to the finest one's, once that is known

    def lift(self, block: Array, coarse: int, fine: int | None = None) -> Array:
        """Fields of one level on a finer one, by default the finest."""
        for level in range(coarse, len(self._spaces) - 1 if fine is None else fine):
            block = self._prolongations[level](block, *self._spaces[level : level + 2])
        return block

    def add(self, solved: list[Snapshots]) -> None:
        """Take in the samples that have this output on all of the part's levels."""
        own = [each.having(self._name) for each in solved]
        numbers = np.intersect1d(own[0].numbers, own[-1].numbers)
        blocks = [each.outputs[self._name].block[np.isin(each.numbers, numbers)] for each in own]
        for moments, block in zip(self.sides, blocks, strict=True):
            moments.add(block, numbers)
        change = blocks[-1]
        if self.link.coarse is not None:
            change = change - self.lift(blocks[0], self.link.coarse, self.link.fine)
            self.change.add(change, numbers)
        if not self.scale and len(numbers) > 1:
            deviations = np.nan_to_num(change[1:9] - change[0])
            size = np.linalg.norm(self.change.space.inner.norms(deviations))
            lifted = self._spaces[-1].inner.norms(self.lift(deviations, self.link.fine))
            self.scale = float(np.linalg.norm(lifted) / size) if size else 0.0

    @property
    def spread(self) -> float:
        return (self.scale or 1.0) * self.change.fluctuation()

    def fields(self) -> Array:
        """Its share of the mean and of the variance, and the former's standard error."""
        variance = self.sides[-1].variance(local=True)
        if self.link.coarse is not None:
            coarser = self.sides[0].variance(local=True)[None]
            variance = variance - self.lift(coarser, self.link.coarse, self.link.fine)[0]
        error = np.sqrt(self.change.variance(local=True) / self.change.count)
        return self.lift(np.array([self.change.mean(local=True), variance, error]), self.link.fine)


class OutputSums:
    """One output's parts."""

    def __init__(self, levels: Levels, name: str, links: list[Link]) -> None:
        self.parts = [PartSums(levels, name, link) for link in links]
        self.name = name

    @property
    def counts(self) -> Indices:
        return np.array([part.change.count for part in self.parts])

    @property
    def fluctuation(self) -> float:
        """The first level's, which has the most samples, times what each correction changes."""
        first, *corrections = self.parts
        found = first.spread
        for part in corrections:
            coarse, fine = (side.fluctuation() for side in part.sides)
            if coarse and fine:
                found *= fine / coarse
        scales = [part.scale or 1.0 for part in (first, self.parts[-1])]
        return found * scales[1] / scales[0] or max(part.spread for part in self.parts)

    @property
    def jump(self) -> float:
        """What one sample may change by between levels, over the fluctuation; at least 1."""
        return max(1.0, self.parts[0].change.jump() / (self.fluctuation or np.inf))


def error_of_mean(spreads: Array, jumps: Array | float, counts: Indices) -> Array:
    """Return each output's error, from its row of the parts' spreads.

    All are over the standard deviation.

    Where a response jumps, two levels differ at rare points, which n samples may all miss. So each
    correction counts as if one more sample had made a jump.
    """
    unseen = jumps**2 * np.sum(1.0 / counts[1:] ** 2)
    return np.sqrt(np.sum(spreads**2 / counts, axis=-1) + unseen)


class MonteCarlo:
    """Multilevel Monte Carlo of all outputs, on levels that have run their pilot.

    All ranks call each method together.
    """

    def __init__(self, levels: Levels, rounds: Rounds) -> None:
        self._levels = levels
        self._rounds = rounds
        self._links: list[Link] = []
        self._outputs: list[OutputSums] = []
        self._counts = np.zeros(0, int)  # each part's points, but for the pilot's
        self._given = np.zeros(0, int)  # the pilot's, which are the last part's first

    def with_counts(self, counts: Sequence[int]) -> list[Moments]:
        """Return the moments from so many samples of the coarsest level and each correction."""
        self._start(list(range(len(counts))))
        self._extend(np.array(counts))
        return self._results()

    def within(self, budget: int) -> list[Moments]:
        """Return the moments from as many solves as the tolerance needs, or the budget has."""
        levels = self._levels
        with levels.finest.phase("recovery"):
            chain = cheapest_chain(
                levels.costs, levels.spread_of_difference, rate=0.5, shares_solves=False
            )
        if len(levels.all) * levels.pilot + 2 * len(chain) * levels.pilot > budget:
            chain = chain[-1:]
        self._start(chain)
        stored = self._given + [
            levels.all[link.fine].stored(self._first_point(link), budget) for link in self._links
        ]
        counts = np.maximum(stored, FIRST_BATCH)
        while self._solves(counts).sum() > budget and counts.max() > levels.pilot:
            counts[counts.argmax()] -= max(1, (counts.max() - levels.pilot) // 100)
        while True:
            self._extend(counts)
            outlook = self._outlook(counts)
            error = levels.finest.comm.bcast(float(outlook.errors(counts).max()))
            self._rounds.add(int(self._solves(counts).sum()), error_vs_std=error)
            if error <= (self._rounds.tolerance or 0):
                break
            wanted = allocate(outlook, counts, self._rounds.tolerance, budget)
            more = levels.finest.comm.bcast(np.minimum(wanted, GROWTH * counts))
            if np.array_equal(more, counts):
                break
            counts = more
        return self._results()

    def _start(self, chain: list[int]) -> None:
        levels = self._levels
        self._links = [Link(None, chain[0]), *itertools.starmap(Link, itertools.pairwise(chain))]
        self._outputs = [OutputSums(levels, name, self._links) for name in levels.prolongations]
        self._counts = np.zeros(len(chain), int)
        self._given = np.zeros(len(chain), int)
        self._given[-1] = levels.pilot
        pilot: list[Any] = [levels.all[level].snapshots for level in self._links[-1].levels]
        for output in self._outputs:
            output.parts[-1].add(pilot)

    def _first_point(self, link: Link) -> int:
        return self._levels.pilot if link.coarse is None else link.fine * STREAM

    def _extend(self, counts: Indices) -> None:
        for k, link in enumerate(self._links):
            sides = [self._levels.all[level] for level in link.levels]
            sampler = sides[-1].study.sampler
            values = sampler.size_hint + sampler.grid.members * len(sampler.inputs)
            batch = sampler.grid.members * int(np.clip(2**22 // values, 4, 1024))
            wanted = int(counts[k] - self._given[k])
            for done in range(self._counts[k], wanted, batch):
                start = self._first_point(link) + done
                solved = [level.solve(start, min(batch, wanted - done)) for level in sides]
                for output in self._outputs:
                    output.parts[k].add(solved)
            self._counts[k] = max(wanted, self._counts[k])

    def _solves(self, counts: Indices) -> Indices:
        solves = np.full(len(self._levels.all), self._levels.pilot)
        for link, count in zip(self._links, counts - self._given, strict=True):
            solves[link.levels] += count
        return solves

    def _usable(self) -> list[OutputSums]:
        outputs = [output for output in self._outputs if output.counts.min() > 1]
        if not outputs:
            raise SolveError("every output is missing in too many samples to have a result.")
        return outputs

    def _outlook(self, counts: Indices) -> Outlook:
        """Samples that fail, or lack a number, count as a greater spread."""
        spreads = np.zeros((len(self._usable()), len(counts)))
        for row, output in zip(spreads, self._usable(), strict=True):
            row[:] = [part.spread for part in output.parts]
            row *= np.sqrt(counts / output.counts) / (output.fluctuation or 1.0)
        jumps = np.array([output.jump for output in self._usable()])
        return Outlook(
            errors=lambda samples: error_of_mean(spreads, jumps, samples),
            solves=self._solves,
            seconds=lambda samples: float(self._solves(samples) @ self._levels.costs),
        )

    def _results(self) -> list[Moments]:
        return [self._result(output) for output in self._usable()]

    def _result(self, output: OutputSums) -> Moments:
        result = output.parts[0].change if len(output.parts) == 1 else self._added(output)
        is_masked = np.isnan(result.mean(local=True))
        if any(self._levels.finest.comm.allgather(is_masked.any())):
            result.leave_out(is_masked)
        for part in output.parts:
            count = part.change.count
            error = part.spread / count**0.5 / (output.fluctuation or 1.0)
            result.parts.append(part.link.describe(self._levels.labels, count, error))
        return result

    def _added(self, output: OutputSums) -> Moments:
        means, variances, errors = np.array([part.fields() for part in output.parts]).swapaxes(0, 1)
        variance = np.maximum(variances.sum(axis=0), 0)
        unseen = error_of_mean(np.zeros(len(output.parts)), output.jump, output.counts) ** 2
        fluctuation = output.fluctuation
        spreads = np.array([part.spread for part in output.parts]) / (fluctuation or 1.0)
        return MultilevelMoments(
            output.parts[0].change,
            output.parts[-1].change.space,
            mean=means.sum(axis=0),
            variance=variance,
            errors=np.sqrt(np.sum(errors**2, axis=0) + unseen * variance),
            mean_error=fluctuation * float(error_of_mean(spreads, output.jump, output.counts)),
            fluctuation=fluctuation,
        )
