"""The surrogate that every polynomial method returns."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_count, real_array
from ..errors import AccuracyWarning, InputError
from ..files.atomic import PathLike
from ..files.point_tables import named_points
from ..hilbert.inner import Weighted
from ..hilbert.space import Axis, Space
from ..hilbert.vector import HilbertVector
from ..inputs.inputs import far_tail_message, out_of_range_message
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import SERIAL
from ..parallel.layout import Layout
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis, Evaluator
from ..polynomials.index_sets import IndexSet
from ..types import Array
from .draws import Draws, at_draws
from .estimate import Estimate
from .held_out import pairs_with_solves
from .shapley import shapley_effects
from .sobol import Sobol, nodal_energy
from .validation import ErrorMeasure, SampleMoments

DRAWS = 2**14
LEAST_HITS = 10  # draws in a tail, below which its probability is not resolved


class Surrogate(Estimate):
    """A polynomial in the `inputs` whose values are fields: call it, or ask for its statistics.

        ũ(y) = offset + Σ_ν Ψ_ν(y) Σ_k coefficients[ν, k] fields[k]

    `recover`, `fit`, `galerkin`, `collocate` and `load` make one. Both the polynomials Ψ_ν of its
    `basis` and the r `fields` are orthonormal, so the norm of a term's Hilbert-valued coefficient
    is the length of its row. Nothing forms the terms × nodes array: a field of n values costs
    O((terms + n) r) operations.

    Fields are NumPy arrays, the same on every rank, so all ranks must call a method that returns
    or measures one. With `local=True` each rank gets its own slice of the flattened field, without
    communication; `fields` and `offset` are such slices.

    `outputs` holds all outputs of the same solves by `name`, and `info` the settings, counts, times
    and warnings of the run. A surrogate on one rank can be pickled.
    """

    #: How many draws `quantile` and `exceedance` use, unless they are told.
    usual_draws = DRAWS

    def __init__(
        self,
        basis: Basis,
        coefficients: Array,
        fields: Array,
        offset: Array,
        space: Space,
        *,
        name: str = "u",
    ) -> None:
        super().__init__(basis.inputs, space, name)
        self.basis = basis
        self.coefficients = coefficients
        self.fields = fields
        self.offset = offset
        self.validation: ErrorMeasure | None = None
        self.test: ErrorMeasure | None = None
        self.nodal_error: Array | None = None
        self.sample_moments: SampleMoments | None = None
        self.fit_info: dict[str, Any] = {}

    def __repr__(self) -> str:
        error = "" if self.error_vs_std is None else f", error_vs_std={self.error_vs_std:.2g}"
        return (
            f"<Surrogate {self.name!r}: {len(self.inputs)} inputs, {self.terms} terms, "
            f"shape {self.space.shape}{error}>"
        )

    def __getitem__(self, name: str) -> Any:
        """Another output of the same solves, or an axis of numbers, as a constant."""
        if name not in self.outputs:
            for output in (self, *self.outputs.values()):
                for axis in output.space.axes:
                    if axis.name == name and not axis.is_text:
                        return self._constant(axis)
            if name in (self.space.columns or ()):
                raise KeyError(
                    f"{name!r} is a column of the field {self.name}. Name it among the outputs of "
                    "the fit to get its own error and indices"
                )
        return super().__getitem__(name)

    def _constant(self, axis: Axis) -> "Surrogate":
        layout = Layout.even(len(axis.values), self.space.inner.layout.comm)
        space = Space(Weighted(layout), axis.values.shape)
        basis = Basis(self.inputs, IndexSet.from_indices(len(self.inputs), [()]))
        arrays = np.zeros((1, 0)), np.zeros((0, layout.size)), axis.values[layout.owned]
        constant = Surrogate(basis, *arrays, space, name=axis.name)
        constant.nodal_error = np.zeros(layout.size)
        constant.outputs = self.outputs
        constant.info = self.info
        return constant

    @property
    def columns_of_points(self) -> list[str]:
        """The names that the inputs had in the points that were fitted, if they had any."""
        return self.info.get("read", {}).get("inputs") or []

    @property
    def polynomial(self) -> "Surrogate":
        """The plain polynomial: this itself, unless it is a reduced model."""
        return self

    @property
    def terms(self) -> int:
        """The number of polynomial terms."""
        return len(self.basis)

    @property
    def error_estimate(self) -> float | None:
        """An estimate of sqrt(E‖u − ũ‖² / E‖u‖²) under the inputs' law, if the method has one."""
        return self.validation.relative if self.validation else None

    @property
    def error_vs_std(self) -> float | None:
        """The same error relative to sqrt(E‖u − Eu‖²): at 1, the fit is no better than the mean."""
        return self.validation.versus_std if self.validation else None

    @property
    def test_error(self) -> float | None:
        """sqrt(E‖u − ũ‖² / E‖u‖²) on fresh solves, if any were made."""
        return self.test.relative if self.test else None

    @property
    def test_error_vs_std(self) -> float | None:
        """The same error relative to sqrt(E‖u − Eu‖²)."""
        return self.test.versus_std if self.test else None

    @property
    def worst_error_vs_std(self) -> float | None:
        """The greater of `error_vs_std` and `test_error_vs_std`, as far as there are any."""
        errors = [error.versus_std for error in (self.validation, self.test) if error]
        return max(errors, default=None)

    @property
    def is_rough(self) -> bool:
        return (self.worst_error_vs_std or 0) > 0.05

    @property
    def moments_from(self) -> str:
        """Whose mean and standard deviation to believe: "polynomial", or else "samples".

        `mean` and `std` are always the polynomial's. Reports and files give the better ones.
        """
        if self.sample_moments and self.sample_moments.beat(self.worst_error_vs_std or 0):
            return "samples"
        return "polynomial"

    def sample_mean(self, *, local: bool = False) -> Array:
        """The mean field of the samples themselves, which needs no fit.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.

        Raises
        ------
        InputError
            If the surrogate was not made from samples of the inputs' law.
        """
        return self.space.present(self._of_samples().mean, local)

    def sample_std(self, *, local: bool = False) -> Array:
        """The standard deviation of each nodal value over the samples themselves.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.

        Raises
        ------
        InputError
            If the surrogate was not made from samples of the inputs' law.
        """
        return self.space.present(np.sqrt(self._of_samples().variance), local)

    def _of_samples(self) -> SampleMoments:
        if self.sample_moments is None:
            raise InputError("this surrogate has no record of samples from the inputs' law.")
        return self.sample_moments

    def reported_moments(self) -> tuple[Array, Array]:
        if self.moments_from == "samples":
            return self.sample_mean(), self.sample_std()
        return self.mean(), self.std()

    def errors_by_name(self) -> dict[str, float | None]:
        errors = {"error_vs_std": self.error_vs_std, "test_error_vs_std": self.test_error_vs_std}
        return errors | super().errors_by_name()

    def error_maps(self) -> dict[str, Array]:
        own = {} if self.nodal_error is None else {"error": self.local_error()}
        return own | super().error_maps()

    def histogram_values(self) -> Array:
        return self.draw(self.usual_draws)

    def compare_with(self, points: Array, truth: HilbertVector) -> None:
        """Keep some `held_out` pairs, from solves that it has not seen. All ranks call this."""
        arrays = self.coordinates_at(points), self.fields, self.offset
        self.held_out = pairs_with_solves(self.space, truth, *arrays)

    def cautions_by_kind(self) -> dict[str, str]:
        from .cautions import cautions_about

        return super().cautions_by_kind() | cautions_about(self)

    def __call__(self, points: ArrayLike, *, local: bool = False) -> Array:
        """Evaluate the surrogate. It warns of points outside the inputs' ranges, or far in a tail.

        Parameters
        ----------
        points : array_like
            One point of shape (d,), or n of shape (n, d), in the inputs' order and units. A frame,
            a dict or a dataset is matched by its names.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            The field, or one for each point.

        Raises
        ------
        InputError
            If the points have another shape, or are not finite.
        """
        checked = self._checked(points)
        fitted = self.coordinates_at(np.atleast_2d(checked)) @ self.fields + self.offset
        block = self._from_fitted(fitted)
        return self.space.present(block if checked.ndim == 2 else block[0], local)

    def coordinates_at(self, points: Array) -> Array:
        """The (n, r) coordinates along `fields` at (n, d) points."""
        return self._reduced_at(self.inputs.to_standard(points))

    def _reduced_at(self, standard: Array) -> Array:
        """The same, at the points' standard variables."""
        if len(standard) == 1:
            return self.basis.at_one(standard[0])[None] @ self.coefficients
        result = np.empty((len(standard), self.coefficients.shape[1]))
        step = max(16, 2**22 // max(self.terms, len(self.inputs)))
        for start in range(0, len(standard), step):
            rows = slice(start, start + step)
            evaluate = Evaluator(self.inputs, standard[rows], tame=self.basis.tame)
            result[rows] = evaluate(self.basis.indices).T @ self.coefficients
        return result

    def _checked(self, points: ArrayLike) -> Array:
        if type(points) is not np.ndarray or points.dtype.names:
            points, caution = named_points(points, self.inputs, self.columns_of_points)
            if caution and self.space.inner.layout.comm.rank == 0:
                warnings.warn(caution, AccuracyWarning, stacklevel=3)
        checked = real_array("points", points, row="point")
        dimension = len(self.inputs)
        if checked.ndim not in (1, 2) or checked.shape[-1] != dimension:
            raise InputError(
                f"points must have the shape ({dimension},) or (n, {dimension}), "
                f"not {checked.shape}."
            )
        sentence = out_of_range_message(np.atleast_2d(checked), self.inputs)
        if not sentence and not self.info.get("samples_fitted"):  # as near a posterior, far out
            sentence = far_tail_message(np.atleast_2d(checked), self.inputs)
        if sentence and self.space.inner.layout.comm.rank == 0:
            warnings.warn(f"{sentence} The surrogate extrapolates.", AccuracyWarning, stacklevel=3)
        return checked

    def _mean(self) -> Array:
        constant = self.coefficients[self.basis.indices.total_degrees == 0].sum(axis=0)
        return self.offset + constant @ self.fields

    def _variance(self) -> Array:
        return self._energy.copy()

    @cached_property
    def _energy(self) -> Array:
        """This rank's share of the polynomial's variance."""
        return nodal_energy(self.coefficients[self.basis.indices.total_degrees > 0], self.fields)

    def sobol(self, *, local: bool = False) -> Sobol:
        """The Sobol indices of inputs, pairs and groups.

        Parameters
        ----------
        local : bool
            Make their fields this rank's slices.

        Returns
        -------
        Sobol
            The indices, as numbers and as fields.
        """
        error = self.worst_error_vs_std
        if error and self.error_vs_std and "log_error_vs_std" in self.fit_info:
            error *= self.fit_info["log_error_vs_std"] / self.error_vs_std  # they are of log u
        arrays = self.basis, self.coefficients, self.fields
        return Sobol(*arrays, self.space, mean=Surrogate._mean(self), error=error, local=local)

    def shapley(self) -> Array:
        """Each input's share of the variance, with what it shares with others divided fairly.

        Unlike Sobol indices, these add up to 1, and those of correlated inputs do not depend on
        their order. They are exact for independent inputs, and otherwise sampled, to about 0.005.

        Returns
        -------
        ndarray
            The Shapley effects, in the inputs' order.
        """
        return shapley_effects(self.basis, self.coefficients, self.polynomial._reduced_at)

    def given(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Surrogate":
        """The surrogate of the other inputs, when some have known values.

        Inputs that are correlated with those get their conditional laws.

        Parameters
        ----------
        values : mapping, optional
            Numbers or labels by name, for names that are no keywords, such as "v[0]".
        **named
            The same, as keywords.

        Returns
        -------
        Surrogate
            With all outputs of the run, and their errors as for `with_inputs`.

        Raises
        ------
        InputError
            If a value lies outside its input's range.
        """
        return self.with_inputs(values, **named)

    def with_inputs(self, laws: Mapping[str, Any] | None = None, /, **named: Any) -> "Surrogate":
        """The same function under other laws of some inputs, without new solves.

        Its error estimate is the old one, grown by `fit_info["error_growth"]`: as much as the first
        polynomials that the fit lacks are larger under the new laws. It warns of a law that reaches
        beyond the solves, and `info["changed"]` has the share that does.

        Parameters
        ----------
        laws : mapping, optional
            Distributions or fixed values by name, for names that are no keywords.
        **named
            The same, as keywords.

        Returns
        -------
        Surrogate
            With all outputs of the run.

        Raises
        ------
        InputError
            If over a quarter of a law lies outside the old one's range.
        """
        from ..methods.changed_inputs import with_changes

        return with_changes(self, {**(laws or {}), **named})

    def gradient(self, points: ArrayLike, *, local: bool = False) -> Array:
        """The derivatives ∂ũ/∂yⱼ, in physical units.

        Parameters
        ----------
        points : array_like
            One point of shape (d,), or n of shape (n, d), in the inputs' order and units. A frame,
            a dict or a dataset is matched by its names.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            A field for each input, NaN for one of labels; for n points, with a first axis of n.
        """
        checked = self._checked(points)
        slopes = [self.slopes_at(point) for point in np.atleast_2d(checked)]
        block = np.reshape(slopes, (*checked.shape, len(self.fields))) @ self.fields
        block[..., [j for j, law in self.inputs.discrete.items() if law.labels], :] = np.nan
        return self.space.present(block, local)

    def slopes_at(self, point: Array) -> Array:
        """The (d, r) derivatives of the coordinates at one point."""
        return self.basis.gradient(point) @ self.coefficients

    def error_at(self, points: ArrayLike) -> Array:
        """Estimate the error at each point.

        A reduced model does so from the residual of its solve there. A fit gives its
        root-mean-square error everywhere, as it knows no finer one.

        Parameters
        ----------
        points : array_like
            One point of shape (d,), or n of shape (n, d), in the inputs' order and units.

        Returns
        -------
        ndarray
            The error's norm at each, in the output's unit.

        Raises
        ------
        InputError
            If the method has no error estimate.
        """
        checked = self._checked(points)
        return self.error_norms_at(np.atleast_2d(checked)).reshape(checked.shape[:-1])

    def error_norms_at(self, points: Array) -> Array:
        """As `error_at`, for (n, d) points that a method chose, which need no warning."""
        errors = [error.absolute for error in (self.validation, self.test) if error]
        if not errors:
            raise InputError("this surrogate has no error estimate; test solves would give one.")
        return np.full(len(points), max(errors))

    def local_error(self, *, local: bool = False) -> Array:
        """The estimated root-mean-square error of each nodal value.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.

        Raises
        ------
        InputError
            If the method has no error estimate.
        """
        if self.nodal_error is None:
            raise InputError("this surrogate was not cross-validated, so it has no local error.")
        return self.space.present(self.nodal_error, local)

    def quantile(
        self, probabilities: ArrayLike, *, draws: int = DRAWS, local: bool = False
    ) -> Array:
        """Quantiles of each nodal value. It warns of a tail that the draws do not resolve.

        Parameters
        ----------
        probabilities : array_like
            Between 0 and 1.
        draws : int
            How many quasi-random draws of the surrogate to use; by default its `usual_draws`.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            A field for each probability.
        """
        levels = real_array("probabilities", probabilities)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise InputError("probabilities lie between 0 and 1; write 0.95 for 95%.")
        drawn = self._draws(draws)
        places = levels.ravel() * (draws - 1)
        ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(int)
        values = drawn.order_statistics(ranks, self.space.inner.layout.total)
        below, above = np.split(self._from_fitted(values), 2)
        block = below + (places % 1)[:, None] * (above - below)
        tails = np.minimum(levels, 1 - levels).ravel()
        if tails.min(initial=1) * draws < LEAST_HITS:
            self._warn_of_resolution(f"the {levels.flat[tails.argmin()]:.12g} quantile", draws)
        return self.space.present(block.reshape(*levels.shape, len(self.offset)), local)

    def exceedance(self, threshold: ArrayLike, *, draws: int = DRAWS, local: bool = False) -> Array:
        """The probability that each value is above a limit. It warns if the draws resolve none.

        Parameters
        ----------
        threshold : array_like
            A number, or a field with each value's own limit.
        draws : int
            How many quasi-random draws of the surrogate to use; by default its `usual_draws`.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.
        """
        whole = np.ndim(threshold) > 0  # a field, which may have NaN where it is masked
        share = self.space.share(np.asarray(threshold)) if whole else threshold
        with errors_on_all_ranks(self.space.inner.layout.comm):
            limit = np.broadcast_to(real_array("the threshold", share), self.offset.shape)
        shares = self._draws(draws).share_above(self._to_fitted(limit))
        # Most nodes of a map are far from the limit. It is unresolved if even the nearest are.
        varying = self.fields.any(axis=0)
        if self.space.log:  # which is surely above 0
            varying &= limit > 0
        rarer = np.minimum(shares, 1 - shares)[varying].max(initial=-1)
        if not local:
            rarer = max(self.space.inner.layout.comm.allgather(rarer))
        if 0 <= rarer * draws < LEAST_HITS:
            limit_text = "the threshold" if whole else f"{float(np.asarray(threshold)):g}"
            self._warn_of_resolution(f"the probability of exceeding {limit_text}", draws)
        return self.space.present(shares, local)

    def _warn_of_resolution(self, what: str, draws: int) -> None:
        if self.space.inner.layout.comm.rank == 0:
            warnings.warn(
                f"{draws:,} draws do not resolve {what} of {self.name}: they tell no tail below "
                f"a probability of {LEAST_HITS / draws:.1g}. Take more draws, or ask "
                "`hvrecovery risk` or hv.probability, which reach far smaller ones.",
                AccuracyWarning,
                stacklevel=3,
            )

    def draw(self, count: int, *, local: bool = False) -> Array:
        """Evaluate the surrogate at quasi-random points, always the same ones.

        Parameters
        ----------
        count : int
            How many.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            A field for each point.

        Raises
        ------
        InputError
            If they would not fit in memory.
        """
        check_count("draws", count, 1, 2**24)
        layout = self.space.inner.layout
        comm = SERIAL if local else layout.comm
        values = layout.size if local else comm.size * math.prod(self.space.shape)
        remedy = "Take fewer; quantile and exceedance hold only a few nodes at a time."
        needed = 24.0 * count * values  # gathering and unmasking them take a copy each
        require_memory(needed, comm, f"drawing {count:,} fields", remedy)
        return self.space.present(self._from_fitted(self._draws(count).values()), local)

    def _draws(self, count: int) -> Draws:
        coordinates = at_draws(self.coordinates_at, self.inputs, len(self.fields), count)
        return Draws(coordinates, self.fields, self.offset)

    def _from_fitted(self, values: Array) -> Array:
        """The output for values of the polynomial. It increases with them."""
        return values

    def _to_fitted(self, values: Array) -> Array:
        return values

    def to_frame(self, points: Any = None) -> Any:
        """The results as a pandas frame.

        Parameters
        ----------
        points : optional
            As for a call of the surrogate.

        Returns
        -------
        DataFrame
            Without points, the mean, std, error and each input's total Sobol index, in a row for
            each value of this output, indexed by its axes or its name. With points, a row for
            each, with their index, and a column for each value of every output.
        """
        from .labelled import to_frame

        return to_frame(self, points)

    def to_dataset(self, points: Any = None) -> Any:
        """The results as an xarray dataset, with the axes as its coordinates.

        Parameters
        ----------
        points : optional
            As for a call of the surrogate.

        Returns
        -------
        Dataset
            Without points, this output's mean, std, error, sobol_first and sobol_total. With
            points, every output at them, along a first dimension with their index.
        """
        from .labelled import to_dataset

        return to_dataset(self, points)

    def save(self, path: PathLike) -> None:
        """Write this and the other outputs of its run to an HDF5 file, whole or not at all.

        Parameters
        ----------
        path : path
            The file, which `load` reads.

        Raises
        ------
        InputError
            If it cannot be written there.
        """
        from .storage import save

        save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle carries the versioned file, and so nothing of PETSc, MPI or Firedrake."""
        from .storage import from_bytes, to_bytes

        return from_bytes, (to_bytes(self),)
