"""Stochastic collocation on Smolyak grids."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..approximation.approximation import Approximation
from ..approximation.polynomial import Polynomial
from ..checks import check_choice, check_count, check_positive
from ..errors import InputError
from ..fitting.settings import MOST_SAMPLES
from ..hilbert.compression import compress_output
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.designs import Stream
from ..keywords import checks_keywords
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis
from ..polynomials.index_sets import MOST_TERMS, Index, total_degree, total_degree_size
from ..polynomials.rules import RULES, gauss
from ..polynomials.sparse_grid import SparseGrid, differences, grid_size
from ..sampling.interface import ModelLike
from ..surrogate.surrogate import Surrogate, surrogates_of
from .refinement import GridRefinement, checks_within
from .rounds import budget_ended
from .run_options import RunKeywords, RunOptions
from .study import Study, WeightedSolves, studying

NEEDS_LINEAR = "the level-zero preconditioner needs a plain linear Problem; drop it."
REMEDY = "Lower --level, or use --adaptive or --method hv, which need far fewer solves."


@checks_keywords
def collocate(
    problem: ModelLike,
    *,
    level: int | None = None,
    rule: str | None = None,
    anisotropy: ArrayLike | None = None,
    adaptive: bool = False,
    samples: int | None = None,
    tolerance: float | None = None,
    level_zero: float | None = None,
    **options: Unpack[RunKeywords],
) -> Surrogate:
    """Interpolate a model's solution on a sparse grid.

    A point that several tensor grids share is solved once. All ranks call this together.

    Parameters
    ----------
    problem : callable or Model
        `problem(comm)` returns a `Problem` whose mesh is on `comm`, or a `Model`. A `Model` that
        needs no communicator may be given itself.
    level : int, optional
        The grid has the levels l with Σ aⱼ lⱼ ≤ `level`, counted from 0. The default is 2, or 1 as
        the start of an adaptive grid.
    rule : str, optional
        "clenshaw-curtis", "leja" or "gauss". The default is the first for a fixed grid of bounded
        inputs, and otherwise "leja".
    anisotropy : array_like, optional
        The aⱼ, all 1 by default.
    adaptive : bool
        Grow the grid where it changes the surrogate most. A tenth of the solves, from 10 to 40, are
        then at random points off the grid, and measure its error.
    samples : int, optional
        The budget of an adaptive run, 500 solves by default.
    tolerance : float, optional
        End an adaptive run once its error is below this share of the standard deviation.
    level_zero : float, optional
        Solve a linear problem by a Krylov method to this relative tolerance, preconditioned by the
        matrix at the level-0 point (5.28). `info["collocation"]` then has the cost (5.30). Such
        solves bypass the store.
    **options
        The keywords of `RunOptions`.

    Returns
    -------
    Surrogate
        Of the first output; index it by name for the others.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    SolveError
        If any solve on the grid fails.
    """
    level = (1 if adaptive else 2) if level is None else level
    check_count("level", level, 0, 1000)
    if rule is not None:
        check_choice("the rule", rule, RULES)
    if not adaptive and (samples is not None or tolerance is not None):
        raise InputError("a fixed grid takes no --samples or --tolerance; add --adaptive.")
    if adaptive:
        samples = 500 if samples is None else samples
        check_count("samples", samples, 1, MOST_SAMPLES)
    for name, value in (("tolerance", tolerance), ("level_zero", level_zero)):
        if value is not None:
            check_positive(name, value)
    with studying(problem, RunOptions(**options)) as study:
        study.inputs.require_continuous("collocation needs", "Use --method hv, rb or mc.")
        bounded = all(family.bounded for family in study.inputs.families)
        rule = rule or ("clenshaw-curtis" if bounded and not adaptive else "leja")
        with study.phase("recovery"):
            levels = _levels(study, rule, level, anisotropy)
            grid = SparseGrid(study.inputs, RULES[rule])
            operator = grid.operator(differences(levels))
            if adaptive:  # which needs the grids that cancel in the combination too
                for each_level in levels:
                    grid.add(each_level)
        if samples is not None and len(grid) > samples:
            raise InputError(
                f"level {level} alone has {len(grid):,} points; raise --samples to that."
            )
        if level_zero is not None and study.sampler.model.is_outside:
            raise InputError(NEEDS_LINEAR)
        solves = samples or len(grid)
        study.prepare(solves, kept=solves, stored=not level_zero, first_batch=grid.points())
        solver = None
        if level_zero is not None:
            centre = SparseGrid(study.inputs, RULES[rule])
            centre.add(())
            solver = study.sampler.solver.precondition_at(centre.points()[0], level_zero)
            if solver is None:
                raise InputError(NEEDS_LINEAR)
        outputs = study.solve(grid.points(), every=True).outputs
        record: dict[str, Any] = {}
        checks = None
        if samples is not None:
            if count := checks_within(samples, len(grid)):
                checks = study.solve_apart("sampling", count, Stream.CHECKS, "weighted")
            with study.clock.phase("recovery"):
                refinement = GridRefinement(study, grid, levels, outputs, checks, samples - count)
                record = refinement.run(tolerance)
                outputs = refinement.outputs
                operator = grid.operator(refinement.combination)
            record["checks"] = len(checks.points) if checks else 0
            study.attempted += count
            study.reused += checks.reused if checks else 0
        with study.phase("recovery"):
            basis = grid.basis()
            surrogates = [
                interpolant(basis, operator, *study.screens[name].usable(values), name)
                for name, values in outputs.items()
            ]
            if checks is not None:
                for each in surrogates:
                    _validate(each, checks)
        if solver is not None:
            iterations = sum(study.sampler.grid.ensemble.allgather(solver.iterations))
            record |= {"iterations": iterations, "cost": 2 * iterations}
        settings = {"level": level, "rule": rule, "adaptive": adaptive, "samples": samples}
        settings |= {"tolerance": tolerance, "level_zero": level_zero, "anisotropy": anisotropy}
        cautions = []
        if tolerance is not None and record["stopped_by"] == "budget":
            cautions.append(budget_ended(samples or 0, "before the tolerance was met"))
        elif tolerance is not None and record["stopped_by"] == "levels":
            cautions.append("The rule had no higher level to offer, and the tolerance is not met.")
        if checks is not None and len(checks.points) < count:
            cautions.append(
                f"{count - len(checks.points)} of the {count} solves that check the grid failed, "
                "so its error is measured on the others alone."
            )
        if adaptive and checks is None:
            cautions.append(
                "The budget left no solves to check the grid, so its error is unknown. "
                "Raise --samples by 10 or more."
            )
        return study.finish(
            "sc", surrogates_of(surrogates), settings, collocation=record, warnings=cautions
        )


def _validate(output: Approximation, checks: WeightedSolves) -> None:
    tally = output.measured(checks.points, checks.outputs[output.name], checks.weights)
    output.accuracy.validation = tally.error().with_margin()
    output.accuracy.nodal = np.sqrt(tally.nodal_squares())
    output.accuracy.samples = tally.moments()
    output.compare_with(checks.points, checks.outputs[output.name])


def _levels(study: Study, rule: str, level: int, anisotropy: ArrayLike | None) -> list[Index]:
    """The levels of the grid, unless it is too large."""
    inputs = study.inputs
    if anisotropy is None and (count := total_degree_size(len(inputs), level)) > MOST_TERMS:
        raise InputError(f"level {level} has at least {count:,} points. {REMEDY}")
    for law, _ in inputs.by_law():
        counts = [len(RULES[rule](law.family, k)) for k in range(level + 1)]
    levels = total_degree(len(inputs), level, anisotropy=anisotropy)
    points, entries = grid_size(levels, counts, nested=RULES[rule] is not gauss)
    each_rank = points * (600 + 16 * len(inputs)) + 50 * entries
    needed = each_rank * study.comm.size + 16 * points * study.sampler.size_hint
    require_memory(needed, study.comm, f"a grid of {points:,.0f} points", REMEDY)
    return list(levels)


def interpolant(
    basis: Basis, operator: sparse.csr_array, values: HilbertVector, space: Space, name: str
) -> Approximation:
    """Return the polynomial whose coefficients are `operator` times a grid's `values`."""
    data = compress_output(values, space, name, 1e-12)  # the operator amplifies what is cut
    coefficients = np.asarray(operator @ data.coordinates)
    return Approximation(
        name, Polynomial(basis, coefficients), data.fields.block, data.offset, space
    )
