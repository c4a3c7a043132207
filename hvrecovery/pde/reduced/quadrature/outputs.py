"""Make each output's map from a stepped system's solutions, first for one step and then in time."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from scipy import linalg

from ....approximation.draws import draw_points
from ....approximation.peaks import probes
from ....approximation.reduced.factors import Expansion
from ....approximation.reduced.maps import LinearMap, SampledMap
from ....approximation.reduced.point_formulas import PointFormulas
from ....approximation.reduced.stepped_system import SteppedSystem
from ....approximation.reduced.system import NoReducedSolution, Solutions
from ....errors import InputError
from ....hilbert.compression import compress, compress_batches
from ....hilbert.inner import InnerProduct, Weighted
from ....hilbert.vector import HilbertVector
from ....inputs.designs import Stream, generator
from ....parallel.comm import allsum, any_size
from ....parallel.layout import Layout, in_runs
from ....sampling.failures import compiling
from ....sampling.sampler import Sampler, slices_of
from ....types import Array, Indices
from ...fields.derived import ExtremeReadout
from ...fields.readouts import FieldReadout
from ...solve.series import SeriesReadout
from ...solve.stepping import TransientSolver
from ..formulas import NoExpansion
from ..outputs import MeshOutput, ReducedOutput
from .candidates import CANDIDATES, CandidatePoints, Tables, Tabulator
from .frame import Frame, States
from .in_time import StepFields, mixed_in_time
from .rule import FEW_SITES, few_points
from .sites import NodeSites, Sample, chances_of
from .training import wide_solutions

SHARE = 0.2  # of the basis's error, which an output's own approximations may each add
MOST_STATES = 2048
PEAK_SITES = 4000


@dataclass(frozen=True, eq=False)
class _Dense:
    matrix: Array

    def take(self, numbers: Indices) -> Array:
        return self.matrix[:, numbers].T

    def times(self, residual: Array) -> Array:
        return residual @ self.matrix


class StepOutputs:
    """The maps are fitted to reduced solves at usual and wide draws, and to no held-out solve.

    `wanted` is the basis's error over the variation. All ranks call each method together.
    """

    def __init__(
        self,
        sampler: Sampler,
        frame: Frame,
        tabulator: Tabulator,
        system: SteppedSystem,
        wanted: float,
    ) -> None:
        self._sampler, self._grid = sampler, sampler.grid
        self._frame, self._tabulator, self._wanted = frame, tabulator, wanted
        points = draw_points(sampler.inputs, system.usual_draws)
        self._usual = system.solve_once(points, self._grid.comm)[:1024]
        wide = wide_solutions(system, sampler.inputs, self._grid.comm)
        pairs = zip(vars(self._usual).values(), vars(wide).values(), strict=True)
        self._draws = Solutions(*map(np.concatenate, pairs))
        saved, shown = frame.timeline.saved, frame.timeline.shown
        self._rows = np.searchsorted(shown, np.column_stack([saved, np.maximum(saved - 1, 0)]))
        self._series = self._draws.coordinates.reshape(-1, len(shown), system.width)
        count = len(self._series) * len(saved)
        picks = generator(0, Stream.STATISTICS).choice(
            count, min(count, MOST_STATES), replace=False
        )
        draws, times = np.divmod(picks, len(saved))
        now, before = self._series[draws, self._rows[times].T]
        self._states = States(self._draws.points[draws], saved[times], now, before)

    def reduced(self, name: str, truth: HilbertVector) -> ReducedOutput:
        """The `truth` has the output at the solves.

        Its error is at least what half of the basis's would do to it at the draws. The solves may
        not show that, if they lie on one side of a threshold.
        """
        output = self._output(name, truth)
        draws, frame = self._usual[: 32 if output.map.needs_mesh else None], self._frame
        off = np.zeros((len(draws.points), *self._series.shape[1:]))
        noise = generator(0, Stream.STATISTICS).standard_normal((len(off), 1, frame.size))
        off[:, frame.timeline.shown > 0, : frame.size] = noise / 2 / (frame.size or 1) ** 0.5
        moved = replace(draws, coordinates=draws.coordinates + off.reshape(len(off), -1))
        change = 0.0
        with suppress(NoReducedSolution):
            change = np.linalg.norm(output.map(moved) - output.map(draws)) / len(off) ** 0.5
        return replace(output, least_error=self._grid.comm.bcast(max(change, output.least_error)))

    def _output(self, name: str, truth: HilbertVector) -> ReducedOutput:
        readout: Any = self._sampler.solver.readouts[name]
        readout = readout.step if isinstance(readout, SeriesReadout) else readout
        value, inner = self._frame.timeline.problem.outputs[name].value, truth.inner
        if isinstance(self._sampler.solver, TransientSolver):
            inner = readout.space(self._grid).inner
        with suppress(InputError), compiling(f"the reduced output {name!r}"):
            if readout.is_affine:
                return self._linear(readout, inner, truth)
            if isinstance(value, ufl.Form):
                return self._integral(readout, value, inner, truth)
            if isinstance(readout, ExtremeReadout):
                return self._sampled(*self._peak(readout, value.value, inner), truth)
            if isinstance(readout, FieldReadout):
                return self._sampled(*self._field(readout, value, inner), truth)
        on_mesh = MeshOutput(self._sampler, self._each_of, name)
        return on_mesh.reduced(self._usual[: max(200, 3 * len(truth))], self._wanted)

    def _each_of(self, solutions: Solutions) -> Iterator[None]:
        solver, frame = self._sampler.solver, self._frame
        if not isinstance(solver, TransientSolver):
            steps = np.ones(len(solutions.points), int)
            coordinates = solutions.coordinates
            yield from frame.each_of(States(solutions.points, steps, coordinates, coordinates))
            return
        rows = np.searchsorted(solver.series.steps.kept, frame.timeline.shown)
        for point, coordinates in zip(solutions.points, solutions.coordinates, strict=True):
            frame.timeline.problem.move_to(point)
            solver.series.values[rows] = coordinates.reshape(len(rows), -1) @ frame.vectors
            yield

    def _read(self, readout: Any, inner: InnerProduct, states: States) -> Iterator[HilbertVector]:
        """Yield one step's output on the mesh, for a few states at once. Members divide them."""
        grid = self._grid
        for rows in in_runs(np.arange(len(states.points)), 32 * grid.members):
            places = np.arange(len(rows))[Layout.even(len(rows), grid.ensemble).owned]
            values = [readout.read() for _ in self._frame.each_of(states.only(rows[places]))]
            yield slices_of(grid, readout.positions, inner, values, places, len(rows))

    def _linear(self, readout: Any, inner: InnerProduct, truth: HilbertVector) -> ReducedOutput:
        vectors, states = self._frame.vectors, self._states
        sizes = np.maximum(np.sqrt(np.mean(states.now**2, axis=0)), 1)
        norms = np.sqrt(allsum(self._tabulator.comm, np.vecdot(vectors, vectors)))
        # Steps as large as the solution lose no digits to a constant in the output.
        steps = (np.linalg.norm(sizes * norms) or 1) / np.where(norms > 0, norms, 1)
        moves = np.vstack([np.zeros(len(steps)), np.diag(self._grid.comm.bcast(steps))])
        moved = replace(states.only(np.zeros(len(moves), int)), now=moves)
        values = np.vstack([each.block for each in self._read(readout, inner, moved)])
        rows = (values[1:] - values[0]) * (sizes / moves.sum(axis=0))[:, None]
        data = compress(HilbertVector(rows, inner), tolerance=1e-13, centre=False)
        matrix, shown = data.coordinates / sizes[:, None], self._rows[:, 0]
        step = StepFields(data.fields, values[0])
        mixing, fields, offset = mixed_in_time(
            self._series[:, shown] @ matrix, step, truth, self._cut
        )
        whole = np.zeros((self._series.shape[1], len(vectors), mixing.shape[1]))
        whole[shown] = matrix @ mixing[:-1].reshape(len(shown), matrix.shape[1], mixing.shape[1])
        return ReducedOutput(
            LinearMap(Expansion([]), np.vstack([*whole, mixing[-1]])), fields, offset
        )

    @property
    def _cut(self) -> float:
        return SHARE * self._wanted

    def _map(self, regions: list[PointFormulas], matrix: Array, sign: float = 0) -> SampledMap:
        timeline, motion = self._frame.timeline, self._frame.given.motion.weights
        clock, none = timeline.clock[timeline.saved], np.zeros((0, 0))
        own = SampledMap(regions, motion, clock, self._rows, matrix, np.asarray(sign, float), none)
        return any_size(self._grid.comm).bcast(own)  # since members may have other sites

    def _sampled(self, own: SampledMap, step: StepFields, truth: HilbertVector) -> ReducedOutput:
        by_step = own.by_step(self._usual)
        with suppress(NoReducedSolution):
            by_step = np.concatenate([by_step, own.by_step(self._draws[len(by_step) :])])
        mixing, fields, offset = mixed_in_time(by_step, step, truth, self._cut)
        return ReducedOutput(replace(own, mixing=mixing), fields, offset)

    def _values(self, regions: list[PointFormulas], states: States) -> Array:
        """Return the first result at all sites, in a row for each state."""
        given = self._frame.variables(states), states.now, states.before
        return np.hstack([region(*given)[:, 0] for region in regions])

    def _integral(
        self, readout: Any, form: Any, inner: InnerProduct, truth: HilbertVector
    ) -> ReducedOutput:
        """An integral has a quadrature of its own, which is fitted to its true values.

        It keeps all candidates if they are few, or if fewer do worse, as where it is mostly zero.
        """
        frame, states = self._frame, self._states.only(slice(1024))
        variables, some = frame.variables(states.only(slice(3))), states.now[:8] @ frame.vectors
        candidates = CandidatePoints.of(
            self._tabulator.regions(form), frame.vectors, some, variables
        )
        true = np.vstack([each.gather() for each in self._read(readout, inner, states)])[:, 0]
        values = self._values(candidates.regions, states)
        rows = self._grid.comm.bcast(np.isfinite(true) & np.isfinite(values).all(axis=1))
        if rows.sum() < len(rows) / 2 or not candidates.weights.size:
            raise NoExpansion("it is not defined")
        deviations = np.abs(true[rows] - np.median(true[rows]))
        shares = 1 / np.maximum(deviations / (np.quantile(deviations, 0.95) or np.inf), 1)
        true, values = shares * true[rows], shares[:, None] * values[rows]
        spread = (truth - truth.combine(np.full((1, len(truth)), 1 / len(truth)))).norm()
        allowed = max(self._cut * spread / len(truth) ** 0.5, 1e-12 * np.abs(true).max())
        regions, weights = candidates.regions, candidates.weights
        error = float(np.sqrt(np.mean((values @ weights - true) ** 2)))
        if len(weights) > FEW_SITES or error > allowed:
            fewer = few_points(candidates, _Dense(values), true, len(true), allowed)
            if fewer[0] and (fewer[2] <= max(allowed, error)):
                regions, weights, error = fewer
        own = self._map(regions, weights[:, None])
        return replace(self._sampled(own, StepFields.of_number(inner), truth), least_error=error)

    def _at_nodes(self, expression: Any, sites: NodeSites, mine: Indices) -> tuple[Any, Indices]:
        """Return an expression's formulas at those sites of all ranks, and the nodes' numbers."""
        tabulator = self._tabulator
        written = tabulator.written(tabulator.on_nominal_mesh(expression))
        sample = Sample(sites, mine, tabulator.comm)
        formulas = Tables(tabulator, written, sites).formulas(sample, self._frame.vectors)
        return formulas, sample.whole(sites.numbers[mine])

    def _peak(
        self, readout: ExtremeReadout, expression: Any, inner: InnerProduct
    ) -> tuple[SampledMap, StepFields]:
        """Keep the nodes that are the peak at some draws, or at states far around those."""
        field: Any = readout.field
        sites, states = NodeSites(field), self._farther_states()
        mine = np.arange(len(sites.numbers))
        if field.shape[0] > PEAK_SITES:
            nearness = np.zeros(field.shape[0])
            some = states.only(slice(None, None, 1 + len(states.points) // 400))
            for batch in self._read(
                field, Weighted(Layout.even(len(nearness), self._grid.comm)), some
            ):
                values = readout.sign * batch.gather()
                with np.errstate(invalid="ignore"):
                    values = (values - values.min(1, keepdims=True)) / np.ptp(
                        values, 1, keepdims=True
                    )
                nearness = np.fmax(nearness, np.fmax.reduce(values, axis=0))
            best = self._grid.comm.bcast(np.argsort(-nearness, kind="stable")[:PEAK_SITES])
            mine = np.flatnonzero(np.isin(sites.numbers, best))
        formulas = self._at_nodes(expression, sites, mine)[0]
        values = np.nan_to_num(readout.sign * self._values([formulas], states), nan=-np.inf)
        kept = formulas.only(np.unique(values.argmax(axis=1)))
        return self._map([kept], np.zeros((0, 1)), readout.sign), StepFields.of_number(inner)

    def _farther_states(self) -> States:
        """Return the states, and at some of their steps others that lie far around the draws."""
        parts = [self._states]
        times = np.unique(np.linspace(0, len(self._rows) - 1, 16).astype(int))
        count, width = self._draws.points.shape[1], self._series.shape[2]
        for time in times:
            rows = np.hstack(
                [self._draws.points, *self._series[:, self._rows[time]].swapaxes(0, 1)]
            )
            far = probes(rows, 2**16 * len(times))[len(rows) :]
            points, now, before = np.split(far, [count, count + width], axis=1)
            parts.append(
                States(points, np.full(len(far), self._frame.timeline.saved[time]), now, before)
            )
        return States(*map(np.concatenate, zip(*(vars(k).values() for k in parts), strict=True)))

    def _field(
        self, readout: FieldReadout, expression: Any, inner: InnerProduct
    ) -> tuple[SampledMap, StepFields]:
        """A field follows by least squares from its values at twice as many nodes as it has modes.

        See Peherstorfer, Drmač and Gugercin, "Stability of Discrete Empirical Interpolation and
        Gappy Proper Orthogonal Decomposition with Randomized and Deterministic Sampling Points".
        """
        count = 256
        while True:
            batches = self._read(readout, inner, self._states.only(slice(count)))
            data = compress_batches(_defined(batches), inner, tolerance=self._cut / 5)
            if 3 * len(data.fields) <= count or count >= min(1024, len(self._states.points)):
                break
            count *= 2
        sites, block = NodeSites(readout), readout.elements.block_size
        modes = data.fields.gather().reshape(len(data.fields), readout.shape[0], block)
        sizes = np.einsum("knb,knb->n", modes, modes)[sites.numbers, None]
        chances = chances_of(sizes, CANDIDATES // block, self._tabulator.comm)
        formulas, nodes = self._at_nodes(expression, sites, np.flatnonzero(sites.marks < chances))
        places = _gappy_nodes(modes[:, nodes])
        formulas, nodes = any_size(self._grid.comm).bcast((formulas.only(places), nodes[places]))
        matrix = linalg.pinv(modes[:, nodes].mT.reshape(len(modes), len(nodes) * block))
        mean = inner.layout.gather(data.offset).reshape(-1, block)[nodes].T.ravel()
        offset = data.offset - mean @ matrix @ data.fields.block
        return self._map([formulas], matrix), StepFields(data.fields, offset)


def _defined(batches: Iterator[HilbertVector]) -> Iterator[Array]:
    for batch in batches:
        if not (is_defined := np.isfinite(batch.norms())).any():
            raise NoExpansion("it is not defined")
        yield batch.block[is_defined]


def _gappy_nodes(modes: Array) -> Indices:
    """Return two sets of nodes, in each of which the (k, nodes, components) modes all differ."""
    count, nodes, block = modes.shape
    flat, chosen = modes.reshape(count, nodes * block).copy(), [np.zeros(1, int)]
    for _ in range(2 * bool(count)):
        chosen.append(linalg.qr(flat, mode="r", pivoting=True)[1][:count] // block)
        flat.reshape(modes.shape)[:, chosen[-1]] = 0
    return np.unique(np.concatenate(chosen))
