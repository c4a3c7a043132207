"""The vectors in which reduced states have their coordinates, on the mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ....approximation.reduced.point_formulas import variables_at
from ....hilbert.compression import compress
from ....hilbert.vector import HilbertVector
from ....parallel.collective_errors import on_root
from ....parallel.layout import in_runs
from ....types import Array, Indices
from ...algebra import set_values, values_of
from ..basis import BasisMaker, whole_fields
from ..unknowns import Unknown
from .given import Given
from .spans import PartSpan
from .timeline import Timeline


@dataclass(frozen=True, eq=False)
class States:
    """State k is at the end of step `numbers[k]`, and has coordinates `now` and `before` that."""

    points: Array
    numbers: Indices
    now: Array
    before: Array

    def only(self, rows: Indices | slice) -> "States":
        return States(self.points[rows], self.numbers[rows], self.now[rows], self.before[rows])


@dataclass(frozen=True, eq=False)
class Frame:
    """This rank's values of `size` vectors that vanish where Dirichlet values are given, of the
    lifts of those values, and of the initial state's vectors.
    """

    timeline: Timeline
    given: Given
    vectors: Array
    size: int

    def transition(self, basis: Array) -> Array:
        """Return the combinations of its vectors that are the frame of a basis."""
        return linalg.block_diag(basis, np.eye(len(self.vectors) - self.size))

    def of_basis(self, basis: Array) -> "Frame":
        return replace(self, vectors=self.transition(basis) @ self.vectors, size=len(basis))

    def completed(self, points: Array, numbers: Indices, inner: Array) -> Array:
        """Return whole coordinates, from those along the first vectors after those steps."""
        given, is_start = self.given, numbers[:, None] == 0
        lifts = given.boundary.weights(np.hstack([points, self.timeline.clock[numbers]]))
        later = np.where(is_start, 0, np.hstack([inner, lifts]))
        return np.hstack([later, is_start * given.initial.weights(points)])

    def variables(self, states: States) -> Array:
        motion = self.given.motion.weights(states.points)
        return variables_at(states.points, self.timeline.clock[states.numbers], motion)

    def each_of(self, states: States) -> Iterator[None]:
        """Put the problem in each state in turn, and then its mesh back at its nominal place."""
        timeline, problem = self.timeline, self.timeline.problem
        for rows in in_runs(np.arange(len(states.points)), 32):
            some = states.only(rows)
            values = some.now @ self.vectors, some.before @ self.vectors
            for point, number, now, before in zip(some.points, some.numbers, *values, strict=True):
                timeline.set_clock(timeline.clock[number])
                problem.move_to(point)
                set_values(problem.u, now)
                set_values(timeline.previous, before)
                yield
        problem.move_to(problem.inputs.centre_and_step()[0])


@dataclass(frozen=True, eq=False)
class Bases:
    """Each fold's basis and then that of all solves, as orthonormal `rows` of coordinates along the
    parts' `fields`. Step k of solve i has the coordinates `solves[i, k]`.

    Coordinates are in `units` of their part's own error, which is `errors` times its spread.
    """

    fields: dict[str, HilbertVector]
    rows: list[Array]
    solves: Array
    units: Array
    errors: Array

    @classmethod
    def of(cls, spans: Mapping[str, PartSpan], aim: float, maker: BasisMaker) -> "Bases":
        """All ranks call this."""
        comm = next(iter(spans.values())).fields.inner.layout.comm
        own = {name: span.bases(aim) for name, span in spans.items()}
        unions = on_root(comm, lambda: {name: _union(each) for name, each in own.items()})
        fields = {name: spans[name].fields.combine(each) for name, each in unions.items()}
        supremizers = maker.supremizers(fields)

        # For each part: the coordinates of its own fields, and of each multiplier's supremizers.
        blocks: dict[str, dict[str, Array]] = {}
        for name in spans:
            more = {k: parts[name] for k, parts in supremizers.items() if name in parts}
            fields[name], blocks[name] = _with_vectors(name, fields[name], more)
        sizes = [len(each) for each in fields.values()]
        errors = np.repeat([span.error_for(aim) for span in spans.values()], sizes)
        units = errors * np.repeat([span.spread for span in spans.values()], sizes)

        def placed(source: str, rows: Array, *, is_own: bool) -> Array:
            """Return the coordinates of combinations of a part's fields, or of its supremizers."""
            rows = rows @ unions[source].T
            parts = [
                rows @ each[source]
                if source in each and (name == source) == is_own
                else np.zeros((*rows.shape[:-1], size))
                for (name, each), size in zip(blocks.items(), sizes, strict=True)
            ]
            return np.concatenate(parts, axis=-1) / units

        def basis(number: int) -> Array:
            """All parts' leading vectors come first, and the supremizers last."""
            axes = {name: each[number] for name, each in own.items()}
            rows = np.vstack([placed(name, each, is_own=True) for name, each in axes.items()])
            places = np.concatenate([np.linspace(0, 1, len(each)) for each in axes.values()])
            more = [placed(name, axes[name], is_own=False) for name in supremizers]
            left, root = np.linalg.qr(np.vstack([rows[np.argsort(places, kind="stable")], *more]).T)
            return left.T * np.where(root.diagonal() < 0, -1, 1)[:, None]

        count = len(next(iter(own.values())))
        rows = on_root(comm, lambda: list(map(basis, range(count))))
        solves = sum(placed(name, span.solves, is_own=True) for name, span in spans.items())
        return cls(fields, rows, np.asarray(solves), units, errors)

    def frame(self, timeline: Timeline, given: Given, unknowns: Mapping[str, Unknown]) -> Frame:
        rest = np.vstack([given.boundary.vectors, given.initial.vectors])
        vectors = np.empty((len(self.units) + len(rest), rest.shape[1]))
        vectors[len(self.units) :] = rest
        rows = zip(vectors, self.units, strict=False)
        for name, fields in self.fields.items():
            for field, (row, unit) in zip(whole_fields(fields), rows, strict=False):
                row[:] = unit * values_of(unknowns[name].function(field))
        return Frame(timeline, given, vectors, len(self.units))


def _union(bases: list[Array]) -> Array:
    """Return orthonormal rows that span those of all bases."""
    _, sigma, right = linalg.svd(np.vstack(bases), full_matrices=False)
    return right[sigma > 1e-10]


def _with_vectors(
    name: str, fields: HilbertVector, more: Mapping[str, HilbertVector]
) -> tuple[HilbertVector, dict[str, Array]]:
    """Return orthonormal fields that span further vectors too, and each set's coordinates."""
    if not any(map(len, more.values())):
        return fields, {name: np.eye(len(fields))}
    sets = {name: fields, **more}
    scales = [each.norm(np.inf) or 1 for each in sets.values()]
    block = np.vstack([each.block / s for each, s in zip(sets.values(), scales, strict=True)])
    data = compress(HilbertVector(block, fields.inner), tolerance=1e-12, centre=False)
    parts = np.split(data.coordinates, np.cumsum([len(each) for each in sets.values()]))
    return data.fields, {k: s * part for k, s, part in zip(sets, scales, parts, strict=False)}
