"""From a model or a predictor, and some readings, to their posterior."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from ...approximation.approximation import Approximation
from ...cautions import Caution, concerning, warn
from ...checks import check_count, check_positive
from ...errors import AccuracyWarning, InputError
from ...fitting.registry import check_fit
from ...fitting.settings import FitSettings, check_samples
from ...keywords import checks_keywords
from ...methods.run_options import RunKeywords, RunOptions
from ...methods.study import Study, studying
from ...parallel.comm import Comm, world
from ...parallel.progress import Stopwatch
from ...parallel.stopping import interruptible
from ...sampling.interface import AnyModel, ModelLike
from ...store.origin import inherited
from ...surrogate.storage import whole
from ...surrogate.surrogate import Surrogate, surrogates_of
from ...types import Array
from ...wording import listed, percent
from ..reduced_solves import studying_reduced
from . import findings
from .chains import LEAST_EFFECTIVE, ChainSampler
from .evidence import Evidence
from .likelihood import points_at
from .noise import noise_of
from .observations import observations_of
from .posterior import Posterior
from .predictor_error import joined_errors, stated_error
from .refinement import PosteriorRefinement
from .untested import FittedSolves

BUDGET = 300
TOLERANCE = 0.1
MOST_DRAWS = 10**6
LEAST_POSSIBLE = 100  # draws at which the measured values exist
MOST_INPUTS = 2000


@dataclass(eq=False)
class _Start:
    """What the final chains start from. `solves` are those of a fit near the posterior."""

    evidence: Evidence
    info: dict[str, Any]
    notes: list[str]
    cautions: list[str]
    scores: Array | None = None
    solves: FittedSolves | None = None
    seconds: dict[str, float] = field(default_factory=dict)


@checks_keywords
def calibrate(
    model: Surrogate | ModelLike,
    observations: Any,
    *,
    noise_std: Any = None,
    noise_covariance: Any = None,
    samples: int | None = None,
    tolerance: float | None = None,
    draws: int | None = None,
    **options: Unpack[RunKeywords],
) -> Posterior:
    """Find what some readings say about a model's inputs and outputs.

    The inputs' law is the prior. All ranks call this together, and get the same draws.

    Parameters
    ----------
    model : Surrogate, ReducedModel, callable or Model
        A predictor, which costs no solves; or a model, as for `recover`.
    observations : dict, table or path
        An array for each output that was measured, with NaN where it was not, and with repeats
        along a first axis. Or a table with the columns output, x, y, z, time, value and noise_std,
        as far as they apply: a frame, a dict of columns or a file.
    noise_std : float, array, dict, path or law
        The noise's standard deviation, in the readings' unit: one for all readings, one for each,
        or those by name. A table's own comes first. If it is unknown, give its law. That law is
        of a factor, if the table or `noise_covariance` gives the noise too.
    noise_covariance : matrix, float, array, dict, path or law
        Or else the covariance of the readings: in their order, unless its rows have their names.
        What is no matrix is its diagonal, the variances.
    samples : int, optional
        For a model: the most solves to ask for, 300 by default. Those that a store has from other
        runs are used too, and do not count.
    tolerance : float, optional
        For a model: stop solving once the predictor's error near the posterior is below this share
        of the noise, 0.1 by default.
    draws : int, optional
        How many independent draws the chains should be worth. By default that is 2000, or more
        where more are cheap.
    **options
        The keywords of `RunOptions`. A predictor takes only `seed` and `comm`.

    Returns
    -------
    Posterior
        Its `draws` are of the inputs; index it by name for an output.

    Raises
    ------
    InputError
        If an argument or a reading cannot be used. The message names the row.
    SolveError
        If over a fifth of the solves fail.
    Stopped
        At the time limit or on a signal, once the solves are saved.

    Examples
    --------
    >>> import hvrecovery as hv
    >>> spring = hv.Model(lambda y: 10 / y["k"], {"k": hv.Uniform(1, 4)})
    >>> post = hv.calibrate(spring, {"u": [4.02, 3.98]}, noise_std=0.02, samples=60)
    >>> print(post.draws.mean().round(2))
    2.5
    """
    run = RunOptions(**options)
    if draws is not None:
        check_count("draws", draws, LEAST_EFFECTIVE, MOST_DRAWS)
    if run.test_samples:
        raise InputError("each round's solves test the fit before it, so drop test_samples.")
    comm = run.comm or world()
    if isinstance(model, Surrogate):
        solving = {"samples": samples, "tolerance": tolerance, **options}
        if useless := [k for k in solving if solving[k] is not None and k not in ("seed", "comm")]:
            raise InputError(
                f"{useless[0]} is for a model, and a surrogate makes no solves. Drop it, or give "
                "the model itself."
            )
        start = _from_predictor(
            whole(model), observations, noise_std, noise_covariance, run.seed, comm
        )
        start.notes += _about_stand_ins(start.evidence)
    elif isinstance(model, AnyModel) or callable(model):
        budget = BUDGET if samples is None else samples
        tolerance = TOLERANCE if tolerance is None else tolerance
        check_samples(budget)
        check_positive("tolerance", tolerance)
        with studying(model, run) as study:
            start = _from_solves(
                study, observations, noise_std, noise_covariance, budget, tolerance
            )
    else:
        raise InputError(f"calibrate takes a model or a surrogate, not {model!r:.60}.")

    with threadpool_limits(1), interruptible():
        posterior, cautions = _drawn(start, draws, run.seed, comm)
    for caution in cautions:
        warn(caution.text, comm, caution.kind)
    return posterior


def _check_dimension(count: int) -> None:
    if count > MOST_INPUTS:
        raise InputError(f"calibration takes up to {MOST_INPUTS:,} inputs, not {count:,}.")


def _from_predictor(
    predictor: Surrogate, observations: Any, noise_std: Any, variance: Any, seed: int, comm: Comm
) -> _Start:
    predictor.check_holds_everywhere()
    _check_dimension(len(predictor.inputs))
    outputs = {each.name: each.usable for each in predictor.approximations}
    observed = observations_of(observations, {name: each.space for name, each in outputs.items()})
    noise, notes = noise_of(observed, noise_std, variance)
    readings, inputs = observed.readings, predictor.inputs
    evidence = Evidence(inputs, readings, noise, predictor, stated_error(outputs, readings, {}))
    info = {
        "samples": 0,
        "readings_skipped": int(np.sum(~observed.kept)),
        "settings": {"seed": seed},
        **inherited(predictor.info),
    }
    start = _Start(evidence, info, observed.notes + notes, [])
    start.cautions += concerning(predictor.info.get("warnings", ()), readings.weights, outputs)
    if unknown := [name for name in readings.weights if not outputs[name].accuracy.measures]:
        start.cautions.append(
            f"The surrogate of {listed(unknown)} has no error estimate, and was taken to be exact. "
            "So the posterior may be too narrow. Make it with --test-samples."
        )

    if any(outputs[name].response.is_slow for name in readings.weights):
        with studying_reduced(outputs, seed, comm) as (study, solved):
            near = _from_solves(study, observations, noise_std, variance, 2 * BUDGET, TOLERANCE)
        points = np.array(solved[-len(solved) // 4 :])
        own = {name: _growth(each, points) for name, each in outputs.items()}
        error = joined_errors(
            near.evidence.error, near.evidence.predictor.approximations, outputs, readings, own
        )
        evidence = replace(near.evidence, error=error)
        info["reduced_solves"] = len(solved)
        return replace(near, evidence=evidence, info=info, cautions=start.cautions + near.cautions)

    # The error near the posterior may be larger: as a reduced model tells, or where solves failed.
    local = {
        name: each
        for name, each in outputs.items()
        if each.response.solves_equations or each.accuracy.failed
    }
    if local:
        with threadpool_limits(1):
            start.scores = ChainSampler(evidence.likelihood, seed, 1, comm).scores
            points = points_at(inputs, start.scores)
            factors = {name: _growth(each, points) for name, each in local.items()}
        error = stated_error(outputs, readings, factors)
        start.evidence = Evidence(inputs, readings, noise, predictor, error)
        failures = [each.errors_of_failures(points) > 0 for each in local.values()]
        if share := float(np.mean(np.any(failures, axis=0))):
            start.cautions.append(
                "The readings point to where the surrogate's solves failed, with a probability of "
                f"{percent(share)}. It knows little there, so the whole posterior is widened. Give "
                "the model itself, once it can be solved there."
            )
    return start


def _growth(output: Approximation, points: Array) -> float:
    """Return the error at those points over the whole one, and at least 1."""
    own = output.error_growth(points) if output.response.solves_equations else 1.0
    unknown = output.errors_of_failures(points) / (output.accuracy.worst_norm or np.inf)
    return max(1.0, float(np.sqrt(np.mean(own**2 + unknown**2))))


def _about_stand_ins(evidence: Evidence) -> list[str]:
    outputs = [evidence.predictor[name] for name in evidence.readings.weights]
    if all(each.approximation.response.is_attached for each in outputs):
        return []
    return [
        "This reduced model needs its mesh for each value, which is too slow for a chain. Its "
        "polynomial, which is less accurate, stood in for it."
    ]


def _from_solves(
    study: Study, observations: Any, noise_std: Any, variance: Any, budget: int, tolerance: float
) -> _Start:
    _check_dimension(len(study.inputs))
    check_fit(FitSettings(), study.inputs, budget, study.comm)
    study.planned = budget
    study.prepare(budget, kept=budget, partial=True, searches=True)
    observed = observations_of(observations, study.sampler.spaces)
    noise, notes = noise_of(observed, noise_std, variance)
    refined = PosteriorRefinement(study, observed.readings, noise, budget, tolerance).run()
    settings = {"samples": budget, "tolerance": tolerance}
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        fits = surrogates_of(fit.output for fit in refined.outputs.values())
        predictor = study.finish("calibration", fits, settings, **refined.record)
    info = dict(predictor.info)
    evidence = Evidence(
        study.inputs,
        observed.readings,
        noise,
        whole(predictor),
        refined.error,
        refined.of_readings.output,
    )
    info["readings_skipped"] = int(np.sum(~observed.kept))
    cautions = info.pop("warnings")
    seconds = info.pop("seconds")
    notes = observed.notes + notes
    return _Start(evidence, info, notes, cautions, refined.scores, refined.solves, seconds)


def _drawn(
    start: _Start, effective: int | None, seed: int, comm: Comm
) -> tuple[Posterior, list[Caution]]:
    clock = Stopwatch()
    evidence = start.evidence
    inputs, likelihood, readings = evidence.inputs, evidence.likelihood, evidence.readings
    with clock.phase("chains"):
        chains = ChainSampler(likelihood, seed, 0, comm, start.scores).converge(effective)
    scores = chains.thinned()
    is_possible = evidence.are_possible(points_at(inputs, scores))
    if is_possible.sum() >= LEAST_POSSIBLE:
        scores = scores[is_possible]
    else:
        start.cautions.append(
            "The readings point to where the values that they measure are missing, so the "
            "posterior rests on how the surrogate goes on there."
        )
    draws = points_at(inputs, scores)
    best = findings.best_fit(likelihood, scores)
    if len(scores) < len(is_possible) and not evidence.are_possible(best[None])[0]:
        best = draws[np.argmax(likelihood(draws) - np.sum(scores**2, axis=1) / 2)]
    levels = None
    if not evidence.noise.is_known:
        levels = likelihood.draw_levels(draws, np.random.default_rng(seed))
    level = 1.0 if levels is None else float(np.median(levels))
    info = {
        **start.info,
        "method": "calibration",
        "ranks": comm.size,
        "readings": len(readings),
        "draws": len(draws),
        "chains": chains.scores.shape[1],
        "converged": chains.converged,
        "r_hat": float(chains.r_hat.max()),
        "effective_size": float(chains.effective.min()) * len(scores) / len(is_possible),
        "error_vs_noise": likelihood.largest_error / level,
        "widening": findings.widening(likelihood, readings, scores),
        "inputs": findings.describe_inputs(inputs, draws, best, chains),
        "tied": findings.tied_pairs(inputs, draws),
        "noise": None if levels is None else findings.describe_values(levels),
        "fit": findings.describe_fit(likelihood, readings, best, level),
        "notes": start.notes,
    }
    info["settings"] = {**info["settings"], "draws": effective}
    texts = [
        *findings.misfit_cautions(info["fit"], len(readings)),
        *start.cautions,
        *findings.predictor_cautions(likelihood, scores, info, start.solves),
        *findings.prior_cautions(inputs, draws),
    ]
    cautions = findings.chain_cautions(chains, inputs.names)
    cautions += [Caution("posterior", text) for text in texts]
    info["warnings"] = [each.text for each in cautions]
    seconds = clock.seconds
    info["seconds"] = start.seconds | {k: v + start.seconds.get(k, 0) for k, v in seconds.items()}
    return Posterior(evidence, draws, best, levels, comm.bcast(info)), cautions
