"""Monte Carlo statistics, in memory that does not grow with the number of samples."""

from typing import Unpack

import numpy as np

from ..checks import check_count
from ..errors import InputError
from ..inputs.designs import REPLICATES, design_points, design_weights
from ..keywords import checks_keywords
from ..parallel.progress import progress
from ..sampling.interface import ModelLike
from ..surrogate.moments import Moments
from .run_options import RunKeywords, RunOptions
from .study import studying


@checks_keywords
def monte_carlo(
    problem: ModelLike,
    *,
    samples: int = 200,
    design: str | None = None,
    **options: Unpack[RunKeywords],
) -> Moments:
    """Estimate a model's mean and variance from its samples, with a standard error.

    The memory does not grow with the samples. All ranks call this together.

    Parameters
    ----------
    problem : callable or Model
        `problem(comm)` returns a `Problem` whose mesh is on `comm`, or a `Model`. A `Model` that
        needs no communicator may be given itself.
    samples : int
        The number of solves. Sobol' points work best with 8 × 2ᵏ.
    design : str, optional
        "random", "sobol", "latin", or "weighted" for importance sampling of the tails. The points
        of all but the first are dealt to eight independent replicates, whose means give the
        standard error. By default it is the store's design, or else "random".
    **options
        The keywords of `RunOptions`.

    Returns
    -------
    Moments
        Of the first output; index it by name for the others.

    Raises
    ------
    InputError
        If an argument or the model cannot be used, or the store is another problem's.
    SolveError
        If over a fifth of the solves fail.
    Stopped
        At the time limit or on a signal, once the solves are saved.
    """
    check_count("samples", samples, 2 if design in (None, "random") else REPLICATES, 2**33)
    run = RunOptions(**options)
    if run.test_samples:
        raise InputError("Monte Carlo builds no surrogate to test; drop --test-samples.")
    with studying(problem, run, design if samples >= REPLICATES else "random") as study:
        design_points(study.inputs, 1, design=study.design, total=samples)
        members = study.sampler.grid.members
        values = study.sampler.size_hint + members * len(study.inputs)  # on a rank, for a sample
        batch = members * int(np.clip(2**22 // values, 4, 1024))
        study.prepare(samples, kept=min(batch, samples), partial=True, lenient=True)
        study.planned, design = samples, study.design
        replicates = 0 if design == "random" else REPLICATES
        moments = [
            Moments(study.inputs, s, name, replicates) for name, s in study.sampler.spaces.items()
        ]
        with progress("solving", samples, study.comm) as bar:
            for start in range(0, samples, batch):
                count = min(batch, samples - start)
                solved = study.solve(study.design_points(start, count, samples), bar=bar)
                weights = np.zeros(count)
                weights[solved.numbers] = design_weights(study.inputs, solved.points, design)
                for output in moments:
                    own = solved.having(output.name)
                    block = own.outputs[output.name].block
                    output.add(block, start + own.numbers, weights[own.numbers])
        moments = [output for output in moments if output.count > 1] or moments
        for output in moments:
            output.missing = study.screens[output.name].chance_missing
            if (gaps := study.screens[output.name].gaps(always=True)) is not None:
                output.leave_out(gaps)
        return study.finish("mc", moments, {"samples": samples, "design": design})
