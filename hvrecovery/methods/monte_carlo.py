"""Monte Carlo statistics, in memory that does not grow with the number of samples."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import check_choice, check_count
from ..errors import InputError
from ..inputs.designs import DESIGNS, REPLICATES, design_points, design_weights
from ..parallel.comm import Comm
from ..parallel.progress import progress
from ..surrogate.moments import Moments
from .run_options import RunOptions
from .study import studying


def monte_carlo(
    problem: Callable[[Comm], Any], *, samples: int = 200, design: str = "random", **options: Any
) -> Moments:
    """The sample mean and variance of the solution, with a standard error for the mean.

    `design` is "random", "sobol", "latin", or "weighted" for importance sampling of the tails. The
    points of all but the first are dealt to eight independent replicates, whose means give the
    standard error. Sobol' points work best with 8 × 2ᵏ samples. The `options` are those of
    `RunOptions`.
    """
    check_choice("the design", design, DESIGNS)
    check_count("samples", samples, 2 if design == "random" else REPLICATES, 2**33)
    run = RunOptions(**options)
    if run.test_samples:
        raise InputError("Monte Carlo builds no surrogate to test; drop --test-samples.")
    with studying(problem, run, design) as study:
        design_points(study.inputs, 1, design=design, total=samples)
        members = study.sampler.grid.members
        values = study.sampler.size_hint + members * len(
            study.inputs
        )  # that a rank holds of a sample
        batch = members * int(np.clip(2**22 // values, 4, 1024))
        study.prepare(samples, kept=min(batch, samples))
        study.planned = samples
        replicates = 0 if design == "random" else REPLICATES
        moments = [
            Moments(study.inputs, s, name, replicates) for name, s in study.sampler.spaces.items()
        ]
        with progress("solving", samples, study.comm) as bar:
            for start in range(0, samples, batch):
                count = min(batch, samples - start)
                where = {"seed": study.seed, "start": start, "total": samples}
                solved = study.solve(
                    design_points(study.inputs, count, design=design, **where), bar=bar
                )
                weights = design_weights(study.inputs, solved.points, design)
                for output in moments:
                    output.add(solved.outputs[output.name].block, start + solved.numbers, weights)
        for output in moments:
            if (gaps := study.screens[output.name].gaps()) is not None:
                output.leave_out(gaps)
        return study.finish("mc", moments, {"samples": samples, "design": design})
