"""A reduced model of a problem: its own equations, projected on a few of its solves."""

from typing import Unpack

from ..checks import check_count, check_switch
from ..fitting.settings import check_samples
from ..keywords import checks_keywords
from ..sampling.interface import ModelLike
from ..surrogate.surrogate import Surrogate, surrogates_of
from .reduced_rounds import FIRST_BATCH, ReducedRounds, reducer_for
from .rounds import Rounds, check_tolerance
from .run_options import RunKeywords, RunOptions
from .study import studying
from .tangent_choice import TangentChoice, cheap_tangents

TOLERANCE = 1e-4
QUADRATURE_TOLERANCE = 1e-3
BUDGET = 500
MOST_SAMPLES = 3000


@checks_keywords
def reduce(
    problem: ModelLike,
    *,
    tolerance: float | None = None,
    samples: int | None = None,
    design: str | None = None,
    derivatives: bool | None = None,
    draws: int | None = None,
    **options: Unpack[RunKeywords],
) -> Surrogate:
    """Solve a problem at some points, and project its equations on those solutions.

    All ranks call this together.

    Parameters
    ----------
    problem : callable
        `problem(comm)` returns a `Problem` or a `TransientProblem` whose mesh is on `comm`.
    tolerance : float, optional
        Add solves until every output's `error_vs_std` is below this. Unless `samples` is given,
        it is 1e-4 for a steady, linear problem on a fixed mesh, and 1e-3 for any other.
        `info["stopped_by"]` says whether that or the budget ended the run.
    samples : int, optional
        The number of solves. With a `tolerance` it is their budget, 500 by default.
    design : str, optional
        "random", "sobol", "latin", or "weighted" for points that reach the tails of unbounded
        inputs. By default it is the store's design, or else "random".
    derivatives : bool, optional
        Add each solve's derivatives in the inputs to the basis. That is the default for a steady
        problem that is nonlinear or has `coordinates`, where they cost far less than solves.
    draws : int, optional
        The reduced solves behind the statistics: 4096 by default, or 1024 if they are slow.
    **options
        The keywords of `RunOptions`, such as `seed` and `store`.

    Returns
    -------
    ReducedModel
        Of the first output; index it by name for the others.

    Raises
    ------
    InputError
        If an argument cannot be used, the model is no `Problem`, or a term cannot be reduced.
    SolveError
        If over a fifth of the solves fail, or the reduced system has no solution at the draws.
    Stopped
        At the time limit or on a signal, once the solves are saved.
    """
    budget = BUDGET if samples is None else samples
    check_samples(budget)
    check_count("the samples of a reduced model", budget, 1, MOST_SAMPLES)
    if derivatives is not None:
        check_switch("derivatives", derivatives)
    if draws is not None:
        check_count("draws", draws, 64, 2**20)
    check_tolerance(TOLERANCE if tolerance is None and samples is None else tolerance, design)
    with studying(problem, RunOptions(**options), design) as study:
        reducer = reducer_for(study)
        if tolerance is None and samples is None:
            tolerance = TOLERANCE if reducer.is_linear else QUADRATURE_TOLERANCE
        expected = budget if tolerance is None else min(budget, 4 * FIRST_BATCH)
        tangents = TangentChoice(study) if derivatives else None
        if derivatives is None:
            tangents = cheap_tangents(study)
        study.prepare(expected, kept=expected)
        rounds = ReducedRounds(study, reducer, tangents, Rounds(budget, tolerance))
        assessment = rounds.run(draws)
        with study.phase("statistics"):
            models = surrogates_of(assessment.models())
        record = rounds.record(assessment)
        settings = {
            "samples": budget,
            "tolerance": tolerance,
            "design": study.design,
            "draws": draws,
        }
        if tangents:
            settings["derivatives"] = True
            record["derivatives"] = tangents.describe()
        return study.finish("rb", models, settings, **record)
