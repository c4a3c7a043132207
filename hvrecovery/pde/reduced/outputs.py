"""Make each output's map from the reduced solution: free of the mesh, wherever that can be."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler

from ...approximation.peaks import Peak, probes
from ...approximation.reduced.maps import ExtremeMap, IntegralMap, LinearMap, OutputMap
from ...approximation.reduced.system import Solutions
from ...hilbert.compression import compress, compress_batches
from ...hilbert.vector import HilbertVector
from ...parallel.comm import allsum
from ...parallel.layout import Layout
from ...sampling.sampler import Sampler
from ...types import Array
from ..algebra import matrix_assembler, times, values_of
from ..dependence import degree
from ..fields.readouts import views_of
from ..statement import with_whole
from .expansions import Expander, Lifts
from .formulas import NoExpansion
from .places import factors_of_form
from .projection import Projection

FEW_VALUES = 500


@dataclass(frozen=True, eq=False)
class ReducedOutput:
    """The output is `offset + map(solutions) @ fields`, and the fields are orthonormal.

    Its error is known to be `least_error` or more, whatever the solves show.
    """

    map: OutputMap
    fields: HilbertVector
    offset: Array
    least_error: float = 0.0


@dataclass(frozen=True, eq=False)
class MeshOutput:
    """Reads an output from each reduced solution, which `each_of` puts on the mesh in turn.

    The members divide the points.
    """

    sampler: Sampler
    each_of: Callable[[Solutions], Iterator[None]]
    name: str

    def batches(self, solutions: Solutions) -> Iterator[HilbertVector]:
        sampler, grid = self.sampler, self.sampler.grid
        readout = sampler.solver.readouts[self.name]
        total = sampler.spaces[self.name].inner.layout.total
        step = grid.members * int(np.clip(2**22 // max(total, sampler.size_hint), 1, 64))
        for start in range(0, len(solutions.points), step):
            count = min(step, len(solutions.points) - start)
            places = np.arange(count)[Layout.even(count, grid.ensemble).owned]
            rows = [readout.read() for _ in self.each_of(solutions[start + places])]
            sampler.solver.to_nominal()
            yield sampler.to_slices(self.name, rows, places, count)

    def reduced(self, draws: Solutions, wanted: float) -> ReducedOutput:
        """Return the output, with fields that span its values at the `draws`."""
        batches = (values.block for values in self.batches(draws))
        inner = self.sampler.spaces[self.name].inner
        data = compress_batches(batches, inner, tolerance=max(wanted / 30, 1e-12), overwrite=True)
        return ReducedOutput(
            MeshOutputMap(self, data.fields, data.offset), data.fields, data.offset
        )


@dataclass(frozen=True, eq=False)
class MeshOutputMap:
    """The map of any output: its values on the mesh, projected on the `fields`."""

    output: MeshOutput
    fields: HilbertVector
    offset: Array
    needs_mesh = True

    def __call__(self, solutions: Solutions) -> Array:
        inner = self.fields.inner
        parts = [np.zeros((0, len(self.fields)))]
        for values in self.output.batches(solutions):
            block = values.block
            if values.inner.layout.comm.size != inner.layout.comm.size:  # as after a plain load
                block = values.gather()[:, inner.layout.owned]
            parts.append(inner.gram(block - self.offset, self.fields.block))
        return np.vstack(parts)


class OutputReducer:
    """`samples` are reduced solutions that show the sizes of their coordinates."""

    def __init__(
        self,
        sampler: Sampler,
        projection: Projection,
        expander: Expander,
        lifts: Lifts | None,
        samples: Solutions,
    ) -> None:
        self._sampler = sampler
        self._projection = projection
        self._forms = projection.forms
        self._expander = expander
        self._lifts = lifts
        self._samples = samples

    def without_mesh(self, name: str, wanted: float) -> ReducedOutput | None:
        """None for an output that must be read on the mesh."""
        if self._lifts is None:
            return None
        if self._sampler.solver.readouts[name].is_affine:
            return self._linear(name, self._lifts)
        solver = self._sampler.solver
        if name in solver.peaks and solver.readouts[solver.peaks[name][0]].is_affine:
            return self._extreme(name, self._lifts)
        value = self._forms.problem.outputs[name].value
        if isinstance(value, ufl.Form):
            with suppress(NoExpansion):
                return self._integral(name, value, self._lifts, wanted)
        return None

    def _linear(self, name: str, lifts: Lifts) -> ReducedOutput:
        size = self._projection.size
        z = np.hstack([self._samples.coordinates, lifts.weights(self._samples.points)])
        mean, spread = z.mean(axis=0), z.std(axis=0)
        # What has not varied among the samples may still do so, except the first lift's weight.
        is_still = (spread <= 1e-9 * np.abs(mean)) & (np.arange(len(mean)) != size)
        spread[is_still] = np.where(mean, np.abs(mean), 1)[is_still]
        usual = mean[:size] @ self._projection.basis + mean[size:] @ lifts.vectors
        vectors = [*self._projection.basis, *lifts.vectors]
        squares = allsum(self._forms.comm, [vector @ vector for vector in (usual, *vectors)])
        # Steps as large as the solution lose no digits to a constant in the output.
        steps = np.sqrt(squares[0] + np.sum(spread**2 * squares[1:]))
        steps = (steps or 1) / np.sqrt(np.where(squares[1:] > 0, squares[1:], 1))

        places = np.arange(len(vectors) + 1)
        places = places[Layout.even(len(places), self._sampler.grid.ensemble).owned]
        constant = self._read(name, 0 * usual)
        rows = [
            (self._read(name, steps[k] * vectors[k]) - constant) * (spread[k] / steps[k])
            if k < len(vectors)
            else self._read(name, usual)
            for k in places
        ]
        values = self._sampler.to_slices(name, rows, places, len(vectors) + 1)
        data = compress(values[:-1], tolerance=1e-13, centre=False)
        matrix = data.coordinates / np.where(spread > 0, spread, 1)[:, None]
        matrix[size] -= mean @ matrix  # the row of the first lift, whose weight is always 1
        return ReducedOutput(LinearMap(lifts.weights, matrix), data.fields, values.block[-1].copy())

    def _extreme(self, name: str, lifts: Lifts) -> ReducedOutput:
        """Return a peak's map, which keeps only those values of a large field that may be it."""
        of_field, sign = self._sampler.solver.peaks[name]
        field = self._linear(of_field, lifts)
        layout = field.fields.inner.layout
        whole = Peak(
            sign * layout.gather(field.fields.block), sign * layout.gather(field.offset), sign
        )
        usual = field.map(self._samples)
        places = np.arange(layout.total)
        if layout.total > FEW_VALUES:
            places = layout.comm.bcast(whole.places(probes(usual, layout.total)))
        level = layout.comm.bcast(float(whole(usual).mean()))
        extreme = ExtremeMap.of(cast(LinearMap, field.map), whole.among(places, level))
        inner = self._sampler.spaces[name].inner
        unit = np.ones((1, inner.layout.size))
        return ReducedOutput(extreme, HilbertVector(unit, inner), level * unit[0])

    def _read(self, name: str, solution: Array) -> Array:
        self._forms.set_solution(solution)
        return self._sampler.solver.readouts[name].read()

    def _integral(self, name: str, form: Any, lifts: Lifts, wanted: float) -> ReducedOutput:
        problem = self._forms.problem
        u = problem.u
        form = with_whole(form, u)
        order = degree(form, {u: 1})
        if order > 2 or any(view is not u for view in views_of(u, form)):
            raise NoExpansion("it is not quadratic in the solution")
        found = self._expander.interpolation(name, factors_of_form(problem, form), wanted / 100)
        trials = np.vstack([self._projection.basis, lifts.vectors])
        count = len(trials)
        value = get_assembler(form)
        gradient = get_assembler(fd.derivative(form, u)) if order > 0 else None
        hessian = None
        if order == 2:
            hessian = matrix_assembler(problem, fd.derivative(fd.derivative(form, u), u))

        def project(point: Array) -> Array:
            problem.parameters.assign(point)
            u.zero()
            parts = [trials @ values_of(gradient.assemble()) if gradient else np.zeros(count)]
            if hessian:
                parts.append((trials @ times(hessian(), trials).T).ravel())
            return np.r_[value.assemble(), allsum(self._forms.comm, np.concatenate(parts))]

        terms = self._expander.terms(found, project)
        constants, gradients = terms[:, 0].copy(), terms[:, 1 : count + 1].copy()
        hessians = terms[:, count + 1 :].reshape(-1, count, count)
        integral = IntegralMap(lifts.weights, found.expansion, constants, gradients, hessians)
        values = integral(self._samples)[:, 0]
        self._check_integral(name, values, wanted)
        constants[0] -= values.mean()
        inner = self._sampler.spaces[name].inner
        unit = np.ones((1, inner.layout.size))
        return ReducedOutput(integral, HilbertVector(unit, inner), values.mean() * unit[0])

    def _check_integral(self, name: str, values: Array, wanted: float) -> None:
        on_mesh = MeshOutput(self._sampler, self._projection.each_of, name)
        batches = on_mesh.batches(self._samples[:8])
        true = np.concatenate([batch.gather()[:, 0] for batch in batches])
        allowed = wanted / 3 * values.std() + 1e-11 * np.abs(true).max()
        if not self._sampler.grid.comm.bcast(np.abs(true - values[:8]).max() <= allowed):
            raise NoExpansion("its expansion misses it")
