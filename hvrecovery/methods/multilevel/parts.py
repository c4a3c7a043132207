"""Fit the parts of one output's sum: a level itself, or its correction to a coarser one."""

import itertools
import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...fitting.registry import fitter_for
from ...fitting.settings import LEAST_SAMPLES, FitSettings
from ...fitting.surrogate_fit import fit_surrogate, fit_with_errors
from ...fitting.weighted_points import WeightedPoints
from ...hilbert.compression import TOLERANCE, Compressed, compress_batches
from ...hilbert.space import Space
from ...hilbert.transforms import IDENTITY, LOGARITHM
from ...parallel.progress import show_progress
from ...types import Indices
from .hierarchy import Hierarchy
from .sums import Link, Part, Sum

SHAPES = 16  # leading directions of a part's error, which stand for all of it
HELPS = 1.2  # a correction must fit that much better than its level does, from the same points
SLOW_FIT = 500  # samples, from which on a fit shows its progress
# A correction's fit does not know that it ends in an exponent, where a polynomial's tails explode.
LOGARITHMS_TAME = 1.5
JUDGING = 200  # samples, at most, that decide on the logarithm
RATES = (0.5, 2.0)  # the least and the most at which an error is expected to fall with the samples


class PartFits:
    """One output's fits so far. A part is fitted again only once it has further samples."""

    def __init__(self, settings: FitSettings, seed: int, compression: float = TOLERANCE) -> None:
        self._settings = settings
        self._seed = seed
        self._compression = compression
        self._parts: dict[tuple[Link, int, float | None], Part] = {}
        self._history: dict[Link, dict[int, float]] = {}
        self._sizes: list[int] = []
        self._has_logarithm = False
        self._judged = 0  # the samples that have decided that

    def transformed(self, hierarchy: Hierarchy) -> Hierarchy:
        """Return it in the logarithm, if the level with the most samples is fitted better so."""
        is_open = hierarchy.space.transform.is_open and fitter_for(self._settings).is_contest
        if not is_open or not hierarchy.is_positive():
            is_better = False
        else:
            level = max(range(hierarchy.finest + 1), key=lambda each: len(hierarchy.shared(each)))
            numbers = hierarchy.shared(level)[:JUDGING]
            is_better = self._has_logarithm
            if len(numbers) >= max(LEAST_SAMPLES, 2 * self._judged):
                self._judged = len(numbers)
                is_better = self._prefers_logarithm(hierarchy, level, numbers)
        if is_better != self._has_logarithm:
            self._parts.clear()
            self._history.clear()
        self._has_logarithm = is_better
        return hierarchy.under(LOGARITHM) if is_better else hierarchy

    def _prefers_logarithm(self, hierarchy: Hierarchy, level: int, numbers: Indices) -> bool:
        def source(space: Space) -> tuple[Compressed, None]:
            batches = hierarchy.under(space.transform).corrections(None, level, numbers)
            return compress_batches(batches, space.inner, tolerance=1e-4, overwrite=True), None

        samples = WeightedPoints(
            hierarchy.inputs, hierarchy.points(level, numbers), hierarchy.design
        )
        space, settings = hierarchy.levels[level].space, replace(self._settings, align=False)
        with show_progress(False):
            data = source(space)[0]
            fit = fit_surrogate(
                samples, data, space, settings, seed=self._seed, name="", positive=source
            )
        return fit.space.transform is LOGARITHM

    def best_sum(
        self, hierarchy: Hierarchy, levels: Sequence[int], *, skipping: bool = False
    ) -> Sum:
        """The most accurate one from the samples that these levels have, the finest among them.

        Each level is taken alone, or corrects the best sum on the level before it; with `skipping`,
        on any earlier one.
        """
        best: dict[int, Sum] = {}
        for fine in self._with_samples(hierarchy, levels):
            sums = [Sum(hierarchy, [self._fit(hierarchy, Link(None, fine))])]
            for coarse in list(best) if skipping else list(best)[-1:]:
                if longer := self._corrected(best[coarse], fine):
                    sums.append(longer)
            best[fine] = min(sums, key=lambda each: each.error)
        return best[hierarchy.finest]

    def promising_sum(self, hierarchy: Hierarchy, levels: Sequence[int]) -> Sum:
        """The one to spend further solves on: it starts above the last correction that is no help.

        Such a correction is as hard to fit as its level, however well the coarser ones are known.
        """
        levels = self._with_samples(hierarchy, levels)
        found = Sum(hierarchy, [self._fit(hierarchy, Link(None, levels[0]))])
        for coarse, fine in itertools.pairwise(levels):
            longer = self._corrected(found, fine)
            if longer:
                alone = self._fit(hierarchy, Link(None, fine), hierarchy.shared(coarse, fine))
                if HELPS * longer.errors[-1] < alone.error:
                    found = longer
                    continue
            found = Sum(hierarchy, [self._fit(hierarchy, Link(None, fine))])
        return found

    def rate(self, part: Part) -> float:
        """The r with which its error has fallen as samples⁻ʳ, over about the last doubling."""
        errors = self._history[part.link]
        earlier = max((count for count in errors if 1.8 * count <= part.samples), default=0)
        if not earlier or not errors[earlier] > 0 < part.error:
            return 1.0
        fall = math.log(errors[earlier] / part.error) / math.log(part.samples / earlier)
        return float(np.clip(fall, *RATES))

    def _with_samples(self, hierarchy: Hierarchy, levels: Sequence[int]) -> list[int]:
        return [
            level
            for level in levels
            if len(hierarchy.shared(level)) >= LEAST_SAMPLES or level == hierarchy.finest
        ]

    def _corrected(self, coarser: Sum, fine: int) -> Sum | None:
        hierarchy = coarser.hierarchy
        link = Link(coarser.parts[-1].link.fine, fine)
        if len(hierarchy.shared(*link.levels)) < LEAST_SAMPLES:
            return None
        return Sum(hierarchy, [*coarser.parts, self._fit(hierarchy, link, tame=coarser.tame)])

    def _fit(
        self,
        hierarchy: Hierarchy,
        link: Link,
        numbers: Indices | None = None,
        *,
        tame: float | None = None,
    ) -> Part:
        sizes = [level.space.inner.layout.total for level in hierarchy.levels]
        if sizes != self._sizes:  # further values have been masked
            self._parts.clear()
            self._sizes = sizes
        if numbers is None:
            numbers = hierarchy.shared(*link.levels)
        if (
            not hierarchy.space.transform.is_linear
            and hierarchy.inputs.unbounded
            and link != (None, hierarchy.finest)
        ):
            tame = LOGARITHMS_TAME
        key = link, len(numbers), tame
        if key not in self._parts:
            self._forget_older(hierarchy, link)
            self._parts[key] = part = self._new_fit(hierarchy, link, numbers, tame)
            self._history.setdefault(link, {})[part.samples] = part.error
        return self._parts[key]

    def _forget_older(self, hierarchy: Hierarchy, link: Link) -> None:
        """Each part holds fields, so keep only those whose samples may be asked for again."""
        counts = {len(hierarchy.shared(level, link.fine)) for level in range(link.fine + 1)}
        self._parts = {
            key: part
            for key, part in self._parts.items()
            if part.link != link or part.samples in counts
        }

    def _new_fit(
        self, hierarchy: Hierarchy, link: Link, numbers: Indices, tame: float | None
    ) -> Part:
        space = hierarchy.levels[link.fine].space
        if link.coarse is not None:  # of a logarithm too, a correction is a plain difference
            space = replace(space, transform=IDENTITY)
        batches = hierarchy.corrections(link.coarse, link.fine, numbers)
        try:
            data = compress_batches(
                batches, space.inner, tolerance=self._compression, overwrite=True
            )
        except InputError as refusal:
            raise InputError(f"the output {hierarchy.name!r}: {refusal}") from None
        points = hierarchy.points(link.fine, numbers)
        samples = WeightedPoints(hierarchy.inputs, points, hierarchy.design)
        with show_progress(False) if len(numbers) < SLOW_FIT else nullcontext():
            fit, errors = fit_with_errors(
                samples, data, space, self._settings, self._seed, hierarchy.name, tame=tame
            )
        comm = space.inner.layout.comm
        if not errors.any():  # what is left is the compression's, which lies like the rest
            errors = data.coordinates[:, : len(fit.fields)]
        _, sigma, axes = comm.bcast(np.linalg.svd(errors, full_matrices=False))
        own = (sigma[:SHAPES, None] / (np.linalg.norm(sigma[:SHAPES]) or 1)) * axes[:SHAPES]
        shapes = hierarchy.lift(own @ fit.fields, link.fine, hierarchy.finest)
        scale = float(np.linalg.norm(hierarchy.space.inner.norms(shapes))) or 1.0
        spread = np.linalg.norm(samples.roots[:, None] * samples.centred(data).coordinates)
        error, spread = comm.bcast(
            (scale * fit.accuracy.worst_norm, scale * float(spread) / len(numbers) ** 0.5)
        )
        return Part(link, len(numbers), fit, error, spread, shapes / scale)
