"""Solve some of a study's samples without fitting: a task of a job array, or a pilot."""

import os
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ..checks import check_count, check_switch
from ..errors import InputError
from ..fitting.settings import MOST_SAMPLES
from ..keywords import checks_keywords
from ..notebook import BriefFields
from ..parallel.progress import progress
from ..sampling.interface import ModelLike
from .run_options import RunKeywords, RunOptions
from .study import studying
from .tangent_choice import TangentChoice

BATCH = 2**22  # coordinates of points that are held at once


@dataclass(frozen=True, repr=False)
class Forecast(BriefFields):
    """What a range of samples cost, and so what all `samples` of the study will.

    `solved` of the range are in the store, `reused` of them from before, and `failed` are not.
    `core_hours` is for the solves alone, with the standard error `core_hours_error`; each rank adds
    `setup_seconds`. `disk_bytes` is the size of the whole store, and `memory_bytes` what the
    snapshots take in the fit, over all ranks.
    """

    samples: int
    solved: int
    reused: int
    failed: int
    core_hours: float
    core_hours_error: float
    setup_seconds: float
    disk_bytes: int
    memory_bytes: int


@checks_keywords
def solve_samples(
    problem: ModelLike,
    *,
    samples: int,
    start: int = 0,
    stop: int | None = None,
    design: str | None = None,
    derivatives: bool = False,
    **options: Unpack[RunKeywords],
) -> Forecast:
    """Put some of a study's solves in a store, and fit nothing.

    `recover` and `monte_carlo` then find them there. The snapshots are not held in memory.

    Parameters
    ----------
    problem : callable or Model
        `problem(comm)` returns a `Problem` whose mesh is on `comm`, or a `Model`. A `Model` that
        needs no communicator may be given itself.
    samples : int
        The size of the whole study.
    start, stop : int
        Solve the samples `start` to `stop` − 1; by default all.
    design : str, optional
        As for `recover`, but every point is the design's.
    derivatives : bool
        As for `recover`.
    **options
        The keywords of `RunOptions`, with a `store`.

    Returns
    -------
    Forecast
        What these solves cost, and so what all will.

    Raises
    ------
    InputError
        If an argument or the model cannot be used, or the store is another problem's.
    SolveError
        If over a fifth of the solves fail.
    Stopped
        At the time limit or on a signal, once the solves are saved.
    """
    run = RunOptions(**options)
    stop = samples if stop is None else stop
    check_count("samples", samples, 1, MOST_SAMPLES)
    check_count("the start of the range", start, 0, samples - 1)
    check_count("the end of the range", stop, start + 1, samples)
    check_switch("derivatives", derivatives)
    if run.store is None or run.test_samples:
        raise InputError("solving without a fit needs a store, and takes no test_samples.")
    with studying(problem, run, design, for_tails=True) as study:
        tangents = TangentChoice(study) if derivatives else None
        study.first_sample = start
        study.planned = samples
        # A range from 0 may be a pilot, which must solve in the way that the whole study will.
        solves = stop - start if start else samples
        is_task = start > 0 or "SLURM_ARRAY_TASK_ID" in os.environ
        study.prepare(solves, kept=0, partial=True, is_task=is_task, first_batch=stop - start)
        session = study.session
        batch = max(1, BATCH // len(study.inputs))
        assert session is not None
        keys = []
        columns: tuple[int, ...] = ()
        known = 0  # the first samples, which the choice has solved with a tangent in every input
        if tangents:
            known = tangents.choose(samples, counted=start == 0)
            columns = tangents.columns
        with progress("solving", stop - start, study.comm) as bar:
            for first in range(start, stop, batch):
                count = min(batch, stop - first)
                points = study.design_points(first, count, samples)
                skipped = min(count, max(0, known - first))
                bar.update(skipped)
                study.solve(points[skipped:], bar=bar, keep=False, columns=columns)
                keys += session.index.keys(points)
        index = session.read_index()
        further = session.tangent_names(columns)
        places = [place for key in keys if (place := index.find(key, further))]
        if not places:
            raise study.refusal("and none succeeded")
        seconds = [place.seconds for place in places[known:] if not place.first]
        hours = samples / 3600 * np.array(seconds or [place.seconds for place in places])
        return Forecast(
            samples,
            solved=len(places),
            reused=study.reused,
            failed=len(keys) - len(places),
            core_hours=float(hours.mean()),
            core_hours_error=float(hours.std() / np.sqrt(max(1, len(hours) - 1))),
            setup_seconds=study.clock.seconds["setup"],
            disk_bytes=samples * session.bytes_with(len(columns)),
            memory_bytes=study.sampler.memory_for(samples * (1 + len(columns))),
        )
