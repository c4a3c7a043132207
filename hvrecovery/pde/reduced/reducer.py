"""From the solves of a linear problem to its reduced system and outputs, with their errors."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from ...approximation.approximation import Approximation
from ...approximation.draws import draw_points
from ...approximation.reduced.response import MeshBasis, ReducedResponse
from ...errors import InputError
from ...hilbert.compression import compress
from ...hilbert.span import error_of_enriched_span, error_of_span
from ...hilbert.vector import HilbertVector
from ...parallel.memory import require_memory
from ...sampling.sampler import Sampler, Snapshots
from ...types import Array
from ..statement import Statement
from .basis import SKETCH, BasisMaker, Span, left_out
from .expansions import Expander
from .frozen import FrozenSolver
from .outputs import MeshOutput, MeshOutputMap
from .projection import AssembledSystem, Forms, Projection
from .reduction import Reduction, ReductionMaker
from .unknowns import unknowns_of

MOST_VECTORS = 4000  # a dense system of that size is slower than most full solves


class Reducer:
    """Make it before anything is solved: it has the sampler read the unknowns beside the outputs.

    All ranks call each method together.
    """

    is_linear = True
    margin = 3.0

    def __init__(self, sampler: Sampler) -> None:
        problem = cast(Statement, sampler.model)
        self._sampler = sampler
        self._grid = sampler.grid
        self._unknowns = unknowns_of(problem)
        self._best = 0.0
        sampler.solver.add_readouts(self._unknowns)
        sampler.solver.read_fields_of_peaks(lambda field: field.is_affine)
        self._forms = Forms(problem)
        self._expander = Expander(problem, self._grid)

    def error_of_span(self, snapshots: Snapshots, weights: Array, aim: float) -> float:
        """Return the greatest among the outputs that are linear in the solution."""
        readouts, errors = self._sampler.solver.readouts, []
        for name in self._forms.problem.outputs:
            if readouts[name].is_affine and snapshots.columns:
                vectors, owners = snapshots.with_tangents(name)
                data = compress(vectors, tolerance=1e-12, centre=False)
                errors.append(error_of_enriched_span(data, owners))
            elif readouts[name].is_affine:
                errors.append(error_of_span(compress(snapshots.outputs[name], tolerance=1e-11)))
        best = self._grid.comm.bcast(max(errors))
        self._best = best if len(weights) == len(snapshots.points) else 0.0
        return best

    def needs_too_many_vectors(self) -> bool:
        return False

    def work(self, aim: float) -> float:
        """Its expansions take some hundred assemblies, and its statistics a few seconds."""
        return 30 * self._sampler.model.work() + 5e8

    def reduce(self, snapshots: Snapshots, aim: float) -> Reduction:
        """The expansions are cut well below `aim`, or the error of a design's span."""
        wanted = min(max(self._best, aim), 0.1)
        points = snapshots.points
        centre = self._sampler.inputs.centre_and_step()[0]
        maker = self._maker([centre, points[0]])
        spans = {name: Span.of(*snapshots.with_tangents(name), wanted) for name in self._unknowns}
        spreads = np.array([span.spread() for span in spans.values()])
        spans = maker.stabilised(spans)
        fields = {name: span.fields for name, span in spans.items()}
        projection = self._projection(maker, fields, spreads)
        basis = MeshBasis(list(fields.values()), spreads, maker.solver.point)
        del maker  # with its factorisation

        return ReductionMaker(
            sampler=self._sampler,
            expander=self._expander,
            projection=projection,
            basis=basis,
            snapshots=snapshots,
            true=[snapshots.outputs[name].gram(fields[name]) for name in fields],
            left_out=self._grid.comm.bcast(left_out(spans, len(points))),
            wanted=wanted,
        ).make()

    def _maker(self, points: list[Array]) -> BasisMaker:
        """The operator is factorised once, at the first of the `points` where it is regular."""
        solver = FrozenSolver(self._forms, points, transposed=True)
        return BasisMaker(self._grid, self._forms, self._unknowns, solver)

    def _projection(
        self, maker: BasisMaker, fields: Mapping[str, HilbertVector], spreads: Array
    ) -> Projection:
        count = sum(map(len, fields.values())) + SKETCH
        if count > MOST_VECTORS:
            raise InputError(
                f"a reduced basis of {count:,} vectors is beyond the limit of {MOST_VECTORS:,}. "
                "Take fewer samples, or use --method hv."
            )
        unknowns = self._forms.problem.u.function_space().dim()
        require_memory(
            8.0 * count * unknowns * self._grid.members,
            self._grid.comm,
            f"a reduced basis of {count:,} vectors on every ensemble member",
            "Raise --space-ranks, or the tolerance.",
        )
        return maker.projection(fields, spreads)

    def attach(self, models: list[Approximation]) -> bool:
        """Give a saved model's outputs what they lack. Return whether it is this problem's."""
        responses = [cast(ReducedResponse, model.response) for model in models]
        basis = cast(MeshBasis, responses[0].mesh_basis)
        sizes = [self._sampler.spaces[name].inner.layout.total for name in self._unknowns]
        inputs = self._sampler.inputs
        if sizes != [part.inner.layout.total for part in basis.parts]:
            return False
        if inputs.names != models[0].inputs.names:
            return False
        maker = self._maker([basis.point])
        fields = dict(zip(self._unknowns, basis.parts, strict=True))
        projection = self._projection(maker, fields, basis.spreads)
        assembled = AssembledSystem(projection, self._grid, basis.point)
        checks = assembled.solve(draw_points(models[0].inputs, 4))
        agree = []
        for model, response in zip(models, responses, strict=True):
            response.system = response.system or assembled
            if model.accuracy.diagnostics.derived_from:
                continue
            output = MeshOutput(self._sampler, projection.each_of, model.name)
            on_mesh = MeshOutputMap(
                output, HilbertVector(model.fields, model.space.inner), model.offset
            )
            miss = np.linalg.norm(on_mesh(checks) - model.statistics.coordinates(4), axis=1).min()
            error = model.accuracy.measures[0]
            agree.append(miss <= error.absolute + 1e-8 * error.size)
            response.output_map = response.output_map or on_mesh
        return self._grid.comm.bcast(all(agree))
