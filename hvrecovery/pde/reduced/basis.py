"""A basis of the solves on which Galerkin's equations are stable.

Each part of a mixed solution gets vectors of its own. A part that is a multiplier, as a pressure
is, also adds vectors to the others, through which each of its own acts. Those are the supremizers
of Rozza and Veroy, "On the stability of the reduced basis method for Stokes equations in
parametrized domains". Here they are solutions of the transposed problem.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from scipy import linalg

from ...hilbert.compression import compress
from ...hilbert.span import lost_directions
from ...hilbert.vector import HilbertVector
from ...inputs.designs import Stream, generator
from ...parallel.comm import allsum
from ...parallel.layout import Layout
from ...sampling.sampler import Sampler
from ...types import Array, Indices
from ..algebra import times, values_of
from .adjoint import AdjointSolver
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
        self, sampler: Sampler, forms: Forms, unknowns: Mapping[str, Unknown], points: list[Array]
    ) -> None:
        """The operator is factorised once, at the first of the `points` where it is regular."""
        self._sampler = sampler
        self._forms = forms
        self._unknowns = unknowns
        self.adjoint = AdjointSolver(forms, points)

    def stabilised(self, spans: Mapping[str, Span]) -> dict[str, Span]:
        """The same spans, with the supremizers of those that are multipliers."""
        result = dict(spans)
        if len(spans) == 1:
            return result
        shares = {name: self._own_share(name, span) for name, span in spans.items()}
        shares = self._sampler.grid.comm.bcast(shares)
        multipliers = [name for name in spans if shares[name] < min(0.5, max(shares.values()))]
        others = [name for name in spans if name not in multipliers]
        for name in multipliers:
            for other, vectors in self._supremizers(name, spans[name].fields, others).items():
                result[other] = result[other].enriched(vectors, spans[name])
        return result

    def _own_share(self, name: str, span: Span) -> float:
        """How much of a load on this part its own diagonal block carries. For a pressure, none."""
        if not len(span.fields):
            return 1.0
        unknown = self._unknowns[name]
        source = unknown.function(span.fields.combine(np.ones((1, len(span.fields)))).gather()[0])
        vector = values_of(source)
        energy = get_assembler(fd.inner(source, source) * fd.dx).assemble()
        response = self.adjoint(source)
        for number, other in enumerate(self._unknowns):
            if other != name:
                response.subfunctions[number].zero()
        product = times(self._forms.matrix(self.adjoint.point), vector[None])[0]
        return abs(float(allsum(self._forms.comm, values_of(response) @ product))) / energy

    def _supremizers(
        self, name: str, fields: HilbertVector, others: list[str]
    ) -> dict[str, HilbertVector]:
        places = np.arange(len(fields))[Layout.even(len(fields), self._sampler.grid.ensemble).owned]
        mine = [field for k, field in enumerate(_whole(fields)) if k in places]
        rows: dict[str, list[Array]] = {other: [] for other in others}
        for field in mine:
            response = self.adjoint(self._unknowns[name].function(field))
            for other in others:
                rows[other].append(self._unknowns[other].read_from(response))
        return {k: self._sampler.to_slices(k, rows[k], places, len(fields)) for k in others}

    def projection(self, fields: Mapping[str, HilbertVector], spreads: Array) -> Projection:
        """Return the projection on those fields.

        The residual of each part counts against the spread of its values.
        """
        size = sum(map(len, fields.values()))
        tests = np.empty((size + SKETCH, len(values_of(self._forms.problem.u))))
        rows = iter(tests)
        for name, vectors in fields.items():
            for field in _whole(vectors):
                next(rows)[:] = values_of(self._unknowns[name].function(field))
        random = generator(0, Stream.STATISTICS)
        source = fd.Function(self._forms.problem.u.function_space())
        for row in rows:
            source.zero()
            for (name, vectors), spread in zip(fields.items(), spreads, strict=True):
                noise = random.standard_normal(vectors.inner.layout.total)
                source += self._unknowns[name].function(noise / spread if spread else 0 * noise)
            row[:] = values_of(self.adjoint(source))
        return Projection(self._forms, tests, size)


def _whole(fields: HilbertVector) -> Iterator[Array]:
    step = max(1, 2**22 // fields.inner.layout.total)
    for start in range(0, len(fields), step):
        yield from fields[start : start + step].gather()
