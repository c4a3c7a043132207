"""The points of a recovery: its design's, and where a kernel leads, later ones that it chooses.

The batches and each batch's candidates depend on the seed alone, and not on the budget. So a longer
run extends a shorter one. Whatever a store has of a batch is taken first, so no solve is lost when
a change of the outputs or the settings would have led elsewhere.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..approximation.validation import USELESS
from ..errors import SolveError
from ..fitting.contest import Contest
from ..fitting.entrants import FOLDS, Polynomials, unscaled
from ..fitting.kernels.choice import most_telling
from ..fitting.kernels.regression import KernelRegression
from ..fitting.settings import LEAST_SAMPLES, FitSettings
from ..fitting.task import Task
from ..fitting.weighted_points import WeightedPoints
from ..hilbert.compression import compress_output
from ..inputs.designs import Stream, generator
from ..inputs.inputs import Inputs
from ..sampling.sampler import Snapshots
from ..types import Array, Indices
from .study import Study

STARTS = (50, 75, 100, 150, 200, 300, 400, 600, 800)  # of the batches; the last is the design's
LAST_CHANCE = 100  # solves, at which a kernel that has learnt nothing stops choosing
KEPT = 4  # every such point of a batch is the design's, since only those measure the error
CANDIDATES = 1000
WIDTH = 1.3  # of the candidates' normal scores
CONTESTED = 3  # outputs: those that a plane fits worst
COMPRESSION = 1e-4


def can_choose(inputs: Inputs) -> bool:
    """The first batch must be large enough to tell a kernel which directions matter."""
    return len(inputs.continuous) > 0 and 2 * len(inputs) <= STARTS[0]


class PointChoice:
    """Gives a study's next points. Unless it `chooses`, they are the design's.

    All ranks call each method together.
    """

    def __init__(self, study: Study, settings: FitSettings, *, chooses: bool) -> None:
        self._study = study
        self._settings = replace(settings, align=False)
        self._chooses = chooses
        self._guide: str | None = None  # the output whose kernel chooses
        self._points = np.zeros((0, len(study.inputs)))
        self._is_chosen = np.zeros(0, bool)

    def are_chosen(self, snapshots: Snapshots) -> np.ndarray:
        return np.isin(snapshots.numbers, self.numbers)

    @property
    def numbers(self) -> Indices:
        """Those of the samples at chosen points."""
        return np.flatnonzero(self._is_chosen)

    def has_enough(self, snapshots: Snapshots) -> bool:
        return int(np.sum(~self.are_chosen(snapshots))) >= LEAST_SAMPLES

    def weighted(self, snapshots: Snapshots) -> WeightedPoints:
        study = self._study
        return WeightedPoints(
            study.inputs, snapshots.points, study.design, self.are_chosen(snapshots)
        )

    @property
    def chosen(self) -> int:
        """How many of the solves so far were at chosen points."""
        return int(self._is_chosen[: self._study.attempted].sum())

    def next_points(self, snapshots: Snapshots | None, count: int) -> Array:
        """Return the points up to that count, as far as the `snapshots` so far settle them."""
        study = self._study
        if not self._chooses:
            return study.design_points(study.attempted, count - study.attempted)
        while (start := len(self._points)) < count:
            is_open = start == STARTS[0] or (self._guide and start < STARTS[-1])
            if is_open and start > study.attempted:
                break
            end = next((each for each in STARTS if each > start), count)
            points, is_chosen = study.design_points(start, end - start), np.zeros(end - start, bool)
            if STARTS[0] <= start < STARTS[-1]:
                self._replace(points, is_chosen, snapshots if is_open else None)
            self._points = np.vstack([self._points, points])
            self._is_chosen = np.r_[self._is_chosen, is_chosen]
        return self._points[study.attempted : count]

    def _replace(self, points: Array, is_chosen: np.ndarray, snapshots: Snapshots | None) -> None:
        """Put candidates in the place of a batch's points: stored ones, and the kernel's picks."""
        study, start = self._study, len(self._points)
        if snapshots and start == STARTS[0] and self._settings.solver != "polynomial":
            with study.phase("recovery"):
                self._guide = self._led_by_kernel(snapshots)
        if snapshots and self._guide and start == LAST_CHANCE:
            with study.phase("recovery"):
                self._guide = None if self._is_hopeless(snapshots, self._guide) else self._guide
        if not self._guide and not (study.session and study.session.count):
            return
        random = generator(study.seed, Stream.CANDIDATES, start)
        scores = np.clip(WIDTH * random.standard_normal((CANDIDATES, len(study.inputs))), -5, 5)
        standard = study.inputs.standard_at(scores)
        candidates = study.inputs.from_standard(standard)
        is_free = np.arange(len(points)) % KEPT != KEPT - 1
        order = np.flatnonzero(is_stored := study.has_tried(candidates))
        if not len(order) and study.has_tried(points[is_free]).any():
            return  # a job array has begun this batch
        if snapshots and self._guide:
            known = study.inputs.to_standard(np.vstack([self._points, points[~is_free]]))
            with study.phase("recovery"):
                picks = self._picks(snapshots, self._guide, known, standard, int(is_free.sum()))
            others = np.setdiff1d(order, picks)
            order = np.r_[picks[is_stored[picks]], others, picks[~is_stored[picks]]]
        slots = np.flatnonzero(is_free)[: len(order)]
        points[slots], is_chosen[slots] = candidates[order[: len(slots)]], True

    def _picks(
        self, snapshots: Snapshots, name: str, known: Array, candidates: Array, count: int
    ) -> Indices:
        picks = np.zeros(0, int)
        if task := self._task(snapshots, name):
            rows = np.arange(len(task.all_rows.data))
            with suppress(SolveError, np.linalg.LinAlgError):
                kernel = KernelRegression(task)(rows, unscaled(task, rows)).response
                picks = most_telling(kernel, known, candidates, count)
        return self._study.comm.bcast(picks)

    def _led_by_kernel(self, snapshots: Snapshots) -> str | None:
        """Return the output with the largest error among those on which a kernel leads."""
        if any(screen.has_gaps() for screen in self._study.screens.values()):
            return None  # the statistics of a value that may be missing rest on the draws
        tasks = {name: task for name in snapshots.outputs if (task := self._task(snapshots, name))}
        bends = self._study.comm.bcast({name: _bend(task) for name, task in tasks.items()})
        errors = {}
        for name in sorted(tasks, key=lambda name: -bends[name])[:CONTESTED]:
            contest = Contest(tasks[name], self._settings)
            if contest.first and not isinstance(leader := contest.leaders[0], Polynomials):
                errors[name] = contest.first[leader]
        return max(errors, key=errors.__getitem__, default=None)

    def _is_hopeless(self, snapshots: Snapshots, name: str) -> bool:
        """Return whether no fit helps. The statistics then need draws, and no chosen points."""
        task = self._task(snapshots, name)
        return not task or min(Contest(task, self._settings).first.values(), default=1) > USELESS

    def _task(self, snapshots: Snapshots, name: str) -> Task | None:
        """Return the fit of an output that varies, and that enough solves have."""
        own = snapshots.having(name)
        if not self.has_enough(own):
            return None
        samples = self.weighted(own)
        values, space = self._study.usable(own, name)
        data = samples.centred(compress_output(values, space, name, COMPRESSION))
        task = samples.task(data, FOLDS, self._study.seed, space)
        return task if task.data.any() else None


def _bend(task: Task) -> float:
    """Return the share of the data that a plane leaves."""
    matrix = task.scale[:, None] * np.insert(task.standard, 0, 1, axis=1)
    residual = task.data - matrix @ np.linalg.lstsq(matrix, task.data)[0]
    return round(float(np.linalg.norm(residual) / np.linalg.norm(task.data)), 6)
