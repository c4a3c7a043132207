"""A form's or an expression's formulas, at the many sites among which a few will be chosen."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from ....approximation.reduced.point_formulas import PointFormulas
from ....parallel.memory import require_memory
from ....types import Array, Indices
from ...algebra import set_values
from ...fields.readouts import views_of
from ...pull_back import NoPullBack, pulled_back
from ...statement import with_whole
from ..expansions import Lifts
from ..formulas import NoExpansion
from ..places import numbered_inputs
from .integrands import Integrands, Written
from .sites import QuadratureSites, Sample, SiteSet, chances_of
from .timeline import Timeline

CANDIDATES = 8000  # quadrature points of one region
MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


class Tabulator:
    """Makes formulas on the nominal mesh. All ranks of a member call each method together."""

    def __init__(self, timeline: Timeline, motion: Lifts) -> None:
        self._timeline = timeline
        self._problem = problem = timeline.problem
        self._motion = motion
        self.comm = problem.mesh.comm
        self._displacement = fd.Function(problem.mesh.coordinates.function_space())
        self.twin = fd.Function(problem.u.function_space())

    def written(self, expression: Any) -> Written:
        """Return the formulas of an expression that is `on_nominal_mesh`."""
        problem, timeline = self._problem, self._timeline
        clock = {each: len(problem.inputs) + k for k, each in enumerate(timeline.constants)}
        variables = numbered_inputs(problem) | clock
        integrands = Integrands(variables, problem.u, timeline.previous, self._displacement)
        return integrands.written(expression)

    def on_nominal_mesh(self, value: Any) -> Any:
        """Return a form or expression in the whole of u and of the previous step."""
        if not isinstance(value, ufl.Form | ufl.core.expr.Expr):
            raise NoExpansion("it has a term that is assembled already, and is no integral")
        for function in (self._problem.u, self._timeline.previous):
            value = with_whole(value, function)
            if any(view is not function for view in views_of(function, value)):
                raise NoExpansion("it has a component as u.sub(0) gives it; write u[0]")
        try:
            return pulled_back(value, self._displacement) if self._problem.motion else value
        except NoPullBack as error:
            raise NoExpansion(f"it cannot follow coordinates= through {error.what}") from None

    def regions(self, form: Any) -> list["FormRegion"]:
        """Return one for each region and rule of a form."""
        terms = defaultdict(list)
        for integral in expand_derivatives(self.on_nominal_mesh(form)).integrals():
            given = integral.metadata()
            rule = given.get("quadrature_degree"), given.get("quadrature_rule", "default")
            terms[integral.integral_type(), integral.subdomain_id(), *rule].append(integral)
        kinds = Counter(kind for kind, *_ in terms)
        regions = []
        for (kind, marker, degree, scheme), integrals in terms.items():
            integrand = sum(each.integrand() for each in integrals)
            try:
                written = self.written(integrand)
            except NoExpansion as reason:
                name = MEASURES.get(kind, kind) + f"({marker})" * (marker != "everywhere")
                raise NoExpansion(f"in its term over {name}, {reason}") from None
            if degree is None:
                degree = estimate_total_polynomial_degree(ufl.Form(integrals))
            measure = ufl.Measure(kind, domain=self._problem.mesh, subdomain_id=marker)
            count = int(CANDIDATES / kinds[kind] ** 0.5)
            regions.append(
                FormRegion(self, written, QuadratureSites(measure, degree, scheme), count)
            )
        return regions

    @cached_property
    def _usual(self) -> tuple[Array, Array]:
        """The variables' centre, and a step in each."""
        centre, step = self._problem.inputs.centre_and_step()
        clock, count = self._timeline.clock, len(self._motion.vectors)
        sizes = np.abs(clock).max(axis=0)
        return np.r_[centre, clock[1], np.zeros(count)], np.r_[step, sizes, np.ones(count)]

    def set_variables(self, variables: Array) -> None:
        """Give them to the constants and the displacement. The mesh stays where it is."""
        count, last = len(self._problem.inputs), len(self._motion.vectors)
        self._problem.parameters.assign(variables[:count])
        self._timeline.set_clock(variables[count:-last])
        set_values(self._displacement, variables[-last:] @ self._motion.vectors)

    def affine_parts(self, read: Callable[[Indices], Array], sites: Indices) -> Array:
        """Return the (sites, leaves, 1 + variables) constants and slopes of some leaves."""
        centre, step = self._usual
        values = []
        for variables in [centre, *(centre + np.diag(step))]:
            self.set_variables(variables)
            values.append(read(sites))
        slopes = (np.stack(values[1:], axis=2) - values[0][:, :, None]) / ((centre + step) - centre)
        return np.concatenate([(values[0] - slopes @ centre)[:, :, None], slopes], axis=2)


class Tables:
    """Reads the leaves and the channels of some formulas at some sites."""

    def __init__(self, tabulator: Tabulator, written: Written, sites: SiteSet) -> None:
        self._tabulator = tabulator
        self._written = written
        self._leaves = sites.reader(written.leaves or [1])
        self._channels = sites.reader([k.of(tabulator.twin) for k in written.channels] or [1])

    def channels(self, vector: Array, sites: Indices) -> Array:
        set_values(self._tabulator.twin, vector)
        return self._channels(sites)

    def leaves(self, variables: Array, sites: Indices) -> Array:
        self._tabulator.set_variables(variables)
        return self._leaves(sites)

    def formulas(self, sample: Sample, vectors: Array) -> PointFormulas:
        """Return them at those sites, for coordinates along the `vectors`."""
        written, comm = self._written, self._tabulator.comm
        numbers = len(sample) * len(vectors) * len(written.channels)
        what = f"tabulating {len(vectors):,} vectors"
        require_memory(32.0 * numbers * comm.size, comm, what, "Use --method hv.")
        leaves = sample.whole(self._tabulator.affine_parts(self._leaves, sample.mine))
        tables = sample.whole(np.stack([self.channels(each, sample.mine) for each in vectors], 2))
        arrays = (np.ascontiguousarray(each.transpose(1, 2, 0)) for each in (leaves, tables))
        return PointFormulas(written.steps, np.array(written.results, int), *arrays)


@dataclass(frozen=True, eq=False)
class CandidatePoints:
    """Some regions' formulas, and weights with which their sum is about the integral."""

    regions: list[PointFormulas]
    weights: Array

    def only(self, places: Indices) -> list[PointFormulas]:
        """Return the regions that have some of these ascending places, with those alone."""
        return [
            each.only(own)
            for each, own in zip(self.regions, self.split(places), strict=True)
            if len(own)
        ]

    def split(self, places: Indices) -> list[Indices]:
        """Return each region's own numbers for ascending places."""
        starts = np.cumsum([0, *map(len, self.regions)])
        parts = np.split(places, np.searchsorted(places, starts[1:-1]))
        return [part - start for part, start in zip(parts, starts, strict=False)]

    @classmethod
    def of(
        cls, regions: list["FormRegion"], vectors: Array, probes: Array, variables: Array
    ) -> "CandidatePoints":
        """The `probes` and the `variables`, a row of each at a time, show which sites matter."""
        found = [region.sampled(vectors, probes, variables) for region in regions]
        return cls([each for each, _ in found if len(each)], np.concatenate([w for _, w in found]))


class FormRegion:
    """The terms of a form that have one measure. About `count` of its sites are candidates."""

    def __init__(
        self, tabulator: Tabulator, written: Written, sites: QuadratureSites, count: int
    ) -> None:
        self._tables = Tables(tabulator, written, sites)
        self._sites = sites
        self._count = count
        self._comm = tabulator.comm

    def sampled(
        self, vectors: Array, probes: Array, variables: Array
    ) -> tuple[PointFormulas, Array]:
        sites, tables = self._sites, self._tables
        every = np.arange(len(sites.weights))
        sizes = np.hstack(
            [
                sum(tables.channels(each, every) ** 2 for each in probes),
                np.nan_to_num(sum(np.abs(tables.leaves(each, every)) for each in variables)),
            ]
        )
        chances = chances_of(sites.weights[:, None] * sizes, self._count, self._comm)
        sample = Sample(sites, np.flatnonzero(sites.marks < chances), self._comm)
        weights = sample.whole((sites.weights / chances)[sample.mine])
        return tables.formulas(sample, vectors), weights
