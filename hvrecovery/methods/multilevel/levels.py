"""A study for each level, and the checks that the levels belong together."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...fitting.settings import LEAST_SAMPLES
from ...hilbert.prolongation import Prolongation
from ...inputs.inputs import Inputs
from ...parallel.comm import world
from ...parallel.progress import note, progress
from ...parallel.stopping import Stopped
from ...sampling.failures import clustering
from ...sampling.interface import ModelLike
from ...sampling.sampler import Snapshots
from ...store.digests import as_json, same
from ...store.locks import FolderLock, InnerLock
from ...types import Array
from ...wording import listed
from ..run_options import RunOptions
from ..study import Study, studying
from .hierarchy import Hierarchy, LevelValues, has_steps, measured_resolutions, prolongations
from .stores import find_stores

PILOT = 12  # points that every level solves, which measure the costs and the corrections
MOST_PILOT = 50  # if solves fail, or lack a number
DEARER = 2.0  # a level that costs this many times the next one is out of order,
NOTICEABLE = 1e-3  # unless it takes fewer seconds than this


class Level:
    """One model's study. It keeps the `snapshots` of the design's first `count` points."""

    def __init__(self, name: str, study: Study) -> None:
        self.label = name.replace("-", " ")
        self.study = study
        self.count = 0
        self.snapshots: Snapshots | None = None
        self.timings: list[float] = []  # core-seconds a solve, in each batch that reused none

    def solve(self, start: int, count: int) -> Snapshots:
        """Some of the design's points, whose snapshots it does not keep."""
        study = self.study
        before = study.clock.seconds.get("sampling", 0.0)
        with progress(self.label, count, study.comm, leave=False) as bar:
            solved = study.solve(study.design_points(start, count), bar=bar)
        if not solved.reused:
            grid = study.sampler.grid
            seconds = study.comm.bcast(study.clock.seconds["sampling"] - before)
            self.timings.append(seconds * grid.space.size / math.ceil(count / grid.members))
        return replace(solved, numbers=start + solved.numbers)

    def extend(self, count: int) -> None:
        if count > self.count:
            self.study.sampler.check_memory(count)
            solved = self.solve(self.count, count - self.count)
            self.snapshots = solved if self.snapshots is None else self.snapshots.joined(solved)
            self.count = count

    def stored(self, start: int, most: int) -> int:
        """How many of the design's points from `start` on the store has, but for some gaps."""
        study = self.study
        count = min(most, 2 * study.session.count) if study.session else 0
        if not count:
            return 0
        is_known = np.ones(count, bool)
        step = max(1, 2**22 // len(study.inputs))
        for first in range(0, count, step):
            points = study.design_points(start + first, min(step, count - first))
            is_known[first + study.sampler.sweeper.plan(points).fresh] = False
        lengths = np.arange(1, count + 1)
        return int(lengths[is_known & (2 * np.cumsum(is_known) >= lengths)].max(initial=0))

    def cost(self) -> float:
        """Core-seconds a solve. A store remembers them, so that a resumed run decides the same."""
        session = self.study.session
        if session:
            index = session.read_index()
            keys = index.keys(self.study.design_points(0, min(self.count, PILOT)))
            seconds = [index.solves[key].seconds for key in keys if key in index.solves]
            if seconds:
                return max(float(np.median(seconds)), 1e-9)
        return max([*self.timings[-1:], 1e-9])

    def values(self, name: str) -> LevelValues:
        assert self.snapshots is not None
        own = self.snapshots.having(name)
        values, space = self.study.usable(own, name, fills=False)
        return LevelValues(space, own.numbers, own.points, values.block.__getitem__)

    def cautions(self) -> list[str]:
        """What the record of the finest level's study would say, for a coarser one."""
        study = self.study
        texts = list(study.session.cautions) if study.session else []
        if study.failures:
            texts.append(
                f"{len(study.failures)} of {study.attempted} solves failed and were left out. "
                f"{clustering(study.failures, study.inputs)} The first: {study.failures[0].reason}."
            )
        texts += study.screening.cautions()
        return [f"On {self.label}: {text}" for text in texts]


class Levels:
    """All levels, from coarse to fine. All ranks call each method together."""

    def __init__(self, levels: list[Level]) -> None:
        self.all = levels
        self.labels = [level.label for level in levels]
        self.finest = levels[-1].study
        self.finest.of_coarser = [level.study.unanswered for level in levels[:-1]]
        self.resolutions: list[float] | None = None
        self._is_partly_refined = False
        self.costs: Array = np.zeros(0)
        self.pilot = 0
        self.prolongations: dict[str, list[Prolongation]] = {}

    def prepare(self, solves: int, resolutions: Sequence[float] | None) -> None:
        """Get each level ready for about that many solves, and refuse levels that differ."""
        stored = (level.study.stored_design(solves) for level in self.all)
        design = next(filter(None, stored), self.finest.design)
        for level in reversed(self.all):  # the finest study ends last, so its store opens first
            level.study.design, level.study.is_design_open = design, False
            level.study.planned = MOST_PILOT
            level.study.prepare(solves, kept=min(solves, PILOT), partial=True)
        with self.finest.clock.phase("setup"):
            spaces = [level.study.sampler.spaces for level in self.all]
            measured = measured_resolutions(self.labels, spaces)
            self.prolongations = prolongations(self.labels, spaces)
        self.resolutions = measured or (None if resolutions is None else list(resolutions))
        if measured and resolutions is not None:
            found, meant = (each[-1] / each[-2] for each in (measured, resolutions))
            self._is_partly_refined = found < meant**0.75

    def run_pilot(self, count: int, most: int, costs: Sequence[float] | None = None) -> None:
        """Solve the first points on every level, and more of them if too few succeed on all."""
        for level in self.all:
            level.extend(count // 2)  # which pay for whatever is done only once
            level.extend(count)
        wanted = min(count, LEAST_SAMPLES)
        while count < most and (lacking := wanted - self._least_shared()) > 0:
            count = min(most, count + lacking)
            for level in self.all:
                level.extend(count)
        self.pilot = count
        self.costs = np.array([level.cost() for level in self.all] if costs is None else costs)
        self._check_distinct()
        if self.resolutions is None:
            self._check_costs()

    def hierarchies(self) -> dict[str, Hierarchy]:
        """Each output's values so far."""
        study = self.finest
        return {
            name: Hierarchy(
                name, study.inputs, study.design, [level.values(name) for level in self.all], steps
            )
            for name, steps in self.prolongations.items()
        }

    def spread_of_difference(self, coarse: int, fine: int) -> float:
        """The greatest among the outputs."""
        spreads = [each.spread_of_difference(coarse, fine) for each in self.hierarchies().values()]
        return self.finest.comm.bcast(max(spreads))

    def _least_shared(self) -> int:
        every = range(len(self.all))
        return min(len(each.shared(*every)) for each in self.hierarchies().values())

    def _check_distinct(self) -> None:
        for coarse, fine in itertools.pairwise(self.all):
            assert coarse.snapshots is not None
            assert fine.snapshots is not None
            outputs = fine.snapshots.outputs
            is_same = all(
                np.array_equal(values.block, outputs[name].block, equal_nan=True)
                for name, values in coarse.snapshots.outputs.items()
            )
            # Outputs that move in steps, as counts and flags do, may well agree at a few points.
            varies = not all(has_steps(values.norms()) for values in outputs.values())
            if all(self.finest.comm.allgather(is_same and varies)):
                raise InputError(
                    f"{coarse.label} and {fine.label} give the very same results, so they are one "
                    "model. Does it use the keyword or variable that should tell them apart?"
                )

    def _check_costs(self) -> None:
        for level, (coarse, fine) in enumerate(itertools.pairwise(self.costs)):
            least = min([coarse, *self.all[level].timings])  # a busy machine may slow any batch
            if least > max(DEARER * fine, NOTICEABLE):
                raise InputError(
                    f"the levels are in the wrong order: a solve takes {coarse:.2g} s on "
                    f"{self.labels[level]}, and {fine:.2g} s on {self.labels[level + 1]}. Give "
                    "them from cheap to dear; if they are, give their resolutions."
                )

    def cautions(self) -> list[str]:
        """Return the cautions of the coarser levels."""
        cautions = [text for level in self.all[:-1] for text in level.cautions()]
        if self._is_partly_refined:
            cautions.append(
                f"From {self.labels[-2]} to {self.labels[-1]}, the cells grow in number by less "
                "than a refinement in every direction would give. The mesh's error leaves out the "
                "directions and parts that are not refined."
            )
        return cautions

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "name": level.label,
                "samples": level.study.attempted,
                "samples_reused": level.study.reused,
                "samples_failed": len(level.study.failures),
                "seconds_per_solve": float(cost),
            }
            for level, cost in zip(self.all, self.costs, strict=True)
        ]


@contextmanager
def studying_levels(
    models: Sequence[ModelLike],
    names: Sequence[str],
    options: RunOptions,
    design: str | None,
    *,
    for_tails: bool,
) -> Iterator[Levels]:
    """Each level's store is a folder of that name within the run's; for "", the run's own."""
    comm = options.comm or world()
    start = time.monotonic()
    with ExitStack() as locking:
        root: Any = options.store
        if root is not None and not isinstance(root, FolderLock):
            root = FolderLock(Path(root), comm, locking)
        locks: list[Any] = [root and InnerLock(root, name, comm, locking) for name in names]
        with (
            studying(
                models[-1], replace(options, store=locks[-1]), design, for_tails=for_tails
            ) as finest,
            ExitStack() as stack,
        ):
            studies = []
            with finest.clock.phase("setup"):
                for model, lock in zip(models[:-1], locks, strict=False):
                    left = options.time_limit
                    left = left and max(left - (time.monotonic() - start), 1e-3)
                    own = replace(options, store=lock, test_samples=0, time_limit=left)
                    studies.append(Study(model, own, design, comm, stack))
                    studies[-1].clock = finest.clock
                studies.append(finest)
                levels = Levels(
                    [Level(name or "the mesh", s) for name, s in zip(names, studies, strict=True)]
                )
                for level in levels.all[:-1]:
                    pair = f"{level.label} and {levels.labels[-1]}"
                    _check_inputs(level.study.inputs, finest.inputs, pair)
                if root:
                    find_stores(root, locks, studies)
            try:
                yield levels
            except Stopped:
                if saved := sum(study.session.count for study in studies[:-1] if study.session):
                    note(comm, f"the coarser levels have {saved:,} solves saved.")
                raise


def _check_inputs(coarse: Inputs, fine: Inputs, pair: str) -> None:
    ours, theirs = as_json([coarse.describe(), fine.describe()])
    if len(coarse) != len(fine):
        difference = f"they have {len(coarse)} and {len(fine)}"
    elif ours["names"] != theirs["names"]:
        difference = f"they are {listed(coarse.names)}; and {listed(fine.names)}"
    elif not same(ours["laws"], theirs["laws"]):
        j = list(map(same, ours["laws"], theirs["laws"])).index(False)
        difference = (
            f"the law of {fine.names[j]!r} is {coarse.laws[j]!r:.120}, and {fine.laws[j]!r:.120}"
        )
    elif not same(ours["correlations"], theirs["correlations"]):
        difference = "they are correlated in other ways"
    else:
        return
    raise InputError(f"the inputs of {pair} differ: {difference}.")
