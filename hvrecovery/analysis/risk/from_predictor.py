"""A probability or a quantile from a surrogate or a reduced model alone."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...approximation.approximation import Approximation
from ...approximation.mesh_error import MeshError
from ...approximation.validation import ErrorMeasure
from ...inputs.designs import Stream, design_points, generator
from ...parallel.comm import Comm
from ...surrogate.surrogate import Surrogate
from ...types import Array
from ...wording import percent
from .by_reduced_solves import by_reduced_solves, can_search
from .by_solves import SolvedMargins, left_open
from .event import OutputEvent, Question
from .finding import Finding, of_the_rarer
from .predicted import FieldMargin, predicted_margin
from .region import Integrator, Region
from .subset import Margin, last_level
from .variables import Variables

WORK = 4e8  # of one integral, in the units of a response's cost
MUCH_MESH_ERROR = 0.1  # of the standard deviation; it moves a chance of 1e-4 by half
USUAL_SOLVES = 1000  # that a method without samples is taken to be worth


def from_predictor(
    surrogate: Surrogate,
    question: Question,
    variables: Variables,
    seed: int,
    comm: Comm,
    tail: float | None,
) -> Finding:
    """The event's probability; or with a `tail`, the margin that is exceeded so often."""
    every = {each.name: each for each in surrogate.approximations}
    outputs = {name: each.without_mesh for name, each in every.items()}
    random = generator(seed, Stream.RISK, 8)
    usual = variables.points(variables.draw(1000, random))
    example = {}
    if question.is_function:
        example = {k: v.space.present(v(usual[:5]), False) for k, v in outputs.items()}
    event = question.event({name: each.space for name, each in outputs.items()}, example)
    used = {name: outputs[name] for name in event.names}
    own = {name: every[name] for name in event.names}
    if variables.is_normal and can_search(own):
        return by_reduced_solves(own, question, seed, comm, tail)
    predicted = predicted_margin(event, outputs)
    if tail is None and isinstance(event, OutputEvent) and isinstance(predicted, FieldMargin):
        event.scale_by(predicted.spreads())
    predicted.watch(usual, anew=True)
    is_flipped = tail is None and comm.bcast(bool(np.median(predicted(usual)) > 0))
    sign = -1 if is_flipped else 1

    def margin(u: Array) -> Array:
        return sign * predicted(variables.points(u))

    pilot = last_level(margin, variables, 1000, random, tail or 1e-13, goal=np.inf if tail else 0)
    predicted.watch(comm.bcast(variables.points(pilot.u)))
    is_reduced = all(each.response.solves_equations for each in used.values())
    reach = (
        np.inf
        if is_reduced
        else float(np.max(sign * predicted(_solved_points(surrogate, variables))))
    )
    share = max(
        np.hypot(each.response.extrapolation_error, each.accuracy.worst_vs_std)
        for each in used.values()
        if is_reduced or not each.response.solves_equations
    )

    def band(width: float, limit: float) -> Margin:
        beyond = share * max(0.0, limit - reach)

        def moved(u: Array) -> Array:
            margins, errors = predicted.with_error(variables.points(u))
            return sign * margins + width * np.hypot(errors, beyond)

        return moved

    most = int(np.clip(WORK / predicted.cost, 50_000, 1e6))
    integrator = Integrator(variables, seed, comm, most, 0.02)
    solved = SolvedMargins.of(predicted, own, sign)
    unknown = min(1.0, sum(each.most for each in solved.unanswered))
    limit = 0.0
    if tail:
        limit = estimate = integrator.level_at(margin, tail)
        low = integrator.level_at(band(-2, limit), min(0.9, tail * 1.05 + unknown))
        high = np.inf
        if unknown < tail / 2:
            high = integrator.level_at(band(2, limit), tail / 1.05 - unknown)
        if variables.is_normal and not unknown:
            estimate, low, high = solved.quantile(tail, estimate, low, high)
        interval = min(low, estimate), max(high, estimate)
        is_resolved = True
    else:
        region = integrator.region(margin)
        estimate, (low, high) = region.probability, _ends(region, integrator, band)
        if variables.is_normal:
            estimate, low, high = solved.probability(estimate, low, high)
        failing = region.u[:0]
        if estimate and len(region.u) and solved.unanswered:
            failing = region.u[random.choice(len(region.u), 1000, p=region.weights)]
        for attempts in solved.unanswered:
            arguments = usual, variables.points(failing), estimate
            inside, outside = left_open(
                attempts, lambda y: sign * predicted(y) > 0, *arguments, counts=variables.is_normal
            )
            low, high = max(low - inside, 0.0), high + outside
        is_resolved = bool(estimate)
        estimate, interval = of_the_rarer(estimate, low, high, is_flipped=is_flipped)
    cautions = _cautions(
        every,
        used,
        is_beyond=reach < limit and not solved.is_met,
        is_open=bool(solved.unanswered),
        is_resolved=is_resolved,
        is_flipped=is_flipped,
        is_posterior=not variables.is_normal,
    )

    if (
        isinstance(event, OutputEvent)
        and event.has_masked
        and own[event.name].accuracy.diagnostics.masks_gaps
    ):
        interval = interval[0], np.inf if tail else 1.0
        cautions.append(
            f"Values of {event.name} that only some runs had are masked, so the estimate is of the "
            "others alone, and has no upper end. Keep them out of the region, or fit them."
        )

    def unflipped(u: Array) -> Array:
        return predicted(variables.points(u))

    info = {"beyond_solves": bool(reach < limit and not solved.is_met)}
    return Finding(
        estimate, interval, event, integrator, unflipped, unflipped, predicted, cautions, info
    )


def _ends(
    region: Region, integrator: Integrator, band: Callable[[float, float], Margin]
) -> tuple[float, float]:
    """Return the probabilities with the margin moved by twice its error."""
    rough = replace(integrator, log_half_width=0.1)
    low, high = region.interval
    inside = band(-2, 0)(region.u[:2000]) > 0 if len(region.u) else np.zeros(0, bool)
    sure = np.average(inside, weights=region.weights[:2000]) if len(inside) else 0.0
    if sure > 0.9:  # the error is so slight that it moves the limit as far to either side
        return low * sure, high / sure
    low = rough.region(band(-2, 0)).interval[0] if len(inside) else 0.0
    return low, max(high, rough.region(band(2, 0)).interval[1])


def _solved_points(surrogate: Surrogate, variables: Variables) -> Array:
    """The points that it was fitted to, or if its file does not tell, some like them."""
    settings = surrogate.info.get("settings", {})
    count = min(surrogate.info.get("samples") or USUAL_SOLVES, 20_000)
    if near_posterior := surrogate.info.get("samples_fitted"):
        return variables.points(variables.draw(near_posterior, generator(0, Stream.RISK, 7)))
    if solves := surrogate.accuracy.solves:
        return solves.points[solves.is_solved]
    design = "weighted" if settings.get("design") == "weighted" else "random"
    return design_points(surrogate.inputs, count, design=design, seed=settings.get("seed") or 0)


def _cautions(
    every: Mapping[str, Approximation],
    used: Mapping[str, Approximation],
    *,
    is_beyond: bool,
    is_open: bool,
    is_resolved: bool,
    is_flipped: bool,
    is_posterior: bool,
) -> list[str]:
    cautions = []
    remedy = "Give the model itself, so that real solves go there."
    if is_posterior:
        remedy = "A calibration with more samples may narrow it."
    if is_open:
        cautions.append(
            "Some solves behind the surrogate failed, or lack a value that could decide the event. "
            "The estimate takes the surrogate's word there, and the interval counts them both ways."
        )
    if not is_resolved:
        cautions.append(
            f"The surrogate {'always' if is_flipped else 'never'} meets the event, so the interval "
            f"is only a bound, and rests on how the surrogate extrapolates. {remedy}"
        )
    elif is_beyond:
        cautions.append(
            "The limit lies beyond all solves that the surrogate was fitted to. It extrapolates "
            f"there, so the interval is wide, and is itself a guess. {remedy}"
        )
    for name, output in used.items():
        if not output.accuracy.measures:
            cautions.append(
                f"The surrogate of {name} has no error estimate, so the interval leaves its error "
                "out. --test-samples gives it one."
            )
        if mesh := every[name].accuracy.mesh:
            cautions += _mesh_cautions(name, mesh, output.accuracy.validation)
        if output is not every[name]:
            cautions.append(
                f"The reduced model of {name} needs its mesh for each value, so its polynomial, "
                f"which is less accurate, stood in for it. {remedy}"
            )
    return cautions


def _mesh_cautions(name: str, mesh: MeshError, fit: ErrorMeasure | None) -> list[str]:
    if not mesh.converges:
        return [each.text for each in mesh.cautions()]
    errors = {"mesh": (mesh.relative, "a finer mesh")}
    errors |= {"time step": (mesh.step.relative, "a shorter step")} if mesh.step else {}
    return [
        f"The interval is for this {what}, whose own error is {percent(min(error, 1))} of {name}. "
        f"Move the limit by that much to see what it may change, or use {remedy}."
        for what, (error, remedy) in errors.items()
        if fit and error * fit.size > MUCH_MESH_ERROR * fit.fluctuation
    ]
