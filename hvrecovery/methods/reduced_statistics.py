"""A reduced model's errors, draws and polynomials, from many reduced solves."""

import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..approximation.accuracy import Accuracy
from ..approximation.approximation import Approximation
from ..approximation.draws import draw_points
from ..approximation.reduced.response import ReducedResponse
from ..approximation.reduced.system import DRAWS, FEW_DRAWS
from ..approximation.validation import ErrorMeasure, pairs_with_solves
from ..approximation.witnesses.solves import KeptSolves
from ..fitting.emulation import (
    FIRST_FITTED,
    MOST_FITTED,
    add_error,
    emulation_points,
    is_rough,
    polynomial_of,
)
from ..fitting.weighted_points import WeightedPoints
from ..hilbert.space import Space
from ..hilbert.transforms import IDENTITY
from ..inputs.designs import Stream, random_points
from ..sampling.sampler import Snapshots
from ..types import Array
from ..wording import listed, percent
from .study import Study

if TYPE_CHECKING:
    from ..pde.reduced.reduction import Reduction

UNSEEN = 30  # times the held-out residual: the solves then say little of the error at the draws
ROUNDING = 1e-13
UNSOLVED = 2.0  # standard deviations: the error that a draw without a reduced solution counts as


@dataclass(frozen=True, eq=False)
class ReducedErrors:
    """One output's error: over all points, at this rank's nodes, and as its response tells it."""

    overall: ErrorMeasure
    nodal: Array
    per_residual: float
    floor: float


class Assessment:
    """The errors and the draws of one reduction of these snapshots.

    The first are at the design's points, and have `weights` under the law. The others were chosen
    among the draws for their residuals.

    All ranks call each method together.
    """

    def __init__(
        self,
        reduction: "Reduction",
        snapshots: Snapshots,
        weights: Array,
        study: Study,
    ) -> None:
        self._reduction = reduction
        self._pairs: dict[str, Array] = {}
        self._solves: dict[str, KeptSolves] = {}
        self._study = study
        self._comm = study.comm
        self._on_mesh = [name for name, out in reduction.outputs.items() if out.map.needs_mesh]
        chosen = len(snapshots.points) - len(weights)
        self._all = np.r_[weights / weights.sum(), np.full(chosen, 1 / DRAWS)]
        weights = np.pad(weights, (0, chosen))
        squares = reduction.held_out.residuals**2
        self._held_out_residual = float(np.sqrt(np.average(squares, weights=self._all)))
        squares = reduction.system.truncations(reduction.held_out, self._comm) ** 2
        self._sampled_truncation = float(np.sqrt(np.average(squares, weights=weights))) or 1.0
        self._errors = {
            name: self._errors_at_solves(name, snapshots, weights) for name in reduction.outputs
        }
        #: Each output's error at the held-out solves alone, as a fit would measure its own.
        self.held_out_errors = {name: each.overall.absolute for name, each in self._errors.items()}
        self._draws: dict[str, Array] = {}
        self._candidates = np.zeros((0, len(study.inputs)))  # for further solves
        self._residuals = np.zeros(0)
        self.unsolved_share = 0.0  # the share of the draws
        self._seconds = 0.0  # of one reduced solve

    def _errors_at_solves(self, name: str, snapshots: Snapshots, weights: Array) -> ReducedErrors:
        """Each solve is compared with the model that lacks it, and with the one that has it.

        The chosen solves are no sample of the law, but they too show how the error follows the
        residual.
        """
        reduction = self._reduction
        truth = snapshots.outputs[name]
        tally = reduction.tally(name, reduction.held_out, truth, weights)
        error = tally.error()
        output = reduction.outputs[name]
        arrays = output.map(reduction.held_out), output.fields.block, output.offset
        space = self._space(name)
        self._pairs[name] = pairs_with_solves(space, truth, *arrays)
        batches = (truth[rows].block - output.offset for rows in truth.batches())
        true = np.vstack([space.inner.gram(output.fields.block, each).T for each in batches])
        is_solved = np.ones(len(truth), bool)
        self._solves[name] = KeptSolves(snapshots.points, weights, true, arrays[0], is_solved)
        floor = 0.0
        if reduction.reproduced:
            floor = reduction.tally(name, reduction.reproduced, truth, weights).error().absolute
            floor = min(floor, error.absolute)
        absolute = error.absolute
        if not weights.all():
            absolute = reduction.tally(name, reduction.held_out, truth, self._all).error().absolute
        residual = self._held_out_residual
        per_residual = np.sqrt(max(absolute**2 - floor**2, 0)) / residual if residual else 0.0
        floor /= self._sampled_truncation
        return ReducedErrors(error, np.sqrt(tally.nodal_squares()), float(per_residual), floor)

    def estimate(self, draws: int | None) -> float:
        """The greatest error of an output, over its standard deviation.

        This makes the draws, and some further ones. Their residuals show what the
        solves have missed, and may raise the estimate.
        """
        system, inputs = self._reduction.system, self._study.inputs
        count = draws or system.usual_draws
        solutions = system.solve_once(draw_points(inputs, count), self._comm)
        seed = 3 + len(self._all)  # new ones each time, since solves are chosen among them
        points = random_points(inputs, count // 4, seed=seed, stream=Stream.STATISTICS)
        start = time.perf_counter()
        further = system.solve_draws(points, self._comm)
        self._seconds = (
            (time.perf_counter() - start) * system.sharers(self._comm).size / len(points)
        )
        self._candidates = np.vstack([solutions.points, points])
        self._residuals = np.r_[solutions.residuals, further.residuals]
        self.unsolved_share = float(np.isnan(self._residuals).mean())
        residual = self._comm.bcast(_greater_rms(self._residuals, count))
        some = solutions[:FEW_DRAWS], further
        truncations = [system.truncations(each, self._comm) for each in some]
        truncation = self._comm.bcast(
            _greater_rms(np.concatenate(truncations), len(truncations[0]))
        )
        for name, output in self._reduction.outputs.items():
            own = solutions[: draws or FEW_DRAWS] if output.map.needs_mesh else solutions
            self._draws[name] = output.map(own)
            errors = self._with_draws(name, residual, truncation)
            overall = errors.overall.with_unseen(UNSOLVED**2 * self.unsolved_share)
            growth = overall.absolute / (errors.overall.absolute or 1)
            self._errors[name] = replace(errors, overall=overall, nodal=errors.nodal * growth)
        return self._comm.bcast(max(each.overall.versus_std for each in self._errors.values()))

    @property
    def has_unseen_draws(self) -> bool:
        """Whether the draws' residuals are far beyond those of the held-out solves."""
        residual = np.sqrt(np.nanmean(self._residuals**2))
        return self._comm.bcast(bool(self.unsolved_share or residual > 2 * self._held_out_residual))

    def worst_points(self, count: int, tried: Array) -> Array:
        """The draws with the largest residuals, other than some that were tried."""
        known = {point.tobytes() for point in tried}
        ranked = self._candidates[
            np.argsort(-np.nan_to_num(self._residuals, nan=np.inf), kind="stable")
        ]
        fresh = [point for point in ranked if point.tobytes() not in known]
        return self._comm.bcast(np.array(fresh[:count]))

    def _with_draws(self, name: str, residual: float, truncation: float) -> ReducedErrors:
        """Return the errors that the draws show, given their root mean square residual and
        truncation.
        """
        errors = self._errors[name]
        held_out = errors.overall
        output, draws = self._reduction.outputs[name], self._draws[name]
        fluctuation = float(np.sqrt(draws.var(axis=0).sum()))
        if self._reduction.unit:
            errors = replace(errors, floor=self._reduction.unit * fluctuation)
        elif self._comm.bcast(residual > UNSEEN * self._held_out_residual):
            was_seen = held_out.absolute > 3 * errors.floor * self._sampled_truncation
            per_residual = max(self._perturbed_per_residual(name), was_seen * errors.per_residual)
            errors = replace(errors, per_residual=per_residual)
        elif not held_out.versus_std:
            return errors
        mean = output.offset + draws.mean(axis=0) @ output.fields.block
        level = float(output.fields.inner.norms(mean[None])[0])
        absolute = float(np.hypot(errors.per_residual * residual, errors.floor * truncation))
        absolute = max(absolute, held_out.versus_std * fluctuation, output.least_error)
        if self._reduction.unit and not errors.per_residual:
            errors = replace(errors, per_residual=output.least_error / (residual or 1))
        if not self._comm.bcast(absolute > ROUNDING * level):
            return errors
        fluctuation = max(fluctuation, absolute)  # what the model has missed varies too
        overall = ErrorMeasure(
            absolute, float(np.hypot(level, fluctuation)), fluctuation, held_out.doubt
        )
        if held_out.absolute:
            return replace(
                errors, overall=overall, nodal=errors.nodal * absolute / held_out.absolute
            )
        ones = np.ones_like(errors.nodal)
        even = ones * absolute / output.fields.inner.norms(ones[None])[0]
        return replace(errors, overall=overall, nodal=even)

    def _perturbed_per_residual(self, name: str) -> float:
        """An output's error for each unit of the residual, where the basis was made worse."""
        reduction = self._reduction
        perturbed, output = reduction.perturbed, reduction.outputs[name]
        assert reduction.reproduced is not None
        if (
            perturbed is None or not perturbed.residuals.any()
        ):  # every solve was zero, so any residual is the whole
            return 1.0
        misses = output.map(perturbed) - output.map(reduction.reproduced[: len(perturbed.points)])
        return float(np.linalg.norm(misses) / np.linalg.norm(perturbed.residuals))

    def _space(self, name: str) -> Space:
        """A reduced model solves for the output itself, whatever transform that asks for."""
        return replace(self._study.sampler.spaces[name], transform=IDENTITY)

    def models(self) -> list[Approximation]:
        """Return each output's model, with the polynomial that stands in for it.

        An output that needs the mesh is that polynomial itself, unless the basis can be saved.
        """
        reduction = self._reduction
        accuracies = {
            name: Accuracy(
                errors.overall,
                nodal=errors.nodal,
                solves=self._solves[name],
                held_out=self._pairs[name],
            )
            for name, errors in self._errors.items()
        }
        most = min(MOST_FITTED, *(len(draws) // 2 for draws in self._draws.values()))
        polynomials = self._polynomials(accuracies, min(FIRST_FITTED, most))
        rough = {k: each for k, each in accuracies.items() if is_rough(polynomials[k], each)}
        if rough and most > FIRST_FITTED:
            polynomials |= self._polynomials(rough, most)
        basis = reduction.basis if self._on_mesh or reduction.system.needs_mesh else None
        models = []
        for name, output in reduction.outputs.items():
            errors, stand_in = self._errors[name], polynomials[name]
            if output.map.needs_mesh and not basis:
                models.append(stand_in)
                continue
            response = ReducedResponse(
                self._study.inputs,
                reduction.system,
                output.map,
                errors.per_residual,
                errors.floor,
                basis,
            )
            parts = stand_in.fields, stand_in.offset, stand_in.space, accuracies[name]
            models.append(Approximation(name, response, *parts, stand_in, self._draws[name]))
        return models

    def _polynomials(self, accuracies: dict[str, Accuracy], count: int) -> dict[str, Approximation]:
        """Fit those outputs along their own fields, and add the reduced model's error to theirs."""
        points = emulation_points(self._study.inputs, count)
        solutions = self._reduction.system.solve_draws(points.points[points.group], self._comm)
        if solutions.have_failed.any():
            solutions = solutions[np.flatnonzero(~solutions.have_failed)]
            points = WeightedPoints(points.inputs, solutions.points, points.design)
        polynomials = {}
        for name, accuracy in accuracies.items():
            output = self._reduction.outputs[name]
            arrays = output.map(solutions), output.fields.block, output.offset
            polynomials[name] = polynomial_of(points, *arrays, self._space(name), name)
            add_error(polynomials[name], accuracy)
        return polynomials

    def describe(self) -> dict[str, Any]:
        """Return its part of the run's record."""
        reduction = self._reduction
        return {
            **reduction.system.describe(),
            "fallback": reduction.fallback or None,
            "outputs_on_mesh": self._on_mesh,
            "seconds_per_solve": self._seconds,
        }

    def cautions(self) -> list[str]:
        cautions = [self._about_assembly()] if self._reduction.fallback else []
        cautions += self.unsolved()
        if self._on_mesh and not self._reduction.basis:
            cautions.append(
                f"Only the mesh can give {listed(self._on_mesh)}, so the result for that is a "
                "polynomial fitted to reduced solves, with a greater error. Write it in UFL, or "
                "make it from the solution with `derive`."
            )
        return cautions

    def unsolved(self) -> list[str]:
        """Return a caution, if some draws have no reduced solution."""
        text = (
            f"The reduced system does not converge at {percent(self.unsolved_share)} of the draws, "
            "and gives no values there. The errors allow for that. More solves may help."
        )
        return [text] if self.unsolved_share else []

    def _about_assembly(self) -> str:
        study = self._study
        cost = f"{1e3 * self._seconds:.2g} ms"
        if fresh := study.attempted - study.reused:
            full = study.clock.seconds["sampling"] * study.sampler.grid.members / fresh
            cost += f", beside {1e3 * full:.2g} ms for a full one"
        return (
            f"The problem is no sum of fixed terms: {self._reduction.fallback}. So each "
            f"reduced solve assembles the whole matrix, and takes {cost}. The results are as "
            "accurate as stated. A saved model needs problem= to give more than its statistics "
            "and its `polynomial`."
        )


def _greater_rms(values: Array, count: int) -> float:
    """The root mean square of the first `count` values, or of the others if that is greater."""
    return max(float(np.sqrt(np.nanmean(part**2))) for part in np.split(values, [count]))
