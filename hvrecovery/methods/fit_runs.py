"""Fit the outputs of a user's runs, once they have been read."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..approximation.approximation import Approximation
from ..approximation.validation import USELESS
from ..approximation.witnesses.failures import Attempts, effect_of_failures
from ..cautions import Caution
from ..data.missing import gaps_in
from ..data.reading import Reading
from ..data.screening import OnGaps, Screened
from ..data.slope_source import SlopeSource
from ..data.source import BLOCK
from ..data.study import ReadRuns
from ..data.test_set import measure
from ..errors import InputError
from ..fitting.alignment.lines import check_alignment
from ..fitting.gaps import fit_with_gaps
from ..fitting.registry import check_fit
from ..fitting.settings import FitSettings
from ..fitting.slope_compression import SlopeBatches
from ..fitting.slope_fit import Derivatives, OnConflict
from ..fitting.surrogate_fit import fit_surrogate
from ..fitting.weighted_points import WeightedPoints
from ..hilbert.compression import Compressed, compress_batches
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.designs import design_weights
from ..inputs.inputs import Inputs
from ..parallel.memory import require_memory
from ..parallel.progress import Stopwatch, progress
from ..store.origin import origin_of_data
from ..surrogate.surrogate import Surrogate, surrogates_of
from ..types import Array
from .multilevel.from_files import FileLevels, LevelRuns

#: The least compression of a large output's logarithm, unless the user asks for that. Its rank
#: may otherwise be that of all snapshots.
ON_TRIAL = 1e-4


@dataclass(eq=False)
class RunsFit:
    """The fit of some `runs`, perhaps with those of `lower` levels or with `slopes`.

    All ranks make this together, and call each method together.
    """

    runs: ReadRuns
    lower: Sequence[ReadRuns]
    slopes: Mapping[str, SlopeSource]
    inputs: Inputs
    design: str
    settings: FitSettings
    reading: Reading
    partial: OnGaps
    compression: float
    seed: int
    clock: Stopwatch

    def __post_init__(self) -> None:
        self._data = self.runs.data
        self._comm = next(iter(self.runs.spaces.values())).comm
        check_fit(self.settings, self.inputs, len(self._data.points), self._comm)
        check_alignment(self.runs.spaces, self.settings.align)
        every = [LevelRuns(each.data.points, each.spaces) for each in (*self.lower, self.runs)]
        self._levels = FileLevels(every, self.inputs, self.design) if self.lower else None
        self.cautions = [*(self._levels.cautions if self._levels else ()), *self._data.cautions]

    def surrogates(self, points: Array, truth: Screened | None) -> list[Surrogate]:
        """Return one for each output. The `points` are those of all runs, dropped ones too."""
        data, outputs = self._data, []
        for name, space in self.runs.spaces.items():
            with self.clock.phase("recovery"):
                outputs.append(output := self._fitted(name, space))
            if truth:
                with self.clock.phase("testing"):
                    measure(output, truth, self.design)
            is_masked = self.partial is OnGaps.MASKED and name in data.partial
            output.accuracy.diagnostics.masks_gaps = is_masked or None
            if space.shape[-1:] == (len(points),) and output.accuracy.estimate_vs_std > USELESS:
                caution = "is square and fits badly. If each sample is a column, say --transpose."
                self.cautions.insert(0, f"{data.sources[name].label} {caution}")
        results = surrogates_of(outputs)
        if data.dropped:  # the last caution says which
            self.cautions[-1] += f" {self._allow_for_dropped(results, points)}"
        return results

    def describe(self) -> dict[str, Any]:
        data, every = self._data, [each.data for each in (*self.lower, self.runs)]
        totals = {name: each.runs.totals[data.rows] for name, each in data.screens.items()}
        return {
            "samples": sum(len(each.points) + len(each.dropped) for each in every),
            "samples_failed": sum(len(each.dropped) for each in every),
            "dropped": data.dropped,
            "masked": {name: int(cells.sum()) for name, cells in data.masks.items()},
            "origin": origin_of_data(data.points, totals),
        } | ({"multilevel": self._levels.describe()} if self._levels else {})

    def findings(self) -> dict[str, list[Caution]]:
        weights = design_weights(self.inputs, self._data.points, self.design)
        return {k: self._data.findings(k, weights, space) for k, space in self.runs.spaces.items()}

    @cached_property
    def _weighted(self) -> WeightedPoints:
        return WeightedPoints(self.inputs, self._data.points, self.design)

    def _fitted(self, name: str, space: Space) -> Approximation:
        if self.partial is OnGaps.FITTED and name in self._data.partial:
            return self._fitted_with_gaps(name, space)
        with self.clock.phase("compression"):
            compressed, derivatives = self._source(name, space)
            below = [self._compressed(each, name, each.spaces[name]) for each in self.lower]
        if self._levels:
            return self._levels.approximation(name, [*below, compressed], self.settings, self.seed)
        return fit_surrogate(
            self._weighted,
            compressed,
            space,
            self.settings,
            seed=self.seed,
            name=name,
            derivatives=derivatives,
            positive=partial(self._source, name) if self._data.least(name) > 0 else None,
        )

    def _source(self, name: str, space: Space) -> tuple[Compressed, Derivatives | None]:
        if (slopes := self.slopes.get(name)) is None:
            return self._compressed(self.runs, name, space), None
        batches = SlopeBatches(self._weighted, range(len(self.inputs)), self._comm)
        blocks = slopes.blocks(self._data, batches.wanted, name, space, self.reading.markers)
        found = self._compressed(
            self.runs, name, space, batches.scaled(blocks), slopes.source.precision
        )
        on_conflict = OnConflict.REFUSE if self.reading.check else OnConflict.ACCEPT
        return found, batches.derivatives(found, f"the derivatives of {name!r}", on_conflict)

    def _compressed(
        self,
        runs: ReadRuns,
        name: str,
        space: Space,
        slopes: Iterable[Array] = (),
        slope_precision: float = 0.0,
    ) -> Compressed:
        data, source = runs.data, runs.data.sources[name]
        space.transform.check(data.least(name), repr(name))

        def batches(count: Callable[[int], Any]) -> Iterable[Array]:
            for block in data.blocks(name, space):
                yield space.transform.fitted(block)
                count(len(block))
                del block

        tolerance = self.compression
        if (
            space.transform is not runs.spaces[name].transform
            and source.count * source.size > BLOCK
        ):
            tolerance = max(tolerance, ON_TRIAL)
        precision = source.precision if space.transform.is_linear else np.finfo(float).eps
        try:
            with progress("reading", len(data.rows), self._comm) as bar:
                return compress_batches(
                    batches(bar.update),
                    space.inner,
                    tolerance=tolerance,
                    precision=float(precision),
                    overwrite=True,
                    slopes=slopes,
                    slope_precision=max(slope_precision, source.precision),
                )
        except InputError as error:
            gram = f", with {runs.grams[name]}" if name in runs.grams else ""
            raise InputError(f"{source.label}{gram}: {error}") from None

    def _fitted_with_gaps(self, name: str, space: Space) -> Approximation:
        """All its snapshots are held at once."""
        data = self._data
        needed = 32.0 * len(data.points) * space.inner.layout.total
        require_memory(needed, self._comm, f"filling the gaps of {name}", "Use --mask-partial.")
        block = np.vstack(list(data.blocks(name, space)))
        block[gaps_in(block, self.reading.markers, None)] = np.nan
        arguments = data.points, self.inputs, space, name, self.design, self.settings, self.seed
        try:
            return fit_with_gaps(HilbertVector(block, space.inner), *arguments)
        except InputError as error:
            raise InputError(f"{data.sources[name].label}: {error}") from None

    def _allow_for_dropped(self, outputs: Sequence[Surrogate], points: Array) -> str:
        """Widen the errors if the dropped runs depend on the inputs, and return whether they do."""
        has_failed = np.isin(np.arange(len(points)), self._data.dropped)
        weights = design_weights(self.inputs, points, self.design)
        attempts = Attempts.of(self.inputs, points, weights, has_failed)
        is_related = self._comm.bcast(attempts.are_related())
        for output in outputs if is_related else ():
            output.allow_for_failures(
                attempts, self._data.screens[output.name].ranges_in(output.space)
            )
        return effect_of_failures(attempts, is_related=is_related)
