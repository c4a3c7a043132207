"""The probability that an output passes a limit, and the limit that has a given probability."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...cautions import warn
from ...checks import check_count, check_finite, check_positive
from ...errors import InputError
from ...files.times import Time
from ...inputs.designs import Stream, generator
from ...keywords import checks_keywords
from ...methods.run_options import RunKeywords, RunOptions
from ...methods.study import studying
from ...sampling.interface import ModelLike
from ...store.origin import inherited
from ...surrogate.estimate import Estimate
from ...surrogate.surrogate import Surrogate
from ..calibration.posterior import Posterior
from ..known import known_from
from .event import FunctionEvent, OutputEvent, Quantity, Question, Where
from .failing import importance, modes
from .finding import Finding
from .from_model import from_model
from .from_predictor import from_predictor
from .result import Risk
from .variables import PosteriorVariables, Variables

USUAL_BUDGET = 500
LEAST_BUDGET = 20
MOST_BUDGET = 100_000
DRAWS = 2000  # that describe the event
RAREST = 1e-12
ALMOST_SURE = 0.99  # beyond which the event's draws are too like all draws to rank the inputs


@checks_keywords
def probability(
    model: ModelLike | Surrogate | Posterior,
    *,
    output: Quantity = None,
    above: ArrayLike | None = None,
    below: ArrayLike | None = None,
    where: Where = None,
    time: Time | None = None,
    samples: int | None = None,
    tolerance: float | None = None,
    batch: int | None = None,
    **options: Unpack[RunKeywords],
) -> Risk:
    """Find the probability that an output is above or below a limit, however small it is.

    All ranks call this together.

    Parameters
    ----------
    model
        A model, as for `recover`; then real solves go where they decide the answer. Or a surrogate,
        a reduced model or a `Posterior`; then no solve is made.
    output : str or callable, optional
        An output's name; by default the first. A field meets the event if any of its values does.
        Or a function that is given the outputs by name, and returns a number.
    above, below : number or array
        The limit, or one for each value of a field. Give one of the two.
    where : array of bool or callable, optional
        The region of a field that counts: true for its values or its nodes, or a function that
        gives that from the (nodes, dimension) coordinates.
    time : number or str, optional
        The one step of a series that counts: a time, "first" or "last". By default all do.
    samples : int, optional
        For a model, the most solves to ask for; 500 by default. Those that a store has from other
        runs are used too, and do not count.
    tolerance : float, optional
        For a model, stop once the interval is within about this share of the estimate; by default
        0.15.
    batch : int, optional
        For a model, the solves between two looks at the results. By default a seventh of those so
        far, and at least 8; raise it to keep many ranks busy.
    **options
        For a model, the keywords of `RunOptions`. Otherwise only `seed` and `comm`.

    Returns
    -------
    Risk
        With the `estimate`, its 95% `interval`, and the inputs and places that cause the event.

    Raises
    ------
    InputError
        If an argument or the model cannot be used.
    SolveError
        If over a fifth of the first solves fail.
    Stopped
        At the time limit or on a signal, once the solves are saved.

    Examples
    --------
    >>> import hvrecovery as hv
    >>> model = hv.Model(lambda y: y[0] + y[1], [hv.Normal(0, 1)] * 2)
    >>> print(f"{hv.probability(model, above=6, samples=60).estimate:.0e}")
    1e-05
    """
    question = Question.of(output, above, below, where, time)
    return _risk(model, question, None, samples, tolerance, batch, dict(options))


@checks_keywords
def extreme_quantile(
    model: ModelLike | Surrogate | Posterior,
    level: float,
    *,
    output: Quantity = None,
    where: Where = None,
    time: Time | None = None,
    samples: int | None = None,
    tolerance: float | None = None,
    batch: int | None = None,
    **options: Unpack[RunKeywords],
) -> Risk:
    """Find the value that an output stays below with a probability close to 1, or to 0.

    All ranks call this together.

    Parameters
    ----------
    model
        As for `probability`.
    level : float
        Such as 0.99999. For a field it is a quantile of the greatest value; or of the least, if the
        level is below a half.
    output, where, time, samples, tolerance, batch
        As for `probability`. The tolerance is that of the tail's probability.
    **options
        As for `probability`.

    Returns
    -------
    Risk
        Its `estimate` and `interval` are in the output's unit.

    Raises
    ------
    InputError
        If an argument or the model cannot be used.
    """
    check_finite("the level", level)
    if not min(level, 1 - level) >= RAREST:
        raise InputError(
            f"the level is a probability such as 0.9999, at least {RAREST:g} from 0 and 1."
        )
    above, below = (0.0, None) if level >= 0.5 else (None, 0.0)
    question = Question.of(output, above, below, where, time)
    return _risk(model, question, level, samples, tolerance, batch, dict(options))


def _risk(
    model: Any,
    question: Question,
    level: float | None,
    samples: int | None,
    tolerance: float | None,
    batch: int | None,
    options: dict[str, Any],
) -> Risk:
    run = RunOptions(**options)
    tail = None if level is None else min(level, 1 - level)
    known = known_from(model)
    if known is None and isinstance(model, Estimate):
        raise InputError(
            "a mean and a standard deviation tell no probability. Give the model, a surrogate "
            "or a whole posterior, and name the output with output=."
        )
    if known is not None:
        given = {"samples": samples, "tolerance": tolerance, "batch": batch, **options}
        if useless := [k for k, v in given.items() if v is not None and k not in ("seed", "comm")]:
            raise InputError(
                f"{useless[0]} is for a model, and a surrogate makes no solves; drop it."
            )
        variables = Variables(known.inputs)
        if known.draws is not None and known.log_likelihood:
            variables = PosteriorVariables(known.inputs, known.draws, known.log_likelihood)
        comm = run.comm or known.predictor.space.comm
        finding = from_predictor(known.predictor, question, variables, run.seed, comm, tail)
        finding.cautions.extend(known.cautions_on(finding.event.names))
        record = {"settings": {"seed": run.seed}, "given_readings": known.draws is not None}
        return _described(finding, question, level, 0, record | inherited(known.info))

    budget = USUAL_BUDGET if samples is None else samples
    tolerance = 0.15 if tolerance is None else tolerance
    check_count("samples", budget, LEAST_BUDGET, MOST_BUDGET)
    check_positive("tolerance", tolerance)
    if batch is not None:
        check_count("batch", batch, 4, 1000)
    if run.test_samples:
        raise InputError("the solves near the limit are the test; drop test_samples.")
    with studying(model, run) as study:
        finding = from_model(study, question, budget, tolerance, batch, tail)
        finding.cautions.extend(study.cautions())
        record = study.record({"samples": budget, "tolerance": tolerance, "batch": batch})
        record["given_readings"] = False
        with study.phase("statistics"):
            result = _described(finding, question, level, study.samples, record)
        result.info["seconds"] = study.clock.seconds
        return result


def _described(
    finding: Finding, question: Question, level: float | None, samples: int, record: dict[str, Any]
) -> Risk:
    integrator = replace(finding.integrator, log_half_width=0.04)
    variables = integrator.variables
    inputs = variables.inputs
    estimate, interval, text = finding.estimate, finding.interval, finding.event.text
    if isinstance(finding.event, FunctionEvent):
        finding.cautions.extend(finding.event.cautions)
    limit = 0.0
    if level is not None:
        limit = estimate
        estimate = question.sign * limit
        low, high = sorted(question.sign * end for end in interval)
        interval = low, high
        text = f"the {level:.12g} quantile of {finding.event.subject}"
    if record["given_readings"]:
        text += " given the readings"
    region = integrator.region(lambda u: finding.margin(u) - limit)
    random = generator(integrator.seed, Stream.RISK, 6)
    points = np.zeros((0, len(inputs)))
    all_points = variables.points(variables.draw(DRAWS, random))
    medians = inputs.centre_and_step()[0]
    if not variables.is_normal:
        medians = np.quantile(all_points, 0.5, axis=0, method="lower")
    regions, parts, location = [], None, None
    if region.probability:
        places = (np.arange(DRAWS) + 0.5) / DRAWS
        chosen = np.searchsorted(np.cumsum(region.weights), places).clip(max=len(region.u) - 1)
        u = region.u[random.permutation(chosen), : len(inputs)]
        points = variables.points(u)
        found = modes(lambda v: finding.best_margin(v) - limit, u, variables, random)
        regions = [(mode.share, variables.points(mode.u[None])[0]) for mode in found]
        if region.probability < ALMOST_SURE:
            parts = importance(inputs, points, None if variables.is_normal else all_points)
        location = finding.predicted.location(points[:1000], limit)
    for caution in finding.cautions:
        warn(caution, integrator.comm)
    space = finding.event.space if isinstance(finding.event, OutputEvent) else None
    return Risk(
        float(estimate),
        (float(interval[0]), float(interval[1])),
        samples,
        text,
        inputs,
        points,
        all_points,
        medians,
        regions,
        parts,
        location,
        space,
        level,
        finding.cautions,
        record | finding.info,
    )
