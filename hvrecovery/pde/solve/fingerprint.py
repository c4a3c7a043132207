"""What decides a `Problem`'s solution, in a few numbers that depend on no partition.

Outputs, norms, the first guess and the choice of solver are left out: they may change between runs.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c
from ufl.corealg.traversal import unique_post_traversal

from ...parallel.comm import allsum
from ...sampling.check_points import check_points, scattered
from ...stack.firedrake_internals import boundary_components, boundary_residual, boundary_value
from ...store.digests import as_json, sketch
from ...store.identity import Identity
from ...types import Array
from ..fields.elements import nodal_space, reference_nodes
from ..fields.nodes import cell_nodes
from ..statement import Statement, call_with, is_python
from .linear_solver import user_options

WAVE = np.array([1371.9, 2113.7, 897.3])  # of a weight that is unrelated in neighbouring cells
SLACK = 1e-7
TOLERANCE = re.compile(r"(snes|ksp)_([ras]tol|convergence_test)")


def fingerprint(problem: Statement) -> Identity:
    """What the inputs change outside the forms is taken at a point where no term vanishes."""
    if not problem.beyond_forms():
        return _fingerprint(problem)
    centre = problem.inputs.centre_and_step()[0]
    problem.move_to(check_points(problem.inputs)[0])
    found = _fingerprint(problem) | {"nominal": centre.tolist()}
    problem.move_to(centre)
    return found


def signature(problem: Statement) -> Identity:
    """The fingerprint, and that of the outputs."""
    found = fingerprint(problem)
    outputs = _Tree(problem, cache(_cell_weights))
    for expression in problem.output_expressions:
        outputs.add(expression)
    found |= {"outputs": outputs.describe(), "called": _called_outputs(problem)}
    return as_json(found)


def _called_outputs(problem: Statement) -> list[Any]:
    """What the Python functions among the outputs make of a made-up solution."""
    functions = [each.value for each in problem.outputs.values() if is_python(each.value)]
    if not functions:
        return []
    u = problem.u
    guess = u.copy(deepcopy=True)
    problem.move_to(check_points(problem.inputs)[0])
    with u.dat.vec_wo as values:
        values.array_w[:] = 2 + scattered(np.arange(values.getLocalSize()), 0)
    found = []
    for function in functions:
        with suppress(Exception):  # it may need a true solution
            result = call_with(function, u)
            numbers = result.dat.data_ro if isinstance(result, fd.Function) else result
            numbers = np.nan_to_num(np.ravel(np.array(numbers, float)))
            weights = scattered(np.arange(len(numbers)), 1)
            found.append(sketch(weights @ numbers, SLACK * np.abs(numbers).sum()))
    guess.dat.copy(u.dat)
    problem.move_to(problem.inputs.centre_and_step()[0])
    return found


def _fingerprint(problem: Statement) -> Identity:
    mesh = problem.mesh
    weights = cache(_cell_weights)
    cells = int(allsum(mesh.comm, len(weights(mesh))))
    points, low, extent = _centred(mesh)
    form, boundary = _Tree(problem, weights), _Tree(problem, weights)
    form.add(problem.F)
    for condition in problem.bcs:
        boundary.add_condition(condition)
    return _steps(problem, weights) | {
        "cells": cells,
        "mesh": [
            sketch(low, SLACK * extent),
            *_sums(mesh.coordinates.function_space(), points, SLACK * points, weights),
        ],
        "unknowns": [*map(_element, problem.u.subfunctions), problem.nullspace is not None],
        "form": form.describe(),
        "boundary": boundary.describe(),
        "tolerances": _tolerances(problem),
        "ufl": ufl.__version__,
    }


def _steps(problem: Statement, weights: Any) -> Identity:
    if not (steps := problem.steps):
        return {}
    initial = _Tree(problem, weights)
    for number, value in enumerate(steps.initial):
        initial.add(value, number)
    times = [f"{time:.10g}" for time in (steps.times[0], *steps.lengths)]
    return {
        "steps": {"times": _digest(times), "kept": _digest(steps.kept.tolist())},
        "initial": initial.describe(),
    }


def _element(function: Any) -> list[Any]:
    """Describe an element with the places of its stored values in a cell, which an element's
    variant moves.
    """
    space = function.function_space()
    element = space.ufl_element()
    nodes: Any = [] if element.family() == "Real" else reference_nodes(nodal_space(space))
    places = sketch(np.sort(nodes, axis=None), SLACK)
    return [str(element.family()), space.dim(), int(np.max(element.degree())), places]


def _tolerances(problem: Statement) -> str:
    """The user's options that say when a solve is accurate enough."""
    found = []
    for key, value in sorted(user_options(problem).items()):
        one_step = (key, value) == ("snes_type", "ksponly") and not problem.is_linear
        if one_step or TOLERANCE.fullmatch(key):
            with suppress(TypeError, ValueError):
                value = float(value)
            found.append(f"{key} {value}")
    return ", ".join(found) or "the defaults"


def _centred(mesh: Any) -> tuple[Array, Array, float]:
    """A mesh's points from its lowest corner, which may be far away; that corner; its extent."""
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    low = np.min(mesh.comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
    return points - low, low, max(mesh.comm.allgather((points - low).max(initial=0))) or 1.0


def _cell_weights(mesh: Any) -> Array:
    """A number from −1 to 1 for each owned cell, by its position."""
    points, _, extent = _centred(mesh)
    phases = points @ np.resize(WAVE, points.shape[1]) / extent
    return np.cos(phases[cell_nodes(mesh.coordinates.function_space())].mean(axis=1))


def _weighed(function: Any, weights: Any) -> list[Any]:
    """Sums of a function's values over the cells: plain ones, and ones that see a local change."""
    space = function.function_space()
    if space.ufl_element().family() == "Real":
        values = function.dat.data_ro
        return [sketch(values, SLACK * np.abs(values))]
    if "Quadrature" not in str(space.ufl_element().family()) and nodal_space(space) != space:
        function = fd.Function(nodal_space(space)).interpolate(function)
        space = function.function_space()
    values = function.dat.data_ro_with_halos.reshape(-1, space.block_size)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    sketches = _sums(space, values, SLACK * np.abs(values), weights)
    ends = space.comm.allgather((values.min(axis=0, initial=0), values.max(axis=0, initial=0)))
    least, most = np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))
    if (positive := (least == 0) & (most > 0)).any():  # as of clay and gravel: the least count too
        shares = np.maximum(values[:, positive] / most[positive], 1e-14)
        slack = SLACK + 1e-15 / shares * (values[:, positive] > 0)
        sketches += _sums(space, np.log(shares), slack, weights)
    return sketches


def _sums(space: Any, values: Array, slack: Array, weights: Any) -> list[Any]:
    nodes = cell_nodes(space)
    weight = weights(space.mesh())
    plain, rough = (
        sum(np.bincount(column, each, len(values)) for column in nodes.T) for each in (None, weight)
    )
    plain, rough, room = allsum(space.comm, [plain @ values, rough @ values, plain @ slack])
    room += 1e-3 * room.max()  # for a component that is nothing but rounding errors
    count = max(1, sum(space.comm.allgather(len(weight))))
    return [sketch(plain, room), sketch(rough, room / count**0.5)]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


class _Tree:
    """A hash of forms that is blind to the order of terms and to how many objects came before."""

    def __init__(self, problem: Statement, weights: Any) -> None:
        self._weights = weights
        self._pieces = list[tuple[Any, Any]]()
        self._regions: list[Any] = []
        self._numbers: set[str] = set()
        self._names = {
            id(constant): name for name, constant in problem.parameters.constants.items()
        }
        self._names |= {id(part): f"u{k}" for k, part in enumerate(problem.u.subfunctions)}
        self._names[id(problem.u)] = "u"
        if steps := problem.steps:
            changing = steps.previous, *steps.constants, *steps.previous.subfunctions
            self._names |= {id(each): f"of the step {k}" for k, each in enumerate(changing)}

    def add(self, form: Any, label: Any = ()) -> None:
        if isinstance(form, ufl.Form):
            for integral in form.integrals():
                kind, region = integral.integral_type(), integral.subdomain_id()
                degree, rule = map(
                    integral.metadata().get, ("quadrature_degree", "quadrature_rule")
                )
                rule = rule if isinstance(rule, str) else type(rule).__name__
                self._pieces.append(
                    ((label, kind, str(region), degree, rule), integral.integrand())
                )
                if region not in ("everywhere", "otherwise"):
                    self._regions.append(_measure(integral))
        elif isinstance(form, ufl.FormSum):
            for part, weight in zip(form.components(), form.weights(), strict=True):
                self.add(part, (label, self._value(float(weight))))
        elif isinstance(form, ufl.BaseForm) and not isinstance(form, c.Expr | fd.Cofunction):
            for k, part in enumerate(form.ufl_operands):
                self.add(part, (label, type(form).__name__, k))
        elif isinstance(form, c.Expr | fd.Cofunction):
            self._pieces.append((label, form))
        else:
            self.add(ufl.as_tensor(form) if np.ndim(form) else ufl.as_ufl(form), label)

    def add_condition(self, condition: Any) -> None:
        dirichlet = isinstance(condition, fd.DirichletBC)
        condition = condition if dirichlet else boundary_residual(condition)
        label = str(condition.sub_domain), str(boundary_components(condition))
        self.add(boundary_value(condition) if dirichlet else condition.f, label)
        space = condition.function_space()
        held = np.zeros((space.node_set.total_size, 1))
        held[condition.nodes] = 1
        self._regions.append(_sums(space, held, SLACK * held, self._weights))

    def describe(self) -> dict[str, Any]:
        nodes = [node for _, root in self._pieces for node in unique_post_traversal(root)]
        data = {id(n): n for n in nodes if isinstance(n, fd.Function | fd.Cofunction)}
        functions = sorted(
            (data[key] for key in data.keys() - self._names), key=lambda f: f.count()
        )
        self._names |= {id(function): f"f{k}" for k, function in enumerate(functions)}
        free = {
            i for n in nodes if isinstance(n, c.MultiIndex) for i in n if isinstance(i, c.Index)
        }
        self._indices = {i: f"i{k}" for k, i in enumerate(sorted(free, key=c.Index.count))}
        hashes: dict[Any, str] = {}
        for node in nodes:
            operands = [hashes[operand] for operand in node.ufl_operands]
            operands = sorted(operands) if isinstance(node, c.Sum | c.Product) else operands
            hashes[node] = _digest(type(node).__name__, operands or self._terminal(node))
        primal = [
            f if isinstance(f, fd.Function) else fd.Function(f.function_space().dual(), val=f.dat)
            for f in functions
        ]
        return {
            "tree": _digest(sorted(_digest(label, hashes[root]) for label, root in self._pieces)),
            "numbers": _digest(sorted(self._numbers)),
            "functions": [_weighed(p, self._weights) for f in primal for p in f.subfunctions],
            "regions": self._regions,
        }

    def _terminal(self, node: Any) -> Any:
        if id(node) in self._names:
            return self._names[id(node)]
        if isinstance(node, fd.Constant):
            return [self._value(value) for value in node.values().tolist()]
        if isinstance(node, c.ScalarValue):
            return self._value(node.value())
        if isinstance(node, c.MultiIndex):
            return [self._indices.get(index) or int(index) for index in node]
        if isinstance(node, c.Argument):
            return node.number(), node.part()
        return None

    def _value(self, number: float) -> str:
        """Write a number to ten digits, which another machine's rounding errors leave alone."""
        self._numbers.add(text := f"{number + 0.0:.10g}")
        return text


def _measure(integral: Any) -> dict[str, Any]:
    """The size and place of the marked region of an integral."""
    mesh = integral.ufl_domain()
    x = fd.SpatialCoordinate(mesh) - fd.Constant(_centred(mesh)[1])
    slope = fd.dot(x, fd.as_vector(np.resize(WAVE / WAVE.max(), len(x)).tolist()))
    weight = fd.avg(slope**2) if integral.integral_type().startswith("interior") else slope**2
    value = fd.assemble(ufl.Form([integral.reconstruct(integrand=weight, metadata={})]))
    return sketch(value, SLACK * value)
