"""Stochastic collocation on Smolyak grids."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import check_choice, check_count, check_positive
from ..errors import InputError
from ..fitting.settings import MOST_SAMPLES
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.designs import Stream
from ..parallel.comm import Comm
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis
from ..polynomials.index_sets import MOST_TERMS, Index, total_degree, total_degree_size
from ..polynomials.rules import RULES, gauss
from ..polynomials.sparse_grid import SparseGrid, differences, grid_size
from ..surrogate.logarithmic import compress_output, surrogate_of
from ..surrogate.surrogate import Surrogate
from .refinement import Refinement, checks_within
from .run_options import RunOptions
from .study import Study, WeightedSolves, studying

REMEDY = "Lower --level, or use --adaptive or --method hv, which need far fewer solves."


def collocate(
    problem: Callable[[Comm], Any],
    *,
    level: int | None = None,
    rule: str | None = None,
    anisotropy: Any = None,
    adaptive: bool = False,
    samples: int | None = None,
    tolerance: float | None = None,
    level_zero: float | None = None,
    **options: Any,
) -> Surrogate:
    """Interpolate the solution on the sparse grid of the levels l with Σ aⱼ lⱼ ≤ `level`.

    `level` counts from 0, and is 2 by default; the `anisotropy` a is 1 by default. `rule` is
    "clenshaw-curtis" (the default for bounded inputs), "leja" or "gauss". A point that several
    tensor grids share is solved once.

    If `adaptive`, the grid grows from level 1, by default on Leja points, where it changes the
    surrogate most: until the next step would exceed `samples` solves (default 500), or its error
    is below `tolerance` times the standard deviation. A tenth of the solves, from 10 to 40, are at
    random points off the grid, and measure that error.

    `level_zero` is a relative tolerance. With it, a linear problem is solved by a Krylov method,
    preconditioned by the matrix at the level-0 point (5.28), and `info["collocation"]` has the
    cost (5.30). Such solves bypass the store. The `options` are those of `RunOptions`.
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
        bounded = all(family.bounded for family in study.inputs.families)
        rule = rule or ("clenshaw-curtis" if bounded and not adaptive else "leja")
        with study.phase("recovery"):
            levels = _levels(study, rule, level, anisotropy)
            grid = SparseGrid(study.inputs, RULES[rule])
            operator = grid.operator(differences(levels))
        if samples is not None and len(grid) > samples:
            raise InputError(
                f"level {level} alone has {len(grid):,} points; raise --samples to that."
            )
        study.prepare(samples or len(grid), kept=samples or len(grid), stored=not level_zero)
        solver = None
        if level_zero is not None:
            centre = SparseGrid(study.inputs, RULES[rule])
            centre.operator({(): 1})
            solver = study.sampler.model.precondition_at(centre.points()[0], level_zero)
        outputs = study.solve(grid.points(), every=True).outputs
        record: dict[str, Any] = {}
        checks = None
        if samples is not None:
            if count := checks_within(samples, len(grid)):
                checks = study.solve_apart("sampling", count, Stream.CHECKS, "weighted")
            record = Refinement(study, grid, levels, outputs, checks).run(
                samples - count, tolerance
            )
            operator = grid.operator(differences(levels))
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
            cautions.append(
                f"The budget of {samples} solves ended the run before the tolerance was met."
            )
        elif tolerance is not None and record["stopped_by"] == "levels":
            cautions.append("The rule had no higher level to offer, and the tolerance is not met.")
        if adaptive and checks is None:
            cautions.append(
                "The budget left no solves to check the grid, so its error is unknown. "
                "Raise --samples by 10 or more."
            )
        return study.finish("sc", surrogates, settings, collocation=record, warnings=cautions)


def _validate(surrogate: Surrogate, checks: WeightedSolves) -> None:
    tally = surrogate.measure(checks.points, checks.outputs[surrogate.name], checks.weights)
    surrogate.validation = tally.error().with_margin()
    surrogate.nodal_error = np.sqrt(tally.nodal_squares())
    surrogate.sample_moments = tally.moments()


def _levels(study: Study, rule: str, level: int, anisotropy: Any) -> list[Index]:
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
) -> Surrogate:
    """The surrogate whose coefficients are `operator` times the `values` at a grid's points."""
    data = compress_output(values, space, name, 1e-12)  # the operator amplifies what is cut
    coefficients = np.asarray(operator @ data.coordinates)
    return surrogate_of(basis, coefficients, data.fields.block, data.offset, space, name=name)
