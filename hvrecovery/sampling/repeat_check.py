"""Whether an outside program still gives what a store holds, found by running it again."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from ..parallel.comm import SERIAL
from ..store.chunks import Damaged, Solve, read_chunk
from ..types import Array
from .dispatcher import Dispatcher, StartedJob
from .interface import Job, Solver
from .markers import without_markers

LOOKED_AT = 16  # stored solves, which show the printed digits and the spread
MOST_REPEATS = 12  # of a noisy program
MOST_FAILURES = 3  # samples that are tried, if their repeats fail
USUAL = 3.0  # standard deviations of the noise, within which a stored result passes at once
RARELY = 1e-4  # the chance that Gaussian noise alone has a store refused


def stored_solves(paths: Sequence[Path], names: Mapping[str, str], *, newest: bool) -> list[Solve]:
    """The first or last few in some files, with their values by output, for these stored names."""
    found: list[Solve] = []
    for path in reversed(paths) if newest else paths:
        try:
            solves = read_chunk(path)[0]
        except Damaged:
            continue
        for solve in (solves[::-1] if newest else solves)[: LOOKED_AT - len(found)]:
            values = {k: solve.values[v].copy() for k, v in names.items() if v in solve.values}
            if values:
                found.append(solve._replace(values=values))
        if len(found) == LOOKED_AT:
            break
    return found


class RepeatCheck:
    """Repeats one of some `solves`: once, or if the result differs, until noise is ruled in or out.

    Once it `is_done`, `difference` says what has changed, or `failure` why no repeat succeeded.
    """

    def __init__(self, solves: list[Solve], solver: Solver, centre: Array) -> None:
        self._solver = solver
        self._solves = [each._replace(values=self._cleared(each.values)) for each in solves]
        # At the centre of an input, where a sparse grid starts, terms would vanish.
        self._waiting = sorted(self._solves, key=lambda each: np.sum(each.point == centre))
        del self._waiting[MOST_FAILURES:]
        self._repeats: list[dict[str, Array]] = []
        self._runs = 0
        self.run: StartedJob | None = None
        self.is_done = False
        self.difference = self.failure = ""

    def _cleared(self, values: Mapping[str, Array]) -> dict[str, Array]:
        return without_markers(values, self._solver.markers, SERIAL)[0]

    def start(self, dispatcher: Dispatcher) -> None:
        self.run = dispatcher.start(Job(self._runs, self._waiting[0].point, is_repeat=True))
        self._runs += 1

    def collect(self, dispatcher: Dispatcher) -> None:
        """Take in its run, which has ended, and start another if that leaves a doubt."""
        assert self.run is not None
        self._solver.sources.files.settle()
        if not dispatcher.settle(self.run, dispatcher.program.take):
            return
        if self.run.reason:
            self._waiting.pop(0)
            self._repeats.clear()
            self.is_done = not self._waiting
            self.failure = self.run.reason if self.is_done else ""
        else:
            self._repeats.append(self._cleared(self._solver.state.read()))
            self._judge()
        self.run = None
        if not self.is_done:
            self.start(dispatcher)

    def _judge(self) -> None:
        count = len(self._repeats)
        self.is_done = True
        for name, stored in self._waiting[0].values.items():
            others = np.array([each.values[name] for each in self._solves if name in each.values])
            repeats = np.array([each[name] for each in self._repeats])
            deviation = _deviation(stored, repeats, _printing_error(stored, others))
            is_count = not np.nansum(others % 1)  # whose repeats may agree by chance
            if deviation <= USUAL:
                continue
            may_refuse = count > 1 and (count == MOST_REPEATS or not is_count)
            if may_refuse and deviation > stdtrit(count - 1, 1 - RARELY / 2):
                worst = np.argmax(np.nan_to_num(np.abs(repeats[0] - stored), nan=-1))
                self.difference = (
                    f"a stored sample was run again, and its {name!r} is now "
                    f"{repeats[0, worst]:.8g} where it was {stored[worst]:.8g}"
                )
                self.is_done = True
                return
            self.is_done &= count == MOST_REPEATS


def _deviation(stored: Array, repeats: Array, slack: Array) -> float:
    """Student's t of a stored result among its repeats, after the `slack` of each value."""
    if (np.isnan(repeats) != np.isnan(stored)).all(axis=0).any():
        return np.inf
    misses = np.nan_to_num(repeats - stored)
    excess = np.linalg.norm(np.maximum(np.abs(misses.mean(axis=0)) - slack, 0))
    if not excess or len(repeats) == 1:
        return np.inf if excess else 0.0
    noise = np.linalg.norm(misses.std(axis=0, ddof=1)) * np.sqrt(1 + 1 / len(repeats))
    return float(excess / noise) if noise else np.inf


def _printing_error(values: Array, others: Array) -> Array:
    """A unit of each value's last printed digit, as these `others` of its kind show that.

    For a flag or a count that would hide any change, so it is at most a tenth of their spread.
    """
    sizes = np.nan_to_num(np.abs(values))
    shown = np.unique(np.abs(others[np.isfinite(others) & (others != 0)]))
    texts = [f"{each:.14e}".split("e") for each in shown[:: 1 + len(shown) // 200]]
    digits = [len(mantissa.rstrip("0")) - 2 for mantissa, _ in texts]  # after the first
    finest = min((int(e) - count for (_, e), count in zip(texts, digits, strict=True)), default=0)
    leading = np.floor(np.log10(np.maximum(sizes, 1e-300)))
    unit = 10.0 ** np.maximum(leading - max(digits, default=0), finest)
    spread = np.nan_to_num(np.fmax.reduce(others) - np.fmin.reduce(others))
    unit = np.minimum(unit, np.maximum(0.1 * spread, 1e-3 * sizes))
    return 1.01 * unit + 2e-7 * sizes + 1e-13 * sizes.max(initial=0)
