"""Solve some of a study's samples without fitting: a task of a job array, or a pilot."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import check_choice, check_count
from ..errors import InputError
from ..fitting.settings import MOST_SAMPLES
from ..inputs.designs import DESIGNS, design_points
from ..parallel.comm import Comm
from ..parallel.progress import progress
from .run_options import RunOptions
from .study import studying

BATCH = 2**22  # coordinates of points that are held at once


@dataclass(frozen=True)
class Forecast:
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


def solve_samples(
    problem: Callable[[Comm], Any],
    *,
    samples: int,
    start: int = 0,
    stop: int | None = None,
    design: str = "random",
    **options: Any,
) -> Forecast:
    """Put samples `start` to `stop` − 1 of a study of `samples` in a `store`, and fit nothing.

    `recover` and `monte_carlo` then find them there. The snapshots are not held in memory.
    `design` is as for `recover`, and the `options` are those of `RunOptions`.
    """
    run, stop = RunOptions(**options), samples if stop is None else stop
    check_count("samples", samples, 1, MOST_SAMPLES)
    check_count("the start of the range", start, 0, samples - 1)
    check_count("the end of the range", stop, start + 1, samples)
    check_choice("the design", design, DESIGNS)
    if run.store is None or run.test_samples:
        raise InputError("solving without a fit needs a store, and takes no test_samples.")
    with studying(problem, run, design) as study:
        # A range from 0 may be a pilot, which must solve in the way that the whole study will.
        study.prepare(stop - start if start else samples, kept=0)
        archive, batch = study.archive, max(1, BATCH // len(study.inputs))
        assert archive is not None
        study.first_sample, study.planned, keys = start, samples, []
        with progress("solving", stop - start, study.comm) as bar:
            for first in range(start, stop, batch):
                where: Any = {"design": design, "seed": run.seed, "start": first, "total": samples}
                points = design_points(study.inputs, min(batch, stop - first), **where)
                study.solve(points, bar=bar, keep=False)
                keys += archive.index.keys(points)
        solves = archive.read_index().solves
        places = [solves[key] for key in keys if key in solves]
        if not places:
            raise study.refusal("and none succeeded")
        seconds = [place.seconds for place in places if not place.first]
        hours = samples / 3600 * np.array(seconds or [place.seconds for place in places])
        return Forecast(
            samples,
            solved=len(places),
            reused=study.reused,
            failed=len(keys) - len(places),
            core_hours=float(hours.mean()),
            core_hours_error=float(hours.std() / np.sqrt(max(1, len(hours) - 1))),
            setup_seconds=study.clock.seconds["setup"],
            disk_bytes=samples * archive.bytes_per_solve,
            memory_bytes=study.sampler.memory_for(samples),
        )
