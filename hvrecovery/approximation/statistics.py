"""The moments, draws and indices of one output: exact from coefficients, or else from draws."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..hilbert.space import Space
from ..parallel.comm import allsum
from ..types import Array
from .accuracy import Accuracy
from .draws import BLOCK, Draws, at_draws, draw_points
from .moments import (
    DrawnMoments,
    drawn_moments,
    exponential_moments,
    nodal_energy,
    nodal_variance,
)
from .polynomial import Polynomial
from .response import Response
from .shapley import EVALUATIONS, Effects, exact_effects, sampled_effects
from .shares import GOOD_CONTROL, Control, DrawnShares, ExactShares, Members, Shares
from .sobol import Sobol

DRAWS = 2**14
MOMENT_DRAWS = (2**13, 2**15, 2**17)
MOMENT_WORK = 1e9  # in the units of a response's cost: beyond it, the fewest are tried first
WORK = 1e5  # for one output's indices, in the units of a response's cost, for each draw it keeps
RESOLUTION = 5e-4  # of an index: half of the last digit that reports print
COARSEST = 0.01  # of an index: the draws go on to this, however poor the response is


class Statistics(ABC):
    """Those of the values whose fitted ones are `offset + response(y) @ fields`.

    Arrays over nodes are this rank's share. Moments and draws need no communication, unless the
    response needs the mesh. All ranks ask for the indices and the `sampling_error` together.
    """

    #: Where the moments come from, as `Surrogate.moments_from` says.
    source: str
    #: How many draws give quantiles, unless the user says.
    usual_draws = DRAWS

    def __init__(
        self, response: Response, fields: Array, offset: Array, space: Space, accuracy: Accuracy
    ) -> None:
        self._response = response
        self._fields = fields
        self._offset = offset
        self._space = space
        self._accuracy = accuracy

    @property
    @abstractmethod
    def fitted_mean(self) -> Array:
        """The mean of the fitted values."""

    @property
    @abstractmethod
    def fitted_variance(self) -> Array:
        """The variance of the fitted values."""

    @abstractmethod
    def sobol(self, *, local: bool = False) -> Sobol:
        """Return the Sobol indices, with intervals if the accuracy is known."""

    @abstractmethod
    def _effects(self) -> Effects:
        """Return this rank's Shapley effects."""

    @property
    def error_vs_std(self) -> float:
        """The error of the values whose variance is shared, which bounds that of the indices."""
        return float(np.hypot(self._accuracy.worst_vs_std, self._accuracy.unknown_vs_std))

    @property
    def sampling_error(self) -> dict[str, float] | None:
        """The standard errors of the "mean" and the "std" over the latter, if they are drawn."""
        return None

    def mean(self) -> Array:
        return (self.fitted_mean if self._space.transform.is_linear else self._tilted[0]).copy()

    def variance(self) -> Array:
        return (self.fitted_variance if self._space.transform.is_linear else self._tilted[1]).copy()

    @cached_property
    def _tilted(self) -> Array:
        """The mean and the variance under the logarithm, by importance sampling."""
        response, size = self._response, self._space.inner.layout.total
        arrays = self._fields, self._offset
        return exponential_moments(response.at_scores, len(response.inputs), *arrays, size)

    def coordinates(self, count: int) -> Array:
        """Return the response at the first `draw_points`."""
        return at_draws(self._response, self._response.inputs, len(self._fields), count)

    def draws(self, count: int) -> Draws:
        return Draws(self.coordinates(count), self._fields, self._offset, self._space)

    @cached_property
    def shapley(self) -> Effects:
        """The Shapley effects, which add up to 1."""
        return self._space.comm.bcast(self._effects())

    def _sobol_of(self, shares: Shares, mean: Array, error: float, local: bool) -> Sobol:
        known = error if self._accuracy.measures else None
        return Sobol(
            shares, self._response.inputs, self._space, mean=mean, error=known, local=local
        )


class ExactStatistics(Statistics):
    """Those of an orthonormal expansion of the output's own values."""

    source = "polynomial"

    @cached_property
    def polynomial(self) -> Polynomial:
        assert self._response.expansion is not None
        return Polynomial(*self._response.expansion)

    @cached_property
    def constant_and_rest(self) -> tuple[Array, Array]:
        """The mean of the coordinates, and the coefficients of the terms that vary."""
        coefficients = self.polynomial.coefficients
        varies = self.polynomial.basis.indices.total_degrees > 0
        return coefficients[~varies].sum(axis=0), coefficients[varies]

    @property
    def fitted_mean(self) -> Array:
        return self._offset + self.constant_and_rest[0] @ self._fields

    @cached_property
    def fitted_variance(self) -> Array:
        return nodal_energy(self.constant_and_rest[1], self._fields)

    @cached_property
    def shares(self) -> ExactShares:
        return ExactShares(*self.polynomial.expansion, self._fields, self.fitted_mean, self._space)

    def sobol(self, *, local: bool = False) -> Sobol:
        return self._sobol_of(self.shares, self.fitted_mean, self.error_vs_std, local)

    def _effects(self) -> Effects:
        return Effects.from_parts(self.variance_parts)

    @cached_property
    def variance_parts(self) -> Array:
        """Replicates of each input's Shapley part of the variance, or one exact row."""
        if self._response.inputs.correlations:
            return sampled_effects(self._response.inputs, self._response.at_scores)
        return exact_effects(*self.polynomial.expansion)


class DrawnStatistics(Statistics):
    """Those of any response, under any transform.

    A `control` is a polynomial of the same coordinates, which serves as a control variate. `kept`
    are the coordinates at the first draws, and `picked` those of `DrawnShares`, if they are known.
    """

    source = "draws"

    def __init__(
        self,
        response: Response,
        fields: Array,
        offset: Array,
        space: Space,
        accuracy: Accuracy,
        control: ExactStatistics | None = None,
        kept: Array | None = None,
        picked: dict[Members, Array] | None = None,
    ) -> None:
        super().__init__(response, fields, offset, space, accuracy)
        self._control = control if space.transform.is_linear else None
        self._kept = kept
        self._picked = picked
        self.usual_draws = DRAWS if kept is None else len(kept)
        self._is_free = kept is None and control is None  # to take as many draws as it needs
        self._work = WORK * (DRAWS / 4 if kept is None else len(kept))

    @property
    def kept(self) -> Array:
        """The coordinates at the `usual_draws`."""
        if self._kept is None:
            self._kept = super().coordinates(self.usual_draws)
        return self._kept

    def coordinates(self, count: int) -> Array:
        if 0 < count <= self.usual_draws and (self._kept is not None or count == self.usual_draws):
            return self.kept[:count]
        if count > 0 and not self._response.is_attached:
            raise InputError(
                f"this reduced model keeps {self.usual_draws:,} draws. For more, load it with "
                "problem=, or draw from its polynomial."
            )
        return super().coordinates(count)

    @cached_property
    def moments(self) -> DrawnMoments:
        """The moments of the coordinates."""
        if self._is_free:
            return self._own_moments()
        if self._control is None:
            return drawn_moments(self.kept)
        values = self._control.polynomial(draw_points(self._response.inputs, len(self.kept)))
        constant, rest = self._control.constant_and_rest
        return drawn_moments(self.kept, (values, constant, rest.T @ rest))

    def _own_moments(self) -> DrawnMoments:
        """Draw until their sampling error is small beside the response's own, or beside 1%."""
        tolerance = max(COARSEST, self._accuracy.estimate_vs_std) / 3
        is_cheap = MOMENT_DRAWS[1] * self._response.cost < MOMENT_WORK
        for count in MOMENT_DRAWS[is_cheap:]:
            moments = drawn_moments(super().coordinates(count))
            is_last = count * len(self._fields) > BLOCK
            if max(moments.mean_error, moments.std_error) <= tolerance or is_last:
                break
        return moments

    @property
    def fitted_mean(self) -> Array:
        return self._offset + self.moments.mean @ self._fields

    @cached_property
    def fitted_variance(self) -> Array:
        return nodal_variance(self.moments.covariance, self._fields)

    @cached_property
    def sampling_error(self) -> dict[str, float] | None:
        """Under the logarithm it is not known: the moments come from far more draws, reweighted."""
        if not self._space.transform.is_linear:
            return None
        return {"mean": self.moments.mean_error, "std": self.moments.std_error}

    @cached_property
    def _shares(self) -> DrawnShares | None:
        """None if the control's exact shares are as good as the draws', or all that there is."""
        error = self._space.comm.bcast(self._accuracy.estimate_vs_std)
        tolerance = max(RESOLUTION, error / 2)
        control = None
        if self._control:
            squared = self._control.error_vs_std**2 - error**2
            distance = self._space.comm.bcast(float(np.sqrt(max(squared, 0))))
            can_draw = self._response.is_attached or self._picked
            if distance <= tolerance or not can_draw:
                return None
            control = Control(self._control.polynomial, self._control.shares, distance)
        shares = DrawnShares(
            self._response,
            self._fields,
            self._offset,
            self._space,
            mean=self.mean(),
            tolerance=min(tolerance, COARSEST),
            work=self._work,
            control=control,
            picked=self._picked,
        )
        return None if control and control.error < shares.largest_error else shares

    def picked(self) -> dict[Members, Array]:
        """Return the draws behind the indices of the inputs and of their named groups."""
        if (shares := self._shares) is None:
            return {}
        for columns in self._response.inputs.groups.values():
            shares.of_group(tuple(sorted(columns)))
        return shares.picked

    def sobol(self, *, local: bool = False) -> Sobol:
        error = self.error_vs_std
        if shares := self._shares:
            return self._sobol_of(shares, self.mean(), error, local)
        assert self._control is not None
        error = max(error, self._control.error_vs_std)
        return self._sobol_of(self._control.shares, self.mean(), error, local)

    def _effects(self) -> Effects:
        """Return those from draws, or the control's if they are surer or all that there is."""
        found = []
        if self._control:
            shares, error = self._control.shapley
            found.append(Effects(shares, error + self._control.error_vs_std))
        if self._response.is_attached and self._shares is not None:
            found.append(Effects.from_parts(self._drawn_parts()))
        return min(found, key=lambda each: each.error)

    def _drawn_parts(self) -> Array:
        response, control, space = self._response, self._control, self._space
        inputs, evaluations = response.inputs, min(self._work / response.cost, EVALUATIONS)
        if not space.transform.is_linear:

            def values(scores: Array) -> Array:
                return space.transform.finite_values(
                    response.at_scores(scores) @ self._fields + self._offset
                )

            def product(left: Array, right: Array) -> Array:
                return allsum(space.comm, np.vecdot(left, space.inner.apply(right)))

            most = min(evaluations, self._work / space.inner.layout.total)
            return sampled_effects(inputs, values, product, most)
        parts = sampled_effects(inputs, response.at_scores, evaluations=evaluations)
        if control and control.error_vs_std < GOOD_CONTROL:
            parts -= sampled_effects(inputs, control.polynomial.at_scores, evaluations=evaluations)
            parts += control.variance_parts
        return parts
