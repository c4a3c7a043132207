"""Spend a budget of real solves where they decide a probability or a quantile."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv

from ...inputs.designs import Stream, generator
from ...methods.rounds import budget_ended
from ...methods.study import Study
from ...parallel.collective_errors import errors_on_all_ranks
from ...parallel.comm import Comm, any_size
from ...types import Array
from .by_solves import left_open
from .checks import ProbabilityCorrection
from .event import Question
from .finding import Finding, of_the_rarer
from .learner import MarginModel, Trend
from .region import Integrator
from .search import FailureSearch, SearchState, uncertain
from .solves import EventSolves
from .subset import Margin
from .variables import Variables

GROWTH = 0.15  # of the solves so far, in each batch
LEAST_BATCH = 8
SMOOTH = 0.2  # of the standard deviation: a polynomial with less error is trusted from the start
MOST_VALUES = 120_000  # of the belief, in one integral


def _first_solves(
    study: Study, question: Question, budget: int, *, scaled: bool
) -> tuple[EventSolves, int]:
    """The design's first points, which other methods share, and others that reach further.

    Also returned is the number of the former. Stored solves at other points replace most of both.
    """
    dimension = len(study.inputs)
    count = min(round(0.4 * budget), max(20, 4 * dimension, min(budget // 5, 200)))
    plain = count if dimension > 40 else max(count // 2, min(count, 8))
    study.prepare(budget, kept=budget, first_batch=plain, partial=True, searches=True)
    study.planned = count
    least = max(LEAST_BATCH, 2 * dimension)
    first = study.design_points(0, plain)
    stored = study.recall(first)
    first = first[: max(least, plain - study.recalled)]
    solves = EventSolves(study, question, first, scaled=scaled)
    solves.take_stored(stored)
    if count > plain:
        draws = generator(study.seed, Stream.RISK, 9).standard_normal((count - plain, dimension))
        wide = np.clip(math.sqrt(1 + 12 / dimension) * draws, -5, 5)
        solves.recall(wide)
        solves.solve(wide[: max(least, count - study.samples)])
    return solves, len(first)


def from_model(
    study: Study,
    question: Question,
    budget: int,
    tolerance: float,
    batch: int | None,
    tail: float | None,
) -> Finding:
    """The event's probability; or with a `tail`, the margin that is exceeded so often."""
    comm = study.comm
    variables = Variables(study.inputs)
    solves, plain = _first_solves(study, question, budget, scaled=tail is None)
    is_flipped = tail is None and bool(np.median(solves.margins[:plain]) > 0)
    sign = -1 if is_flipped else 1
    search = FailureSearch(study.inputs, study.seed, tolerance, tail)
    while True:
        with study.phase("recovery"):
            predicted = solves.predicted()

            def trend(u: Array, predicted: Margin = predicted) -> Array:
                return sign * np.clip(predicted(variables.points(u)), -1e100, 1e100)

            is_smooth = all(
                each.accuracy.estimate_vs_std < SMOOTH for each in solves.outputs.values()
            )
            count = min(
                budget - study.attempted, batch or max(LEAST_BATCH, round(GROWTH * study.attempted))
            )
            if budget - study.attempted - count < LEAST_BATCH / 2:
                count = budget - study.attempted
            standing = None
            points = None
            with errors_on_all_ranks(comm):
                if comm.rank == 0:
                    standing = search.review(
                        solves.u, sign * solves.margins, trend, is_smooth=is_smooth
                    )
                if standing and count and not standing.is_done:
                    points = search.batch(solves.u, count)
            points, is_done = comm.bcast((points, standing and standing.is_done))
        if not is_done and solves.recall(solves.u[:0] if points is None else points):
            continue
        if points is None:
            break
        margins = solves.solve(points)
        with errors_on_all_ranks(comm):
            if comm.rank == 0:
                search.record_outcomes(points, sign * margins)

    with study.phase("statistics"):
        standing = _shared(standing, trend, comm)
        belief = standing.belief
        integrator = Integrator(Variables(study.inputs, extra=1), study.seed, comm, MOST_VALUES)
        unknown = _unknown_elsewhere(solves, standing, variables, study.seed)
        if tail:
            estimate, interval = _quantile(standing, integrator, tail, unknown)
        else:
            estimate, low, high = _probability(standing, integrator, sign * solves.margins, plain)
            estimate, interval = of_the_rarer(estimate, low, high + unknown, is_flipped=is_flipped)
    cautions = _cautions(
        study, solves, standing.correction, tolerance, is_done=standing.is_done, tail=tail
    )
    info = {"stopped_by": "tolerance" if standing.is_done else "budget", "beyond_solves": False}
    margin = uncertain(belief)
    return Finding(
        estimate,
        interval,
        solves.event,
        integrator,
        lambda u: sign * margin(u),
        lambda u: sign * belief(u)[0],
        predicted,
        cautions,
        info,
    )


def _shared(standing: SearchState | None, polynomial: Trend, comm: Comm) -> SearchState:
    """Rank 0's on all ranks, each of which has its own copy of the polynomial."""
    if standing and standing.belief.kind == "polynomial":
        standing = replace(standing, belief=replace(standing.belief, trend=None))
    found: SearchState = any_size(comm).bcast(standing)
    if found.belief.kind == "polynomial":
        return replace(found, belief=replace(found.belief, trend=polynomial))
    return found


def _unknown_elsewhere(
    solves: EventSolves, standing: SearchState, variables: Variables, seed: int
) -> float:
    """Return the probability of getting no answer, where the belief takes the design to be safe."""
    if (attempts := solves.attempts()) is None:
        return 0.0

    def passes(points: Array) -> np.ndarray:
        return standing.belief(variables.inputs.scores(points).clip(-9, 9))[0] > standing.limit

    usual = variables.points(variables.draw(20_000, generator(seed, Stream.RISK, 11)))
    return left_open(attempts, passes, usual, usual[:0], 0.0)[1]


def _band(belief: MarginModel, width: float) -> Margin:
    def margin(u: Array) -> Array:
        mean, spread = belief(u[:, :-1])
        return mean + width * spread

    return margin


def _factors(correction: ProbabilityCorrection, log_half_width: float) -> tuple[float, float]:
    """The ends of the interval, over the belief's own probability."""
    factor = math.exp(min(50, math.hypot(correction.log_half_width, log_half_width)))
    below, above = correction.unknown
    return max(0, correction.ratio - below) / factor, (correction.ratio + above) * factor


def _probability(
    standing: SearchState, integrator: Integrator, margins: Array, plain: int
) -> tuple[float, float, float]:
    """Return the probability with its interval.

    The first `plain` margins are at draws from the inputs' law.
    """
    belief, correction = standing.belief, standing.correction
    region = integrator.region(uncertain(belief))
    if correction and region.probability:
        low, high = _factors(correction, region.log_half_width)
        estimate = min(1.0, correction.ratio * region.probability)
        return estimate, low * region.probability, high * region.probability
    rough = replace(integrator, log_half_width=0.2)
    high = max(rough.region(each).interval[1] for each in (_band(belief, 4), uncertain(belief, 3)))
    # Only the plain draws prove anything if the search was cut short, or has found a plateau,
    # which gives no hint of where it ends. The bound is Clopper and Pearson's.
    if not standing.is_done or np.mean(margins == margins.max()) > 0.25:
        met = np.count_nonzero(margins[:plain] > 0)
        return region.probability, 0.0, max(high, float(betaincinv(met + 1, plain - met, 0.975)))
    return region.probability, 0.0, high


def _quantile(
    standing: SearchState, integrator: Integrator, tail: float, unknown: float
) -> tuple[float, tuple[float, float]]:
    belief, correction = standing.belief, standing.correction
    margin = uncertain(belief)
    is_bounded = unknown < tail / 2
    if correction is None:
        low, high = (integrator.level_at(_band(belief, width), tail) for width in (-4, 4))
        is_bounded &= standing.is_done
        return integrator.level_at(margin, tail), (low, high if is_bounded else math.inf)
    factors = (correction.ratio, *_factors(correction, integrator.log_half_width))
    tails = tail, tail, tail - unknown * is_bounded
    estimate, low, high = (
        integrator.level_at(margin, own / each) if each > own else -math.inf
        for own, each in zip(tails, factors, strict=True)
    )
    return estimate, (min(low, estimate), max(high, estimate) if is_bounded else math.inf)


def _cautions(
    study: Study,
    solves: EventSolves,
    correction: ProbabilityCorrection | None,
    tolerance: float,
    *,
    is_done: bool,
    tail: float | None,
) -> list[str]:
    cautions = []
    met = np.count_nonzero(solves.margins > 0)
    proviso = " It holds if the output goes on as smoothly as between them." if is_done else ""
    if not tail and met in (0, len(solves.margins)):
        cautions.append(
            f"The event happened in {'all' if met else 'none'} of the {len(solves.margins):,} "
            f"solves, though they sought the opposite. So the interval is only a bound.{proviso}"
        )
    if not is_done:
        state = "before any solve had checked the estimate"
        if correction:
            state = "before the search for further regions of failure had settled"
        if correction and correction.log_half_width > math.log1p(tolerance):
            known = math.expm1(min(correction.log_half_width, 50))
            amount = f"{known:.0%}" if known < 1 else f"a factor of {1 + known:,.0f}"
            state = f"with the probability known to {amount}, and not to {tolerance:.0%}"
        cautions.append(budget_ended(study.attempted, state))
    if lacking := study.samples - len(solves.margins):
        first = f" The first: {study.failures[0].reason}." if study.failures else ""
        cautions.append(
            f"{lacking} of {study.samples} solves gave no answer. The estimate takes them to be "
            "like their neighbours. The interval counts them both ways near the limit, and "
            f"everywhere if they depend on the inputs.{first}"
        )
    return cautions
