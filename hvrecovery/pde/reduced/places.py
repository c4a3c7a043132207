"""A form's factors at many places of the mesh: the candidates for empirical interpolation."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake.assemble import get_assembler

from ...approximation.reduced.factors import Expansion, Factors
from ...inputs.designs import Stream, generator, random_points
from ...parallel.comm import allstack, allsum
from ...stack.firedrake_internals import boundary_value
from ...types import Array, Indices
from ..dependence import as_expression, components_used, expanded
from ..statement import Statement
from .formulas import Formulas

PLACES = 1200  # of one region, for all its factors together
LEAST_PLACES = 200
MOST_POINTS = 6  # in each cell or facet of a coarse mesh


def factors_of_form(
    problem: Statement, form: ufl.Form, *, at_zero: bool = False, places: int = PLACES
) -> Expansion:
    """Return the factors of a form; or `at_zero`, of what is left where the solution is zero."""
    form = expanded(form)
    if at_zero:
        form = ufl.replace(form, {problem.u: ufl.zero(*problem.u.ufl_shape)})
    if problem.degree_of(form) <= 1:
        return _inputs_in(problem, [form])
    regions: dict[tuple[str, Any], list[Any]] = {}
    for integral in form.integrals():
        region = integral.integral_type(), integral.subdomain_id()
        regions.setdefault(region, []).append(integral.integrand())
    return _expansion(problem, regions, places)


def factors_of_boundary(problem: Statement) -> Expansion:
    """Return the factors of the Dirichlet values."""
    values = [_as_moved(problem, boundary_value(bc)) for bc in problem.bcs]
    if all(problem.degree_of(value) <= 1 for value in values):
        return _inputs_in(problem, values)
    regions: dict[tuple[str, Any], list[Any]] = {}
    sides = "exterior_facet_vert" if problem.mesh.extruded else "exterior_facet"
    for bc, value in zip(problem.bcs, values, strict=True):
        for marker in np.ravel(np.array(bc.sub_domain, dtype=object)).tolist():
            region = sides, "everywhere" if marker == "on_boundary" else marker
            if marker in ("top", "bottom"):
                region = f"exterior_facet_{marker}", "everywhere"
            regions.setdefault(region, []).append(value)
    return _expansion(problem, regions, PLACES)


def factors_of_fields(problem: Statement, fields: Sequence[Any]) -> Expansion:
    """Return the factors of some expressions on the cells."""
    values = [_as_moved(problem, field) for field in fields]
    if all(problem.degree_of(value) <= 1 for value in values):
        return _inputs_in(problem, values)
    return _expansion(problem, {("cell", "everywhere"): values}, PLACES)


def _as_moved(problem: Statement, value: Any) -> Any:
    """Return a value with the inputs in its coordinates, if those are uncertain."""
    if not problem.motion:
        return as_expression(value)
    moved = {fd.SpatialCoordinate(problem.mesh): problem.motion.places}
    return ufl.replace(as_expression(value), moved)


def numbered_inputs(problem: Statement) -> dict[Any, int]:
    """Return the number of each scalar parameter."""
    return {
        constant[component] if constant.ufl_shape else constant: int(j)
        for name, constant in problem.parameters.constants.items()
        for component, j in enumerate(np.atleast_1d(problem.inputs.declared[name]))
    }


def _inputs_in(problem: Statement, expressions: list[Any]) -> Expansion:
    """The factors of something affine."""
    used = sorted(
        int(np.atleast_1d(problem.inputs.declared[name])[component])
        for name, constant in problem.parameters.constants.items()
        for component in components_used(expressions, constant)
    )
    chosen = np.column_stack([np.arange(len(used)), np.zeros(len(used), dtype=int)])
    leaves = np.zeros((0, len(problem.inputs) + 1, 1))
    return Expansion([Factors([("input", j) for j in used], leaves, chosen)] if used else [])


def _expansion(
    problem: Statement, regions: dict[tuple[str, Any], list[Any]], most_places: int
) -> Expansion:
    parts = []
    for (kind, marker), integrands in regions.items():
        formulas = Formulas(numbered_inputs(problem), [problem.u])
        for integrand in integrands:
            formulas.add(integrand)
        varies = formulas.varies_in_space()
        leaves = np.zeros((0, len(problem.inputs) + 1, 1))
        if formulas.leaves:
            measure = ufl.Measure(kind, domain=problem.mesh, subdomain_id=marker)
            varying = sum(varies[step] for step in formulas.factors)
            count = max(LEAST_PLACES, most_places // max(1, varying))
            leaves = _LeafValues(problem, formulas.leaves, measure).affine_parts(count)
        places = leaves.shape[2]
        chosen = [
            (step, place)
            for step in sorted(formulas.factors)
            for place in range(places if varies[step] else min(places, 1))
        ]
        if chosen:
            parts.append(Factors(formulas.steps, leaves, np.array(chosen)))
    return Expansion(parts)


class _OnePoint(QuadratureRule):
    @property
    def ufl_signature(self) -> str:
        return repr(self)


class _LeafValues:
    """Leaves at a few points of each cell or facet of a region.

    Integrating against piecewise constants with a rule of one point gives the values there, on
    facets and in marked regions too. A cell with several facets in the region would give their
    mean. The variance of the position tells those cells, and they are left out.
    """

    def __init__(self, problem: Statement, leaves: Sequence[Any], measure: ufl.Measure) -> None:
        self._problem = problem
        mesh = problem.mesh
        self._comm = mesh.comm
        cells = fd.FunctionSpace(mesh, "DG", 0).dim()
        dimension = mesh.topological_dimension
        entities = cells
        if measure.integral_type() != "cell":
            dimension -= 1
            entities = cells ** (dimension / mesh.topological_dimension)
        count = int(np.clip(np.ceil(4 * PLACES / entities), 1, MOST_POINTS)) if dimension else 1
        random = generator(0, Stream.STATISTICS)
        position = fd.dot(
            fd.SpatialCoordinate(mesh),
            fd.as_vector(random.random(3)[: mesh.geometric_dimension].tolist()),
        )
        space = fd.TensorFunctionSpace(mesh, "DG", 0, shape=(count, len(leaves) + 3))
        test = fd.TestFunction(space)
        if measure.integral_type().startswith("interior"):
            test, position = test("+"), position("+")
        values = fd.as_vector([1, position, position**2, *leaves])
        integrals = []
        for number, point in enumerate(random.dirichlet(np.ones(dimension + 1), count)):
            rule = _OnePoint(PointSet(point[None, 1:]), [1.0])
            integrals.append(fd.inner(values, test[number, :]) * measure(scheme=rule))
        self._assembler = get_assembler(sum(integrals[1:], integrals[0]))
        self._result = fd.Cofunction(space.dual())
        self._width = len(leaves) + 3

    def _at(self, point: Array) -> Array:
        """A row for each of this rank's places: its weight, and the weighted values."""
        self._problem.parameters.assign(point)
        return self._assembler.assemble(tensor=self._result).dat.data_ro.reshape(-1, self._width)

    def affine_parts(self, count: int) -> Array:
        """The leaves' constants and slopes, at about `count` places that differ the most."""
        inputs = self._problem.inputs
        places, order = self._places(count)
        centre, step = inputs.centre_and_step()
        rows = [self._at(point)[places] for point in [centre, *(centre + np.diag(step))]]
        values = allstack(self._comm, np.stack(rows, axis=1))
        values = (values[:, :, 3:] / values[:, :, :1]).transpose(2, 1, 0)
        slopes = (values[:, 1:] - values[:, :1]) / ((centre + step) - centre)[:, None]
        leaves = np.concatenate([values[:, :1] - (centre @ slopes)[:, None], slopes], axis=1)
        return np.ascontiguousarray(leaves[:, :, order])

    def _places(self, count: int) -> tuple[Indices, Indices]:
        """This rank's places, and an order of all ranks' that depends on no partition.

        One mixture of the leaves at a random point tells places apart.
        """
        rows = self._at(random_points(self._problem.inputs, 1, stream=Stream.STATISTICS)[0])
        usable = np.flatnonzero((rows[:, 0] > 0) & np.isfinite(rows).all(axis=1))
        values = rows[usable, 1:] / rows[usable, :1]
        single = np.isclose(values[:, 1], values[:, 0] ** 2, rtol=1e-12, atol=0)
        if allsum(self._comm, single.sum()):
            usable, values = usable[single], values[single]
        sizes = allsum(self._comm, np.abs(values[:, 2:]).sum(axis=0))
        sizes = np.where(sizes > 0, sizes / max(1, self._comm.allreduce(len(values))), 1)
        mixture = (1 + generator(0, Stream.STATISTICS).random(len(sizes))) / sizes
        marks = allstack(self._comm, (values[:, 2:] @ mixture)[:, None])[:, 0]
        chosen = np.sort(_spread_over(np.round(marks, 10), count))
        start = sum(self._comm.allgather(len(usable))[: self._comm.rank])
        mine = chosen[(start <= chosen) & (chosen < start + len(usable))]
        return usable[mine - start], np.argsort(marks[chosen])


def _spread_over(marks: Array, count: int) -> Indices:
    """Where some distinct marks are: evenly by rank, and by value, which finds the rare ones."""
    distinct, first = np.unique(marks, return_index=True)
    if len(distinct) <= count:
        return first
    by_rank = np.linspace(0, len(distinct) - 1, 2 * count // 3).astype(int)
    by_value = np.searchsorted(distinct, np.linspace(distinct[0], distinct[-1], count // 3)[:-1])
    return first[np.union1d(by_rank, by_value)]
