"""The choices that a fit leaves to the user, and what they mean when left open."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_choice, check_count
from ..errors import InputError
from ..inputs.inputs import Inputs
from ..parallel.comm import Comm
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis
from ..polynomials.index_sets import INDEX_SETS, MOST_ORDER, IndexSet, total_degree_size
from ..polynomials.weights import WEIGHTS, Weights, term_weights
from ..sparse.cross_validation import solver_memory
from ..types import Array

LEAST_SAMPLES = 10
MOST_SAMPLES = 10_000_000


class FitKeywords(TypedDict, total=False):
    """The fields of `FitSettings`, as keywords."""

    solver: str
    order: int | None
    index_set: str | IndexSet | None
    anisotropy: ArrayLike | None
    weights: Weights | None
    eta: float | None
    align: bool | str | None


@dataclass(frozen=True)
class FitSettings:
    """The choices that `fit` documents. `registry.fitter_for` checks that they suit the solver."""

    solver: str = "auto"
    order: int | None = None
    index_set: str | IndexSet | None = None
    anisotropy: ArrayLike | None = None
    weights: Weights | None = None
    eta: float | None = None
    align: bool | str | None = None

    def __post_init__(self) -> None:
        if self.order is not None:
            check_count("order", self.order, 0, MOST_ORDER)
        if isinstance(self.index_set, IndexSet):
            if self.order is not None or self.anisotropy is not None:
                raise InputError("an IndexSet lists its terms, so it takes no order or anisotropy.")
        elif self.index_set is not None:
            check_choice("the index set", self.index_set, INDEX_SETS)
        if not isinstance(self.align, bool | str | None):
            raise InputError(f"align is True, False or an axis's name, and not {self.align!r}.")
        if isinstance(self.weights, str):
            check_choice("the weights", self.weights, WEIGHTS)

    def given(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def describe(self) -> dict[str, Any]:
        """The settings as plain data."""
        plain = str | int | float | np.number
        return {k: v if isinstance(v, plain) else "given" for k, v in self.given().items()}

    def basis(self, inputs: Inputs, samples: int, comm: Comm, terms_per_sample: float) -> Basis:
        """The candidate terms, refused before they are listed if their matrix cannot be held."""

        def check(terms: int) -> None:
            what = f"a basis of {terms:,} terms at {samples:,} samples"
            remedy = "Lower the order, or leave it out."
            require_memory(solver_memory(samples, min(terms, 10**30)), comm, what, remedy)

        order = self.order
        if order is None and not isinstance(self.index_set, IndexSet):
            most = int(terms_per_sample * samples)
            order = self._largest_order(
                self.index_set or "total-degree", len(inputs), min(most, 20_000)
            )
        return self.listed(inputs, order or 0, check)

    def listed(self, inputs: Inputs, order: int, check: Callable[[int], None]) -> Basis:
        """The terms of that order, if `check` lets their number pass."""
        indices = self.index_set
        if not isinstance(indices, IndexSet):
            kind = indices or "total-degree"
            if kind == "total-degree" and self.anisotropy is None:
                check(total_degree_size(len(inputs), order))
            indices = INDEX_SETS[kind](len(inputs), order, anisotropy=self.anisotropy)
        elif not len(indices) or indices.degrees[0].any() or len(set(indices)) < len(indices):
            raise InputError("an IndexSet must start with the constant term, and repeat none.")
        check(len(indices))
        return Basis(inputs, indices)

    def _largest_order(self, kind: str, dimension: int, most: int) -> int:
        """The highest order up to 20 with at most `most` terms, but at least the linear ones."""
        order = 1 + (kind == "hyperbolic-cross")
        while order < 20:
            if kind == "total-degree" and self.anisotropy is None:
                terms = total_degree_size(dimension, order + 1)
            else:
                terms = len(INDEX_SETS[kind](dimension, order + 1, anisotropy=self.anisotropy))
            if terms > most:
                break
            order += 1
        return order

    def weights_for(self, basis: Basis) -> Array:
        return term_weights("peak" if self.weights is None else self.weights, basis)


def check_samples(count: int) -> None:
    check_count("samples", count, 1, MOST_SAMPLES)
    if count < LEAST_SAMPLES:
        raise InputError(
            f"{count} is too few samples to fit a surrogate and estimate its error; "
            f"use at least {LEAST_SAMPLES}."
        )
