"""From the solves of a linear problem to its reduced system and outputs, with their errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...errors import InputError
from ...hilbert.compression import BATCH
from ...hilbert.vector import HilbertVector
from ...inputs.designs import Stream, generator, random_points
from ...parallel.memory import require_memory
from ...sampling.sampler import Sampler, Snapshots
from ...surrogate.draws import draw_points
from ...surrogate.reduced.model import MeshBasis, ReducedModel
from ...surrogate.reduced.system import Solutions, System
from ...surrogate.validation import Tally
from ...types import Array
from ..statement import Statement
from .basis import SKETCH, BasisMaker, Span, left_out
from .expansions import Expander, Lifts
from .formulas import NoExpansion
from .outputs import MeshMap, MeshOutput, OutputReducer, ReducedOutput
from .projection import AssembledSystem, Forms, Projection
from .unknowns import unknowns_of

MOST_VECTORS = 4000  # a dense system of that size is slower than most full solves
SPOILT = 8
TIGHTER = 1e-3  # for the second try of an expansion that has spoilt the solutions


@dataclass(frozen=True, eq=False)
class Reduction:
    """`fallback` says why the system is assembled at every point, if it is.

    The samples' solutions are `held_out`, each from the basis that lacks it, and `reproduced`.
    The first few are also `spoilt`, by a basis that lacks one random direction.
    """

    system: System
    outputs: dict[str, ReducedOutput]
    basis: MeshBasis
    held_out: Solutions
    reproduced: Solutions
    spoilt: Solutions
    fallback: str

    def tally(self, name: str, solutions: Solutions, truth: HilbertVector, weights: Array) -> Tally:
        """The sums for an output's error at these solutions."""
        output = self.outputs[name]
        coordinates = output.map(solutions)
        tally = Tally(truth.inner)
        for start in range(0, len(truth), BATCH):
            rows = slice(start, start + BATCH)
            errors = coordinates[rows] @ output.fields.block + (output.offset - truth.block[rows])
            tally.add(truth.block[rows], errors, weights[rows])
        return tally


class Reducer:
    """Make it before anything is solved: it has the sampler read the unknowns beside the outputs.

    All ranks call each method together.
    """

    def __init__(self, sampler: Sampler) -> None:
        problem = cast(Statement, sampler.model)
        self._sampler = sampler
        self._grid = sampler.grid
        self._unknowns = unknowns_of(problem)
        self.output_names = list(problem.outputs)
        sampler.solver.add_readouts(self._unknowns)
        self._forms = Forms(problem)
        self._expander = Expander(self._forms, self._grid)

    def reduce(self, snapshots: Snapshots, wanted: float) -> Reduction:
        """The expansions are cut well below `wanted`, the error relative to the variation."""
        comm = self._grid.comm
        points = snapshots.points
        centre = self._sampler.inputs.centre_and_step()[0]
        maker = BasisMaker(self._sampler, self._forms, self._unknowns, [centre, points[0]])
        spans = {name: Span.of(*snapshots.with_tangents(name), wanted) for name in self._unknowns}
        spreads = np.array([span.spread() for span in spans.values()])
        spans = maker.stabilised(spans)
        fields = {name: span.fields for name, span in spans.items()}
        projection = self._projection(maker, fields, spreads)
        basis = MeshBasis(list(fields.values()), spreads, maker.adjoint.point)
        del maker  # with its factorisation

        lifts = None
        assembled = AssembledSystem(projection, self._grid, basis.point)
        try:
            lifts = self._expander.lifts(wanted, points[:4])
            true = [snapshots.outputs[name].gram(fields[name]) for name in fields]
            system: System = self._expanded(assembled, projection, lifts, points, true, wanted)
            fallback = ""
        except NoExpansion as reason:
            system = assembled
            fallback = str(reason)
        held_out = system.solve(points, comm, comm.bcast(left_out(spans, len(points))))
        reproduced = system.solve(points, comm)
        outputs = self._outputs(system, projection, lifts, reproduced, wanted)
        random = generator(0, Stream.STATISTICS)
        lacking = list(random.standard_normal((SPOILT, projection.size, 1)))
        spoilt = system.solve(points[:SPOILT], comm, lacking)
        return Reduction(system, outputs, basis, held_out, reproduced, spoilt, fallback)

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

    def _expanded(
        self,
        assembled: System,
        projection: Projection,
        lifts: Lifts,
        points: Array,
        true: list[Array],
        wanted: float,
    ) -> System:
        """An expansion whose solutions are those of the assembled system.

        The two are compared where it is farthest from the `true` coordinates of each part.
        """
        comm = self._grid.comm
        for cut in (wanted, TIGHTER * wanted):
            system = self._expander.system(projection, lifts, assembled.usual, cut)
            solutions = system.solve(points, comm).coordinates
            misses = _relative(solutions - np.hstack(true), true)
            worst = comm.bcast(np.argsort(misses)[-2:])
            exact = assembled.solve(points[worst], comm).coordinates
            own = _relative(solutions[worst] - exact, true)
            if comm.bcast(np.linalg.norm(own) <= max(wanted / 10, 1e-9) * len(misses) ** 0.5):
                return system
        raise NoExpansion("the expansions of its forms miss them")

    def _outputs(
        self,
        system: System,
        projection: Projection,
        lifts: Lifts | None,
        samples: Solutions,
        wanted: float,
    ) -> dict[str, ReducedOutput]:
        reducer = OutputReducer(self._sampler, projection, self._expander, lifts, samples)
        inputs = self._sampler.inputs
        draws = None
        outputs = {}
        for name in self.output_names:
            output = reducer.without_mesh(name, wanted)
            if output is None and draws is None:
                count = max(200, 3 * len(samples.points))
                points = random_points(
                    inputs, count, seed=1, stream=Stream.STATISTICS, weighted=inputs.unbounded
                )
                draws = system.solve(np.vstack([points, samples.points]), self._grid.comm)
            outputs[name] = output or reducer.on_mesh(name, cast(Solutions, draws), wanted)
        return outputs

    def attach(self, models: list[ReducedModel]) -> bool:
        """Give a saved model's outputs what they lack. Return whether it is this problem's."""
        basis = cast(MeshBasis, models[0].mesh_basis)
        sizes = [self._sampler.spaces[name].inner.layout.total for name in self._unknowns]
        inputs = self._sampler.inputs
        if sizes != [part.inner.layout.total for part in basis.parts]:
            return False
        if inputs.names != models[0].inputs.names:
            return False
        maker = BasisMaker(self._sampler, self._forms, self._unknowns, [basis.point])
        fields = dict(zip(self._unknowns, basis.parts, strict=True))
        projection = self._projection(maker, fields, basis.spreads)
        assembled = AssembledSystem(projection, self._grid, basis.point)
        checks = assembled.solve(draw_points(models[0].inputs, 4))
        agree = []
        for model in models:
            output = MeshOutput(self._sampler, projection, model.name)
            on_mesh = MeshMap(output, HilbertVector(model.fields, model.space.inner), model.offset)
            miss = np.linalg.norm(on_mesh(checks) - model.kept_draws[:4], axis=1).min()
            error = model.errors.overall
            agree.append(miss <= error.absolute + 1e-8 * error.size)
            model.attach(model.system or assembled, model.output_map or on_mesh)
        return self._grid.comm.bcast(all(agree))


def _relative(differences: Array, parts: list[Array]) -> Array:
    """The norm of each row, with each part of its columns relative to that part's variation."""
    scales = [
        np.full(part.shape[1], np.hypot(part.std(axis=0).sum(), 1e-6 * np.abs(part).max(initial=0)))
        for part in parts
    ]
    return np.linalg.norm(differences / np.maximum(np.concatenate(scales), 1e-300), axis=1)
