"""A basis of the solves on which Galerkin's equations are stable.

Each part of a mixed solution gets vectors of its own. A part that is a multiplier, as a pressure
is, also adds vectors to the others, through which each of its own acts. Those are the supremizers
of Rozza and Veroy, "On the stability of the reduced basis method for Stokes equations in
parametrized domains". Here they are solutions of the problem, or of the transposed one.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from scipy import linalg

from ...hilbert.compression import compress
from ...hilbert.inner import InnerProduct
from ...hilbert.span import lost_directions
from ...hilbert.vector import HilbertVector
from ...inputs.designs import Stream, generator
from ...parallel.comm import allsum
from ...parallel.layout import Layout, RankGrid
from ...sampling.sampler import slices_of
from ...types import Array, Indices
from ..algebra import times, values_of
from .frozen import FrozenSolver
from .projection import Forms, Projection
from .unknowns import Unknown

CUT = 1e-10  # of the solves' variation
SKETCH = 12  # test functions, which give the norm of a residual to within about 20%


@dataclass(frozen=True, eq=False)
class Span:
    """Orthonormal `fields` for one part. Sample `owners[k]` gave the vector `coordinates[k]`."""

    fields: HilbertVector
    coordinates: Array
    owners: Indices
    cut: float = np.inf  # from each vector, where that is known

    @classmethod
    def of(cls, vectors: HilbertVector, owners: Indices, wanted: float) -> "Span":
        """The first vectors are solves. What is cut lies far below the error that is `wanted`."""
        first = vectors[:1]
        variation = (vectors[: min(owners.max() + 1, 8)] - first).norm(np.inf)
        tolerance = max(CUT, 1e-4 * wanted) * min(1, variation / (first.norm() or 1))
        data = compress(vectors, tolerance=tolerance, centre=False)
        return cls(data.fields, data.coordinates, owners, data.cut)

    def enriched(self, more: HilbertVector, source: "Span") -> "Span":
        """Return the span with one more vector for each field of the `source`, which follows that
        field's fate.
        """
        norms = more.norms()
        scaled = more.combine(np.diag(1 / np.where(norms > 0, norms, 1)))
        data = compress(self.fields.joined(scaled), tolerance=CUT, centre=False)
        old, new = np.split(data.coordinates, [len(self.fields)])
        sets = self.coordinates @ old, (source.coordinates * norms) @ new
        coordinates = np.vstack([each / (np.linalg.norm(each) or 1) for each in sets])
        return Span(data.fields, coordinates, np.r_[self.owners, source.owners])

    def spread(self) -> float:
        """The root-mean-square variation of a value, or else its size, so that residuals show."""
        solves = self.coordinates[: self.owners.max() + 1]
        square = np.mean(solves**2, axis=0).sum()
        variance = np.var(solves, axis=0).sum()
        if variance <= 1e-24 * square:
            variance = square or 1
        return float(np.sqrt(variance / self.fields.inner.layout.total))


def left_out(spans: Mapping[str, Span], count: int) -> list[Array]:
    """Return the directions of the whole basis that it would lack without each sample."""
    parts = [
        lost_directions(span.coordinates, span.owners, count, span.cut) for span in spans.values()
    ]
    return [linalg.block_diag(*directions) for directions in zip(*parts, strict=True)]


class BasisMaker:
    """All ranks call each method together."""

    def __init__(
        self, grid: RankGrid, forms: Forms, unknowns: Mapping[str, Unknown], solver: FrozenSolver
    ) -> None:
        self._grid = grid
        self._forms = forms
        self._unknowns = unknowns
        self.solver = solver

    def stabilised(self, spans: Mapping[str, Span]) -> dict[str, Span]:
        """The same spans, with the supremizers of those that are multipliers."""
        result = dict(spans)
        found = self.supremizers({name: span.fields for name, span in spans.items()})
        for name, parts in found.items():
            for other, vectors in parts.items():
                result[other] = result[other].enriched(vectors, spans[name])
        return result

    def supremizers(
        self, fields: Mapping[str, HilbertVector]
    ) -> dict[str, dict[str, HilbertVector]]:
        """Return for each multiplier the other parts of one vector for each of its fields."""
        if len(fields) == 1:
            return {}
        shares = self._grid.comm.bcast({k: self._own_share(k, v) for k, v in fields.items()})
        multipliers = [name for name in fields if shares[name] < min(0.5, max(shares.values()))]
        others = {name: each.inner for name, each in fields.items() if name not in multipliers}
        return {name: self._responses(name, fields[name], others) for name in multipliers}

    def _own_share(self, name: str, fields: HilbertVector) -> float:
        """How much of a load on this part its own diagonal block carries. For a pressure, none."""
        if not len(fields):
            return 1.0
        unknown = self._unknowns[name]
        source = unknown.function(fields.combine(np.ones((1, len(fields)))).gather()[0])
        vector = values_of(source)
        energy = get_assembler(fd.inner(source, source) * fd.dx).assemble()
        response = self.solver(source)
        for number, other in enumerate(self._unknowns):
            if other != name:
                response.subfunctions[number].zero()
        product = times(self._forms.matrix(self.solver.point), vector[None])[0]
        return abs(float(allsum(self._forms.comm, values_of(response) @ product))) / energy

    def _responses(
        self, name: str, fields: HilbertVector, others: Mapping[str, InnerProduct]
    ) -> dict[str, HilbertVector]:
        mine = range(len(fields))[Layout.even(len(fields), self._grid.ensemble).owned]
        loads = {k: field for k, field in enumerate(whole_fields(fields)) if k in mine}
        unknown = self._unknowns[name]
        return self.parts_of(lambda k: self.solver(unknown.function(loads[k])), len(fields), others)

    def parts_of(
        self, function: Callable[[int], fd.Function], count: int, inners: Mapping[str, InnerProduct]
    ) -> dict[str, HilbertVector]:
        """Return those parts of `function(k)` for each k. The members divide the work."""
        places = np.arange(count)[Layout.even(count, self._grid.ensemble).owned]
        rows: dict[str, list[Array]] = {name: [] for name in inners}
        for found in map(function, places):
            for name in inners:
                rows[name].append(self._unknowns[name].read_from(found))
        return {
            name: slices_of(
                self._grid, self._unknowns[name].positions, inner, rows[name], places, count
            )
            for name, inner in inners.items()
        }

    def projection(self, fields: Mapping[str, HilbertVector], spreads: Array) -> Projection:
        """Return the projection on those fields.

        The residual of each part counts against the spread of its values.
        """
        size = sum(map(len, fields.values()))
        tests = np.empty((size + SKETCH, len(values_of(self._forms.problem.u))))
        rows = iter(tests)
        for name, vectors in fields.items():
            for field in whole_fields(vectors):
                next(rows)[:] = values_of(self._unknowns[name].function(field))
        random = generator(0, Stream.STATISTICS)
        source = fd.Function(self._forms.problem.u.function_space())
        for row in rows:
            source.zero()
            for (name, vectors), spread in zip(fields.items(), spreads, strict=True):
                noise = random.standard_normal(vectors.inner.layout.total)
                source += self._unknowns[name].function(noise / spread if spread else 0 * noise)
            row[:] = values_of(self.solver(source))
        return Projection(self._forms, tests, size)


def whole_fields(fields: HilbertVector) -> Iterator[Array]:
    step = max(1, 2**22 // fields.inner.layout.total)
    for start in range(0, len(fields), step):
        yield from fields[start : start + step].gather()
