"""Choose sensors, and say how far from optimal they can be."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...cautions import NOT_CONVERGED, warn
from ...checks import check_choice, check_count, check_positive
from ...errors import InputError
from ...keywords import checks_keywords
from ...notebook import BriefFields
from ...types import Array, Indices
from .candidates import Candidates
from .factor import Factor
from .problem import SensorProblem
from .relaxation import Relaxation, relax, similarity_order
from .rounding import Belief, best_rounding, greedy, rounded, value_of
from .sqp import sqp
from .worst_case import relax_worst_case, unwhitened

CRITERIA = {"A": "trace", "D": "log determinant", "E": "largest eigenvalue"}
SOLVERS = ("auto", "sqp", "greedy")


@dataclass(frozen=True, eq=False, repr=False)
class Placement(BriefFields):
    """The new `sensors`, whose `criterion` is at most `objective`; no design beats `lower_bound`.

    `relaxed` is the criterion of the fractional `weights`, one for each candidate, and `baseline`
    that of the `installed` sensors alone. `truncation` is the part of the gap that is owed to the
    low-rank factor. If the relaxation has not `converged` in its `iterations`, the bounds still
    hold but are wider.
    """

    criterion: str
    sensors: Indices
    installed: Indices
    objective: float
    lower_bound: float
    relaxed: float
    baseline: float
    truncation: float
    weights: Array
    iterations: int
    converged: bool

    @property
    def gap(self) -> float:
        """How far from optimal the sensors can be, at most."""
        return self.objective - self.lower_bound


@checks_keywords
def place_sensors(
    problem: SensorProblem,
    budget: int,
    *,
    criterion: str = "A",
    installed: ArrayLike = (),
    forbidden: ArrayLike = (),
    solver: str = "auto",
    tolerance: float | None = None,
) -> Placement:
    """Choose the sensors that leave the least posterior covariance.

    For A and D, the time grows almost linearly with the candidates. All ranks that share the
    problem call this together, and get the same design.

    Parameters
    ----------
    problem : SensorProblem
        As `matrix_problem` and its like make it.
    budget : int
        The number of sensors to add.
    criterion : str
        The covariance's trace (A), log determinant (D) or largest eigenvalue (E).
    installed, forbidden : array_like
        Candidates by number.
    solver : str
        "auto" solves the convex relaxation, rounds and swaps. "greedy" adds one sensor at a time,
        and takes only its bound from the relaxation. "sqp" is the method of Yu and Anitescu.
    tolerance : float, optional
        The relaxation's relative gap: 1e-8, or 1e-6 for E. "sqp" stops when a step gains less than
        it: 1e-3.

    Returns
    -------
    Placement
        The sensors, their objective, and a bound on the best possible.

    Raises
    ------
    InputError
        If the budget exceeds the free candidates, or an argument is wrong.
    """
    if not isinstance(problem, SensorProblem):
        raise InputError(
            "state the problem with matrix_problem, kernel_problem, field_problem or "
            "surrogate_problem."
        )
    factor = problem._factor
    check_choice("criterion", criterion, CRITERIA)
    check_choice("the solver", solver, SOLVERS)
    if tolerance is None:
        tolerance = 1e-3 if solver == "sqp" else 1e-6 if criterion == "E" else 1e-8
    check_positive("tolerance", tolerance)
    if solver == "sqp" and (factor.interpolation is None or criterion == "E"):
        raise InputError(
            "the solver sqp needs criterion A or D, and a kernel_problem with nodes= and the same "
            "noise at every candidate."
        )
    present, free = _sites(factor, budget, installed, forbidden)
    weights = np.zeros(len(factor))
    weights[present] = 1
    known: Belief
    if criterion == "E":
        known, everyone = unwhitened(factor, budget + len(present))
        constant = 0.0
    else:
        known, constant = factor.unmeasured(criterion)
        everyone = factor.candidates
    known = known.given(everyone.rows(weights))
    candidates = everyone.only(free)

    found, chosen = _search(factor, known, candidates, budget, criterion, solver, tolerance)
    if not found.converged:
        message = f"the relaxation stopped {found.value - found.bound:.2g} from its bound."
        warn(message, kind=NOT_CONVERGED)
    weights[free] = found.weights
    value = value_of(known, candidates, chosen)
    if criterion == "E" and budget and value >= 0.999999 * known.value:
        message = "E is not meaningful here: some direction stays unseen. Use A or D."
        warn(message)
    tails = factor.tails
    count = budget + len(present)
    worst = tails[present].sum() + np.sort(tails[free])[len(free) - budget :].sum()
    below, above = factor.truncation(criterion, float(worst), count)
    rounding = 1e-14 * (abs(constant) + abs(value)) * factor.rank**0.5 * (count > 0)
    return Placement(
        criterion,
        sensors=free[chosen],
        installed=present,
        objective=float(constant + value + above),
        lower_bound=float(constant + min(found.bound, value) - below - rounding),
        relaxed=float(constant + found.value),
        baseline=float(constant + known.value),
        truncation=below + above,
        weights=weights,
        iterations=found.iterations,
        converged=found.converged,
    )


class PlacementKeywords(TypedDict, total=False):
    """The keywords of `place_sensors`."""

    criterion: str
    installed: ArrayLike
    forbidden: ArrayLike
    solver: str
    tolerance: float | None


@checks_keywords
def budget_curve(
    problem: SensorProblem, budgets: Iterable[int], **options: Unpack[PlacementKeywords]
) -> list[Placement]:
    """Place sensors for several budgets.

    Parameters
    ----------
    problem : SensorProblem
        As for `place_sensors`.
    budgets : iterable of int
        The numbers of sensors.
    **options
        The keywords of `place_sensors`.

    Returns
    -------
    list of Placement
        One for each budget.
    """
    return [place_sensors(problem, budget, **options) for budget in budgets]


def _sites(
    factor: Factor, budget: int, installed: ArrayLike, forbidden: ArrayLike
) -> tuple[Indices, Indices]:
    """The installed candidates, and those to choose from."""
    check_count("the budget", budget, 0)
    present = factor.indices("installed", installed)
    barred = factor.indices("forbidden", forbidden)
    if (both := np.intersect1d(present, barred)).size:
        raise InputError(f"candidate {both[0]} is both installed and forbidden.")
    free = np.delete(np.arange(len(factor)), np.concatenate([present, barred]))
    if budget > len(free):
        which = " that are neither installed nor forbidden" if len(free) < len(factor) else ""
        raise InputError(f"the budget, {budget}, exceeds the {len(free)} candidates{which}.")
    return present, free


def _search(
    factor: Factor,
    known: Belief,
    candidates: Candidates,
    budget: int,
    criterion: str,
    solver: str,
    tolerance: float,
) -> tuple[Relaxation, Indices]:
    n = len(candidates)
    order: Indices = np.arange(n)
    if budget in (0, n):
        value = value_of(known, candidates, order[:budget])
        weights = np.full(n, float(budget > 0))
        return Relaxation(weights, np.zeros(n), value, value, 0, True), order[:budget]
    if solver == "sqp":
        assert factor.interpolation is not None
        coefficients, nodes = factor.interpolation()
        found = sqp(known, candidates, budget, coefficients[candidates.numbers], nodes, tolerance)
        return found, rounded(found.weights, order, budget)
    if criterion == "E":
        found = relax_worst_case(known, candidates, budget, tolerance)
        scale = found.value
    else:
        order = similarity_order(known, candidates, budget)
        found = relax(known, candidates, budget, order, tolerance)
        scale = float(-found.gradient @ found.weights)
    if solver == "greedy":
        return found, greedy(known, candidates, budget)
    hints = found.weights, found.gradient, order
    return found, best_rounding(known, candidates, *hints, budget, found.bound, tolerance * scale)
