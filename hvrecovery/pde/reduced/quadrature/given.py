"""What the inputs give directly, each as a short sum of fixed vectors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ....approximation.draws import draw_points
from ....approximation.reduced.factors import Expansion
from ....parallel.layout import RankGrid
from ....types import Array
from ...algebra import values_of
from ...statement import Statement
from ..expansions import DIRICHLET, Expander, Lifts
from ..formulas import NoExpansion
from ..places import factors_of_boundary, factors_of_fields
from ..projection import Forms
from .timeline import Timeline

ALLOWED = (1e-5, 1e-3, 0.3)  # of their variation: the first that takes few enough terms


@dataclass(frozen=True, eq=False)
class Given:
    """The `boundary` values' weights follow the inputs and the clock; the others', the inputs.

    The `motion` is from the nominal mesh.
    """

    boundary: Lifts
    initial: Lifts
    motion: Lifts

    @classmethod
    def of(cls, timeline: Timeline, forms: Forms, grid: RankGrid) -> "Given":
        """All ranks call this, with the mesh at its nominal place, where it is left."""
        problem, steps = timeline.problem, timeline.problem.steps
        count, nominal = len(problem.inputs), values_of(problem.mesh.coordinates)
        timed = timeline.with_clock_as_inputs()

        def boundary(point: Array) -> Array:
            timeline.set_clock(point[count:])
            return forms.lift(point[:count])

        def initial(point: Array) -> Array:
            problem.move_to(point)
            problem.u.zero()
            if steps:
                steps.start(problem.u)
            return values_of(problem.u)

        def motion(point: Array) -> Array:
            problem.move_to(point)
            return values_of(problem.mesh.coordinates) - nominal

        timeline.set_clock(timeline.clock[0])
        of_initial = factors_of_fields(problem, steps.initial if steps else [])
        of_motion = factors_of_fields(problem, [problem.motion.places] if problem.motion else [])
        given = cls(
            _expanded(DIRICHLET, timed, factors_of_boundary(timed), boundary, grid),
            _expanded("the initial values", problem, of_initial, initial, grid),
            _expanded("the coordinates", problem, of_motion, motion, grid),
        )
        problem.move_to(problem.inputs.centre_and_step()[0])
        return given


def _expanded(
    what: str,
    problem: Statement,
    factors: Expansion,
    values_at: Callable[[Array], Array],
    grid: RankGrid,
) -> Lifts:
    """The weights are orthonormal under the law, so that no vectors cancel."""
    expander, points = Expander(problem, grid), draw_points(problem.inputs, 2048)
    for allowed in ALLOWED[:-1]:
        with suppress(NoExpansion):
            lifts = expander.lifts(what, factors, values_at, allowed, points[:8])
            break
    else:
        lifts = expander.lifts(what, factors, values_at, ALLOWED[-1], points[:8])
    weights = lifts.weights(points)
    weights = weights[np.isfinite(weights).all(axis=1)]
    rare = np.diag(np.where(weights.any(axis=0), 1e-13 * np.abs(weights).max(axis=0), 1))
    root = np.asarray(np.linalg.qr(np.vstack([weights / len(weights) ** 0.5, rare]), mode="r"))
    root = grid.comm.bcast(root * np.sign(root.diagonal())[:, None])
    return Lifts(replace(lifts.weights, mixing=np.linalg.inv(root)), root @ lifts.vectors)
