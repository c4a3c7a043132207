"""A slider for each input, and the functions of the inputs that the browser must evaluate."""

import math
from typing import Any

import numpy as np

from ...inputs.copula import Copula
from ...inputs.distributions import Distribution
from ...inputs.inputs import Inputs
from ...inputs.tame import TameFamily
from ...polynomials.basis import Basis
from ...types import Array, Indices
from .packing import packed

MOST_SLIDERS = 300
POSITIONS = 100  # of a slider, roughly
TAIL = 1e-3  # the probability beyond each end of an unbounded input's slider


class Sliders:
    """The sliders for the `columns` of some inputs, in the order of their `importance`.

    Each input beyond those is held at its start. Sliders span the inputs' laws and start near the
    medians; or they span some `draws`, and start near the `best` point.
    """

    def __init__(
        self,
        inputs: Inputs,
        importance: Array,
        draws: Array | None = None,
        best: Array | None = None,
    ) -> None:
        self.inputs = inputs
        self.start = inputs.centre_and_step()[0] if best is None else best
        self._draws = draws
        self._copula = None
        is_free = np.ones(len(inputs), bool)
        if inputs.correlations:
            copula = Copula(inputs.correlations, inputs.laws, inputs.names)
            if len(copula.columns) <= MOST_SLIDERS // 2:
                self._copula = copula
            is_free[copula.columns] = False
        tied = self._copula.columns if self._copula else []
        order = np.argsort(-importance, kind="stable")
        chosen = [*tied, *order[is_free[order]][: MOST_SLIDERS - len(tied)]]
        self.columns: Indices = order[np.isin(order, chosen)]

    def describe(self) -> dict[str, Any]:
        """Each slider's values, with the standard variable or the normal score of each."""
        tied = self._copula.columns if self._copula else []
        sliders = []
        for j in self.columns.tolist():
            law = self.inputs.laws[j]
            values = _positions(law, None if self._draws is None else self._draws[:, j], j in tied)
            variables = law.score(values) if j in tied else law.to_standard(values)
            sliders.append(
                {
                    "name": self.inputs.names[j],
                    "values": packed(values, exact=True),
                    "variables": packed(variables, exact=True),
                    "count": len(values),
                    "labels": [law.labels[int(x)] for x in values] if law.labels else None,
                    "start": int(np.abs(values - self.start[j]).argmin()),
                }
            )
        whitening = np.linalg.inv(self._copula.factor) if self._copula else np.zeros(0)
        return {
            "sliders": sliders,
            "tied": [self.columns.tolist().index(j) for j in tied],
            "whitening": packed(whitening, exact=True),
        }

    def held(self) -> dict[str, Any]:
        """Return every input's standard variable at the start, and the input of each slider."""
        start = packed(self.inputs.to_standard(self.start), exact=True)
        return {"start": start, "columns": self.columns.tolist()}

    def restricted(self, basis: Basis, coefficients: Array) -> tuple[Indices, Indices, Array]:
        """Each term's sliders, its degrees in them, and its coefficients times the held factors."""
        variables, degrees = basis.indices.variables.astype(int), basis.indices.degrees.astype(int)
        numbers = np.full(len(self.inputs), -1)
        numbers[self.columns] = np.arange(len(self.columns))
        is_held = (numbers[variables] < 0) & (degrees > 0)
        factors = np.ones(degrees.shape)
        if is_held.any():
            standard = self.inputs.to_standard(self.start)
            families = self.inputs.families_for(basis.tame)
            for j in np.unique(variables[is_held]):
                own = is_held & (variables == j)
                table = families[j].evaluate(standard[j : j + 1], int(degrees[own].max()))
                factors[own] = table[degrees[own], 0]
        held = factors.prod(axis=1, keepdims=True)
        return np.maximum(numbers[variables], 0), degrees * ~is_held, coefficients * held

    def families(self, tame: float, sliders: Indices, degrees: Indices) -> list[dict[str, Any]]:
        """The recurrence of each family that some terms use, with the sliders that have it."""
        highest = np.zeros(len(self.columns), int)
        np.maximum.at(highest, sliders[degrees > 0], degrees[degrees > 0])
        families = self.inputs.families_for(tame)
        alike: dict[Any, list[int]] = {}
        for k in np.flatnonzero(highest).tolist():
            alike.setdefault(families[self.columns[k]], []).append(k)
        described = []
        for family, members in alike.items():
            degree = int(highest[members].max())
            entry: dict[str, Any] = {"sliders": members, "tame": 0}
            if isinstance(family, TameFamily):
                entry |= {"tame": tame, "transform": packed(family.transform(degree), exact=True)}
                family = family.in_tanh
            diagonal, beside = family.recurrence(degree + 1)
            described.append(entry | {"diagonal": diagonal.tolist(), "beside": beside.tolist()})
        return described


def _positions(law: Distribution, draws: Array | None, is_tied: bool) -> Array:
    """Ascending, round values."""
    if law.atoms:
        atoms = law.atoms[0]
        return atoms[np.unique(np.linspace(0, len(atoms) - 1, 2 * POSITIONS).astype(int))]
    ends = law.quantile(np.array([TAIL, 1 - TAIL]))
    if draws is not None and np.ptp(draws):
        ends = np.quantile(draws, [TAIL, 1 - TAIL])
    elif law.family.bounded and not is_tied:
        ends = np.array(law.support)
    low, high = ends.tolist()
    if 0 < 50 * low < high and not law.family.bounded:
        return np.unique([float(f"{x:.3g}") for x in np.geomspace(low, high, POSITIONS)])
    exponent = math.floor(math.log10((high - low) / POSITIONS))
    step = max(k * 10.0**exponent for k in (1, 2, 5) if k * 10.0**exponent <= (high - low) / 99)
    multiples = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return np.array([float(f"{k * step:.15g}") for k in multiples]).clip(low, high)
