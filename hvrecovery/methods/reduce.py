"""A reduced model of a linear problem: its own equations, projected on a few of its solves."""

import math
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..checks import check_count, check_positive, check_switch
from ..errors import InputError
from ..fitting.settings import check_samples
from ..hilbert.compression import compress
from ..hilbert.span import error_of_enriched_span, error_of_span
from ..inputs.designs import design_weights
from ..keywords import checks_keywords
from ..sampling.interface import AnyModel, ModelLike
from ..sampling.sampler import Snapshots
from ..surrogate.surrogate import ReducedModel
from .reduced_statistics import Assessment
from .rounds import Rounds
from .run_options import RunKeywords, RunOptions
from .study import Study, studying
from .tangent_choice import TangentChoice

if TYPE_CHECKING:
    from ..pde.reduced.reducer import Reducer

TOLERANCE = 1e-4
BUDGET = 500
MOST_SAMPLES = 3000
FIRST_BATCH = 12
LEAST_CHOSEN = 4  # solves at the worst points, before the model is made again
USUAL_EXCESS = 1.3  # of a reduced model's error over that of the best combination of its basis


@checks_keywords
def reduce(
    problem: ModelLike,
    *,
    tolerance: float | None = None,
    samples: int | None = None,
    design: str | None = None,
    derivatives: bool = False,
    draws: int | None = None,
    **options: Unpack[RunKeywords],
) -> ReducedModel:
    """Solve a linear problem at some points, and project its equations on those solutions.

    All ranks call this together.

    Parameters
    ----------
    problem : callable
        `problem(comm)` returns a `Problem` whose mesh is on `comm`, and whose form is linear in u.
    tolerance : float, optional
        Add solves until every output's `error_vs_std` is below this: 1e-4 by default, unless
        `samples` is given. `info["stopped_by"]` says whether that or the budget ended the run.
    samples : int, optional
        The number of solves. With a `tolerance` it is their budget, 500 by default.
    design : str, optional
        "random", "sobol", "latin", or "weighted" for points that reach the tails of unbounded
        inputs. By default it is the store's design, or else "random".
    derivatives : bool
        Add each solve's derivatives in the inputs to the basis. They cost far less than solves.
    draws : int, optional
        The reduced solves behind the statistics: 4096 by default, or 1024 if they need the mesh.
    **options
        The keywords of `RunOptions`, such as `seed` and `store`.

    Returns
    -------
    ReducedModel
        Of the first output; index it by name for the others.

    Raises
    ------
    InputError
        If an argument cannot be used, or the model is no linear `Problem`.
    SolveError
        If over a fifth of the solves fail, or the reduced system is singular at a draw.
    Stopped
        At the time limit or on a signal, once the solves are saved.
    """
    if tolerance is None and samples is None:
        tolerance = TOLERANCE
    budget = BUDGET if samples is None else samples
    check_samples(budget)
    check_count("the samples of a reduced model", budget, 1, MOST_SAMPLES)
    check_switch("derivatives", derivatives)
    if draws is not None:
        check_count("draws", draws, 64, 2**20)
    if tolerance is not None:
        check_positive("tolerance", tolerance)
        if design == "latin":
            raise InputError("a Latin design cannot be extended, as a tolerance needs; use sobol.")
    with studying(problem, RunOptions(**options), design) as study:
        _check_reducible(study.sampler.model)
        with study.clock.phase("setup"):
            from ..pde.reduced.reducer import Reducer

            reducer = Reducer(study.sampler)
        expected = budget if tolerance is None else min(budget, 4 * FIRST_BATCH)
        tangents = TangentChoice(study) if derivatives else None
        study.prepare(expected, kept=expected)
        rounds = Rounds(budget, tolerance)
        assessment = _solve_and_reduce(study, reducer, tangents, rounds, draws)
        with study.phase("statistics"):
            models = list(map(ReducedModel, assessment.models()))
        record = _record(assessment, rounds)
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


def _check_reducible(model: AnyModel) -> None:
    if not model.has_forms:
        raise InputError(
            "a reduced model projects a Problem's forms, and a Model has none. "
            "Use --method hv, which is hv.recover."
        )
    if obstacle := model.beyond_forms():
        raise InputError(
            f"a reduced model projects the forms alone, and cannot follow {obstacle}. "
            "Use --method hv."
        )
    if not model.is_reducible():
        raise InputError(
            "a reduced model needs a form that is linear in u, with ordinary Dirichlet conditions. "
            "Use --method hv --derivatives, which is hv.recover(problem, derivatives=True)."
        )


def _solve_and_reduce(
    study: Study,
    reducer: "Reducer",
    tangents: TangentChoice | None,
    rounds: Rounds,
    draws: int | None,
) -> Assessment:
    """Projecting costs assemblies, so it waits until the solves' span promises to be enough.

    Until then the solves are at the design's points, and from then on where the residual is worst.
    """
    solver, budget, tolerance = tangents or study, rounds.budget, rounds.tolerance
    count = budget if tolerance is None else min(FIRST_BATCH, budget)
    points = study.design_points(0, count)
    tried = points
    snapshots: Snapshots | None = None
    weights = np.zeros(0)
    assessment = None
    while True:
        count = len(tried)
        study.sampler.check_memory(count)
        solved = solver.solve(points, last=count == budget)
        snapshots = solved if snapshots is None else snapshots.joined(solved)
        if assessment is None:
            weights = design_weights(study.inputs, snapshots.points, study.design)
        with study.phase("reduction"):
            best = _error_of_span(study, reducer, snapshots)
            shortfall = 0 if tolerance is None else USUAL_EXCESS * best / tolerance
            if assessment is None and shortfall > 1 and count < budget:
                rounds.add(count, error_of_span=best)
                more = min(budget, _next_count(rounds.history, shortfall)) - count
                points = study.design_points(count, more)
            else:
                wanted = min(max(0 if assessment else best, (tolerance or 0) / 3), 0.1)
                assessment = Assessment(
                    reducer.reduce(snapshots, wanted), snapshots, weights, study
                )
                rounds.add(count, error_of_span=best, error_vs_std=assessment.estimate(draws))
                if tolerance is None or rounds.is_over or _stalled(rounds.history):
                    return assessment
                more = max(LEAST_CHOSEN, count // (4 if rounds.error > 5 * tolerance else 10))
                points = assessment.worst_points(min(more, budget - count), tried)
        tried = np.vstack([tried, points])


def _error_of_span(study: Study, reducer: "Reducer", snapshots: Snapshots) -> float:
    """The greatest among the outputs that are linear in the solution."""
    readouts = study.sampler.solver.readouts
    errors = []
    for name in reducer.output_names:
        if readouts[name].is_affine and snapshots.columns:
            vectors, owners = snapshots.with_tangents(name)
            data = compress(vectors, tolerance=1e-12, centre=False)
            errors.append(error_of_enriched_span(data, owners))
        elif readouts[name].is_affine:
            errors.append(error_of_span(compress(snapshots.outputs[name], tolerance=1e-11)))
    return study.comm.bcast(max(errors))


def _stalled(history: list[dict[str, Any]]) -> bool:
    """Whether solves at the worst points add nothing to the span, and so do not help the model."""
    built = [step for step in history if "error_vs_std" in step][-3:]
    if len(built) < 3 or any(step["error_of_span"] > 1e-9 for step in built[1:]):
        return False
    return built[-1]["error_vs_std"] > built[0]["error_vs_std"] / 2


def _next_count(history: list[dict[str, Any]], shortfall: float) -> int:
    """Most of the way to where the recent rate of convergence makes up the shortfall."""
    last = history[-1]
    earlier = history[max(0, len(history) - 3)]
    further = last["samples"] / 2
    if earlier["error_of_span"] > last["error_of_span"] > 0:
        fall = math.log(earlier["error_of_span"] / last["error_of_span"])
        further = math.log(max(shortfall, 1)) / fall * (last["samples"] - earlier["samples"])
    least = max(2, last["samples"] / 16)
    return last["samples"] + math.ceil(np.clip(further, least, max(least, last["samples"] / 2)))


def _record(assessment: Assessment, rounds: Rounds) -> dict[str, Any]:
    record = {"reduced": assessment.describe(), **rounds.record()}
    if not rounds.is_over:
        caution = (
            f"The run ended {rounds.shortfall}. More solves add nothing to the basis, so the "
            "precision of the solves is the limit."
        )
        record |= {"stopped_by": "precision", "warnings": [caution]}
    record["warnings"][:0] = assessment.cautions()
    return record
