"""The reduced model that `reduce` returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...hilbert.vector import HilbertVector
from ...types import Array
from ..cautions import cautions_about_reduced
from ..draws import Draws
from ..sobol import Sobol
from ..surrogate import Surrogate
from ..validation import ErrorMeasure
from .maps import OutputMap
from .moments import DrawnMoments
from .system import System

STEP = 1e-5  # of an input's spread, in the central differences that give a gradient


@dataclass(frozen=True, eq=False)
class MeshBasis:
    """What it takes to solve on the mesh again.

    That is the basis of each part of the solution, the spread of each part's values, and the point
    at which the residual's test functions are made.
    """

    parts: list[HilbertVector]
    spreads: Array
    point: Array


@dataclass(frozen=True, eq=False)
class ReducedErrors:
    """One output's error: over all points, and this rank's share of it at the nodes.

    At one point it is about the hypotenuse of `per_residual` times the residual, and `floor` times
    the system's truncation.
    """

    overall: ErrorMeasure
    nodal: Array
    per_residual: float
    floor: float


class ReducedModel(Surrogate):
    """A problem's own equations, solved in the span of a few of its solutions.

    It answers all that a `Surrogate` does. Values, gradients and quantiles come from reduced
    solves. The mean and the variance come from `usual_draws` of them, with a `sampling_error`. The
    Sobol indices, `terms` and `coefficients` are those of its `polynomial`, a plain surrogate that
    is fitted to reduced solves, and has an error of its own.

    An output that `needs_mesh` is evaluated with Firedrake, by all ranks together, even with
    `local=True`. If that was loaded without its problem, it is not `is_attached`: it keeps its
    statistics, and its values and their errors are the polynomial's.
    """

    def __init__(
        self,
        polynomial: Surrogate,
        errors: ReducedErrors,
        moments: DrawnMoments,
        draws: Array,
    ) -> None:
        arrays = polynomial.coefficients, polynomial.fields, polynomial.offset
        super().__init__(polynomial.basis, *arrays, polynomial.space, name=polynomial.name)
        self._polynomial = polynomial
        self.errors = errors
        self.drawn_moments = moments
        self.kept_draws = draws
        self.usual_draws = len(draws)
        self.validation = polynomial.validation
        self.nodal_error = polynomial.nodal_error
        self.convergence = polynomial.convergence
        self.held_out = polynomial.held_out  # a file has the reduced model's in their place
        polynomial.held_out = None
        self.system: System | None = None
        self.output_map: OutputMap | None = None
        self.mesh_basis: MeshBasis | None = None
        self.reduced_test: ErrorMeasure | None = None  # the `test`, while it is not attached

    def attach(self, system: System | None, output_map: OutputMap | None) -> None:
        """Give it what it solves with, as far as that is at hand.

        Parameters
        ----------
        system, output_map
            With both, it answers by reduced solves.
        """
        self.system = system
        self.output_map = output_map
        if self.is_attached:
            self.validation = self.errors.overall
            self.nodal_error = self.errors.nodal
            self.test = self.reduced_test

    def __repr__(self) -> str:
        detached = "" if self.is_attached else ", by its polynomial"
        return (
            f"<ReducedModel {self.name!r}: {len(self.inputs)} inputs, shape {self.space.shape}"
            f"{detached}, error_vs_std={self.error_vs_std:.2g}>"
        )

    @property
    def polynomial(self) -> Surrogate:
        """A plain surrogate that is fitted to reduced solves, with its own, greater error."""
        return self._polynomial

    @property
    def is_attached(self) -> bool:
        """Whether values come from reduced solves."""
        return self.system is not None and self.output_map is not None

    @property
    def needs_mesh(self) -> bool:
        """Whether a value takes Firedrake, and a time that grows with the mesh."""
        return any(part is None or part.needs_mesh for part in (self.system, self.output_map))

    @property
    def sampling_error(self) -> dict[str, float]:
        """The standard errors of the "mean" and the "std", relative to the standard deviation."""
        return {"mean": self.drawn_moments.mean_error, "std": self.drawn_moments.std_error}

    def cautions_by_kind(self) -> dict[str, str]:
        found = cautions_about_reduced(self, max(self.sampling_error.values()))
        return found | (self.convergence.cautions() if self.convergence else {})

    def coordinates_at(self, points: Array) -> Array:
        if self.system is None or self.output_map is None:
            return super().coordinates_at(points)
        return self.output_map(self.system.solve(points))

    def _mean(self) -> Array:
        return self.offset + self.drawn_moments.mean @ self.fields

    def _variance(self) -> Array:
        weighted = self.drawn_moments.covariance @ self.fields
        return np.maximum(np.einsum("ij,ij->j", weighted, self.fields), 0)

    def sobol(self, *, local: bool = False) -> Sobol:
        """The Sobol indices of its polynomial, whose error gives their intervals.

        Parameters
        ----------
        local : bool
            Make their fields this rank's slices.

        Returns
        -------
        Sobol
            The indices, as numbers and as fields.
        """
        return self.polynomial.sobol(local=local)

    def slopes_at(self, point: Array) -> Array:
        if not self.is_attached:
            return super().slopes_at(point)
        steps = np.diag(STEP * self.inputs.centre_and_step()[1])
        above, below = point + steps, point - steps
        differences = np.subtract(*np.split(self.coordinates_at(np.vstack([above, below])), 2))
        return differences / np.diag(above - below)[:, None]

    def error_norms_at(self, points: Array) -> Array:
        if self.system is None or self.output_map is None:
            return super().error_norms_at(points)
        residuals = self.system.solve(points).residuals
        truncations = self.system.truncations(points)
        return np.hypot(self.errors.per_residual * residuals, self.errors.floor * truncations)

    def quantile(
        self, probabilities: ArrayLike, *, draws: int | None = None, local: bool = False
    ) -> Array:
        count = self.usual_draws if draws is None else draws
        return super().quantile(probabilities, draws=count, local=local)

    def exceedance(
        self, threshold: ArrayLike, *, draws: int | None = None, local: bool = False
    ) -> Array:
        count = self.usual_draws if draws is None else draws
        return super().exceedance(threshold, draws=count, local=local)

    def _draws(self, count: int) -> Draws:
        if 0 < count <= len(self.kept_draws):
            return Draws(self.kept_draws[:count], self.fields, self.offset)
        if count > 0 and not self.is_attached:
            raise InputError(
                f"this reduced model keeps {len(self.kept_draws):,} draws. For more, load it with "
                "problem=, or draw from its polynomial."
            )
        return super()._draws(count)
