"""What a study sees in its snapshots: solves that failed without saying so, and odd outputs."""

from collections.abc import Collection

import numpy as np

from ..data.failed_runs import IN_A_STUDY, IN_PYTHON, EndScreen, MarkerScreen
from ..data.output_screen import OutputScreen
from ..parallel.comm import allsum
from ..sampling.sampler import Sampler, Snapshots, present_rows
from ..store.digests import digest_of, sketch
from ..types import Array, Indices


class Screening:
    """All ranks call each method together. Stored solves may lack the `late` outputs."""

    def __init__(self, sampler: Sampler, late: Collection[str]) -> None:
        self.outputs = {name: OutputScreen(space) for name, space in sampler.spaces.items()}
        remedy = IN_A_STUDY if sampler.model.is_outside else IN_PYTHON
        declared = sampler.solver.markers
        self._markers = {k: MarkerScreen(k, remedy) for k in self.outputs if declared.get(k) != ()}
        self._ends: dict[str, EndScreen] = {}
        self._having = dict.fromkeys(late, 0)
        self._count = 0
        self._sizes: dict[str, tuple[str, float]] = {}

    def drop(self, names: Collection[str]) -> None:
        for name in names:
            for screens in (self.outputs, self._markers, self._sizes):
                screens.pop(name, None)

    def failed(self, snapshots: Snapshots) -> dict[int, str]:
        """The rows that have a marker or have ended early, each with its reason."""
        reasons: dict[int, str] = {}
        for name, screen in self._markers.items():
            reasons = screen.failed(snapshots.outputs[name]) | reasons
        for name, times in snapshots.end_times.items():
            reasons |= self._ends.setdefault(name, EndScreen(name)).failed(times)
        return reasons

    def see(self, snapshots: Snapshots, numbers: Indices, weights: Array) -> None:
        """Take in the good snapshots of the samples with these numbers and weights."""
        self._count += len(numbers)
        for name, values in snapshots.outputs.items():
            rows: slice | Indices = slice(None)
            if name in self._having:
                rows = present_rows(values)
                self._having[name] += len(rows)
            block = values.block[rows]
            self.outputs[name].see(block, numbers[rows], weights[rows])
            if name not in self._sizes and len(block):
                point = digest_of([f"{y:.6g}" for y in snapshots.points[rows][0]])[:8]
                size = allsum(values.inner.layout.comm, np.nansum(np.abs(block[0])))
                self._sizes[name] = point, float(size)

    def sizes(self, share: float, besides: Collection[str]) -> dict[str, object]:
        """Each output's size at its first point, which another run matches to within that share."""
        rounding = 1e-8 * max((size for _, size in self._sizes.values()), default=0)
        return {
            f"the value of {name!r} at the point {point}": sketch(size, share * size + rounding)
            for name, (point, size) in self._sizes.items()
            if name not in besides
        }

    def cautions(self) -> list[str]:
        cautions = [screen.caution() for screen in self._markers.values()]
        cautions += [screen.caution() for screen in self._ends.values()]
        cautions += [
            f"{name} rests on {count} of the {self._count} samples, since the others were stored "
            "before the model had it in this form. More samples would improve it."
            for name, count in self._having.items()
            if count < self._count
        ]
        return list(filter(None, cautions))
