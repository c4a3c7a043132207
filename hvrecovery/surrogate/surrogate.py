"""The surrogate that every method but Monte Carlo returns."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..approximation.accuracy import Accuracy
from ..approximation.approximation import Approximation
from ..approximation.draws import checked_probabilities
from ..approximation.findings import cautions_about
from ..approximation.polynomial import Polynomial
from ..approximation.shapley import NOTICEABLE
from ..approximation.sobol import Sobol
from ..approximation.statistics import Statistics
from ..approximation.validation import SampleMoments
from ..cautions import Caution, warn
from ..checks import check_count, real_array
from ..errors import AccuracyWarning, InputError
from ..files.atomic import PathLike
from ..files.point_tables import checked_points
from ..hilbert.inner import Weighted
from ..hilbert.space import Axis, Space
from ..inputs.inputs import far_tail_message, out_of_range_message
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import SERIAL
from ..parallel.layout import Layout
from ..parallel.memory import require_memory
from ..parallel.progress import Stopwatch
from ..polynomials.basis import Basis
from ..report import labelled
from ..report.record import Record
from ..types import Array
from .conclusion import attach_record, bundle
from .estimate import Estimate
from .file_read import read_bytes
from .file_write import to_bytes, write_file

if TYPE_CHECKING:
    from ..report.page.page import Page

LEAST_HITS = 10  # draws in a tail, below which its probability is not resolved


class Surrogate(Estimate):
    """A function of the `inputs` whose values are fields: call it, or ask for its statistics.

        ũ(y) = offset + Σ_k c_k(y) fields[k]

    `recover`, `fit`, `galerkin`, `collocate` and `load` make one. The r `fields` are orthonormal.
    If the output is fitted in its logarithm, ũ is the exponential of that sum.

    The coordinates are usually a polynomial, c_k = Σ_ν Ψ_ν(y) coefficients[ν, k]. The Ψ_ν of its
    `basis` are orthonormal too, so the norm of a term's Hilbert-valued coefficient is the length of
    its row. Nothing forms the terms × nodes array: a field of n values costs O((terms + n) r)
    operations. For any other response, `basis`, `coefficients` and `terms` are those of its
    `polynomial`, and the statistics come from draws of the response itself.

    Fields are NumPy arrays, the same on every rank, so all ranks must call a method that returns
    or measures one. With `local=True` each rank gets its own slice of the flattened field, without
    communication; `fields` and `offset` are such slices.

    `outputs` holds all outputs of the same solves by `name`, and `info` the settings, counts, times
    and warnings of the run. A surrogate on one rank can be pickled.
    """

    approximation: Approximation

    def __init__(self, approximation: Approximation) -> None:
        super().__init__(approximation.inputs, approximation.space, approximation.name)
        self.approximation = approximation
        self.accuracy = approximation.usable.accuracy
        self.fields = approximation.fields
        self.offset = approximation.offset

    def __repr__(self) -> str:
        response = self.approximation.usable.response
        kind = f"{self.terms} terms" if response.expansion else f"a {response.kind} response"
        error = "" if self.error_vs_std is None else f", error_vs_std={self.error_vs_std:.2g}"
        return (
            f"<{type(self).__name__} {self.name!r}: {len(self.inputs)} inputs, {kind}, "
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
        layout = Layout.even(len(axis.values), self.space.comm)
        space = Space(Weighted(layout), axis.values.shape)
        response = Polynomial.constant(self.inputs, np.zeros(0))
        arrays = np.zeros((0, layout.size)), axis.values[layout.owned]
        exact = Accuracy(nodal=np.zeros(layout.size))
        constant = Surrogate(Approximation(axis.name, response, *arrays, space, exact))
        constant.outputs = self.outputs
        constant.info = self.info
        return constant

    @property
    def columns_of_points(self) -> list[str]:
        """The names that the inputs had in the points that were fitted, if they had any."""
        return self.info.get("read", {}).get("inputs") or []

    @property
    def approximations(self) -> list[Approximation]:
        """Those of all outputs of its run, with its own first."""
        others = (each for each in self.outputs.values() if each is not self)
        return [each.approximation for each in (self, *others)]

    def check_holds_everywhere(self) -> None:
        """Refuse a question about the inputs' whole law, if it was fitted in a corner of that."""
        if any(each.accuracy.diagnostics.is_near_posterior for each in self.approximations):
            raise InputError(
                "this predictor was fitted near a posterior, and knows nothing of the rest of the "
                "prior. Ask the posterior itself, or fit the model over the prior with `recover`."
            )

    @property
    def statistics(self) -> Statistics:
        """Those under the law of its `inputs`."""
        self.check_holds_everywhere()
        return self.approximation.statistics

    @cached_property
    def polynomial(self) -> "Surrogate":
        """A polynomial surrogate: this one, or one that is fitted to its values and errs more.

        All ranks ask for it together.
        """
        if self.approximation.response.expansion:
            return self
        from ..fitting.emulation import polynomial_for

        self.check_holds_everywhere()
        return Surrogate(polynomial_for(self.approximation))

    @property
    def _expansion(self) -> tuple[Basis, Array]:
        expansion = self.polynomial.approximation.response.expansion
        assert expansion is not None
        return expansion

    @property
    def basis(self) -> Basis:
        """The terms of its `polynomial`."""
        return self._expansion[0]

    @property
    def coefficients(self) -> Array:
        """The coefficients of its `polynomial`: a row for each term, a column for each field."""
        return self._expansion[1]

    @property
    def terms(self) -> int:
        """The number of terms of its `polynomial`."""
        return len(self.basis)

    @property
    def fit_info(self) -> dict[str, Any]:
        """What its fit has reported, as `fit` in summary.json has it."""
        return self.accuracy.diagnostics.describe()

    @property
    def usual_draws(self) -> int:
        """How many draws `quantile` and `exceedance` use, unless they are told."""
        return self.approximation.statistics.usual_draws

    @property
    def error_estimate(self) -> float | None:
        """An estimate of sqrt(E‖u − ũ‖² / E‖u‖²) under the inputs' law, if the method has one."""
        return self.accuracy.validation.relative if self.accuracy.validation else None

    @property
    def error_vs_std(self) -> float | None:
        """The same error relative to sqrt(E‖u − Eu‖²): at 1, the fit is no better than the mean."""
        return self.accuracy.validation.versus_std if self.accuracy.validation else None

    @property
    def test_error(self) -> float | None:
        """sqrt(E‖u − ũ‖² / E‖u‖²) on fresh solves, if any were made."""
        return self.accuracy.test.relative if self.accuracy.test else None

    @property
    def test_error_vs_std(self) -> float | None:
        """The same error relative to sqrt(E‖u − Eu‖²)."""
        return self.accuracy.test.versus_std if self.accuracy.test else None

    @property
    def is_rough(self) -> bool:
        return self.accuracy.worst_vs_std > 0.05

    @property
    def moments_from(self) -> str:
        """Whose mean and standard deviation to believe: "polynomial", "draws" or "samples".

        `mean` and `std` are always the surrogate's own: exact for a polynomial of the output
        itself, and otherwise from draws. Reports and files give the samples' where those are
        better.
        """
        own = self.approximation.statistics.source
        return "samples" if self.accuracy.samples_are_better else own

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
        if self.accuracy.samples is None:
            raise InputError("this surrogate has no record of samples from the inputs' law.")
        return self.accuracy.samples

    def reported_moments(self) -> tuple[Array, Array]:
        if self.moments_from == "samples":
            return self.sample_mean(), self.sample_std()
        return self.mean(), self.std()

    def errors_by_name(self) -> dict[str, float | None]:
        errors = {"error_vs_std": self.error_vs_std, "test_error_vs_std": self.test_error_vs_std}
        return errors | super().errors_by_name()

    def error_maps(self) -> dict[str, Array]:
        own = {} if self.accuracy.nodal is None else {"error": self.local_error()}
        return own | super().error_maps()

    def histogram_values(self) -> Array:
        return self.draw(self.usual_draws)

    def cautions(self) -> list[Caution]:
        return [*super().cautions(), *cautions_about(self.approximation)]

    def record(
        self,
        *,
        probabilities: Sequence[float] = (),
        thresholds: Sequence[float] = (),
        draws: int | None = None,
        all_sobol_fields: bool = False,
    ) -> Record:
        """Gather all that reports show, with those quantile and exceedance maps."""
        record = super().record()
        record.numbers["moments_from"] = self.moments_from
        record.add_approximation(self.approximation, all_sobol_fields=all_sobol_fields)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            if probabilities:
                record.stacks["probabilities"] = np.array(probabilities)
                record.stacks["quantiles"] = self.quantile(probabilities, draws=draws)
            if thresholds:
                record.stacks["thresholds"] = np.array(thresholds)
                maps = [self.exceedance(x, draws=draws) for x in thresholds]
                record.stacks["exceedance"] = np.array(maps)
        texts = [str(each.message) for each in caught if each.category is AccuracyWarning]
        record.warnings = self.space.comm.bcast(texts)
        return record

    def new_page(self) -> "Page":
        from ..report.page.page import MOST_SECTIONS, Page
        from ..report.page.sliders import Sliders

        outputs = list(self.outputs.values())
        importance = np.max([each.sobol().total for each in outputs[:MOST_SECTIONS]], axis=0)
        sliders = Sliders(self.inputs, self.space.comm.bcast(importance.round(6)))
        return Page(self.inputs, outputs, sliders)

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
        block = self.approximation.usable(np.atleast_2d(checked))
        return self.space.present(block if checked.ndim == 2 else block[0], local)

    def _checked(self, points: ArrayLike) -> Array:
        checked, caution = checked_points(points, self.inputs, self.columns_of_points)
        if caution:
            warn(caution, self.space.comm)
        sentence = out_of_range_message(np.atleast_2d(checked), self.inputs)
        if not sentence and not self.accuracy.diagnostics.is_near_posterior:  # which may be far out
            sentence = far_tail_message(np.atleast_2d(checked), self.inputs)
        if sentence:
            warn(f"{sentence} The surrogate extrapolates.", self.space.comm)
        return checked

    def _mean(self) -> Array:
        return self.statistics.mean()

    def _variance(self) -> Array:
        return self.statistics.variance()

    def sobol(self, *, local: bool = False) -> Sobol:
        """The Sobol indices of inputs, pairs and groups.

        A polynomial's are exact. Those of any other response come from its own draws, and their
        intervals allow for that.

        Parameters
        ----------
        local : bool
            Make their fields this rank's slices.

        Returns
        -------
        Sobol
            The indices, as numbers and as fields.
        """
        return self.statistics.sobol(local=local)

    def shapley(self) -> Array:
        """Each input's share of the variance, with what it shares with others divided fairly.

        Unlike Sobol indices, these add up to 1, and those of correlated inputs do not depend on
        their order. They are exact for a polynomial of independent inputs, and otherwise sampled.
        It warns if that leaves one in doubt by over 0.02, and by more than the surrogate's error.

        Returns
        -------
        ndarray
            The Shapley effects, in the inputs' order.
        """
        effects = self.statistics.shapley
        if effects.error > max(NOTICEABLE, self.statistics.error_vs_std):
            remedy = " Raise --draws." if self.approximation.draws is not None else ""
            finding = f"The Shapley effects of {self.name} may each be off by {effects.error:.2f}."
            warn(finding + remedy, self.space.comm)
        return effects.shares.copy()

    def given(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Surrogate":
        """The surrogate of the other inputs, when some have known values.

        Inputs that are correlated with those get their conditional laws. A reduced model is
        refitted as a polynomial, and that fit's error is added.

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
        from ..fitting.changed_inputs import with_changes

        self.check_holds_everywhere()
        usable = [each.usable for each in self.approximations]
        changed = with_changes(usable, {**(laws or {}), **named}, self.info.get("samples"))
        info = {k: v for k, v in self.info.items() if k not in ("read", "seconds", "warnings")}
        info["changed"] = info.get("changed", {}) | changed.shares_outside
        outputs = surrogates_of(changed.outputs)
        result = attach_record(outputs, info, changed.cautions, {}, Stopwatch())
        earlier = self.info.get("warnings", [])
        result.info["warnings"] = list(dict.fromkeys([*earlier, *result.info["warnings"]]))
        return result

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
        block = self.approximation.usable.gradient(np.atleast_2d(checked))
        return self.space.present(block if checked.ndim == 2 else block[0], local)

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
        errors = self.approximation.usable.response.errors_at(np.atleast_2d(checked))
        if errors is not None:
            return errors.reshape(checked.shape[:-1])
        if not self.accuracy.measures:
            raise InputError("this surrogate has no error estimate; test solves would give one.")
        return np.full(checked.shape[:-1], self.accuracy.worst_norm)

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
        if self.accuracy.nodal is None:
            raise InputError("this surrogate was not cross-validated, so it has no local error.")
        return self.space.present(self.accuracy.nodal, local)

    def quantile(
        self, probabilities: ArrayLike, *, draws: int | None = None, local: bool = False
    ) -> Array:
        """Quantiles of each nodal value. It warns of a tail that the draws do not resolve.

        Parameters
        ----------
        probabilities : array_like
            Between 0 and 1.
        draws : int, optional
            How many quasi-random draws of the surrogate to use; by default 16,384, or those
            that a reduced model keeps.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            A field for each probability.
        """
        levels = checked_probabilities(probabilities)
        draws = self.usual_draws if draws is None else draws
        block = self.statistics.draws(draws).quantiles(levels)
        tails = np.minimum(levels, 1 - levels).ravel()
        if tails.min(initial=1) * draws < LEAST_HITS:
            self._warn_of_resolution(f"the {levels.flat[tails.argmin()]:.12g} quantile", draws)
        return self.space.present(block, local)

    def exceedance(
        self, threshold: ArrayLike, *, draws: int | None = None, local: bool = False
    ) -> Array:
        """The probability that each value is above a limit. It warns if the draws resolve none.

        Parameters
        ----------
        threshold : array_like
            A number, or a field with each value's own limit.
        draws : int, optional
            How many quasi-random draws of the surrogate to use; by default 16,384, or those
            that a reduced model keeps.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.
        """
        whole = np.ndim(threshold) > 0  # a field, which may have NaN where it is masked
        share = self.space.share(np.asarray(threshold)) if whole else threshold
        with errors_on_all_ranks(self.space.comm):
            limit = np.broadcast_to(real_array("the threshold", share), self.offset.shape)
        draws = self.usual_draws if draws is None else draws
        shares = self.statistics.draws(draws).share_above(limit)
        # Most nodes of a map are far from the limit. It is unresolved if even the nearest are.
        varying = self.fields.any(axis=0) & np.isfinite(self.space.transform.fitted(limit))
        rarer = np.minimum(shares, 1 - shares)[varying].max(initial=-1)
        if not local:
            rarer = max(self.space.comm.allgather(rarer))
        if 0 <= rarer * draws < LEAST_HITS:
            limit_text = "the threshold" if whole else f"{float(np.asarray(threshold)):g}"
            self._warn_of_resolution(f"the probability of exceeding {limit_text}", draws)
        return self.space.present(shares, local)

    def _warn_of_resolution(self, what: str, draws: int) -> None:
        warn(
            f"{draws:,} draws do not resolve {what} of {self.name}: they tell no tail below "
            f"a probability of {LEAST_HITS / draws:.1g}. Take more draws, or ask "
            "`hvrecovery risk` or hv.probability, which reach far smaller ones.",
            self.space.comm,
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
        return self.space.present(self.statistics.draws(count).values(), local)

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
        if points is not None:
            return labelled.values_frame(points, self._all_at(points))
        totals = zip(self.inputs.names, self.sobol().total_field, strict=True)
        shares = {f"sobol_total_{name}": field for name, field in totals}
        return labelled.statistics_frame(self, self.maps() | shares)

    def _all_at(self, points: Any) -> list[tuple["Surrogate", Array]]:
        """Return each output with a field for each point, even if there is just one."""
        outputs = self.outputs.values()
        return [(each, np.reshape(each(points), (-1, *each.space.shape))) for each in outputs]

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
        if points is not None:
            return labelled.values_dataset(points, self._all_at(points))
        sobol = self.sobol()
        by_input = {"sobol_first": sobol.first_field, "sobol_total": sobol.total_field}
        return labelled.statistics_dataset(self, self.maps(), by_input, self.inputs.names)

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
        write_file(path, self.approximations, self.info)

    def __getstate__(self) -> bytes:
        """A pickle carries the versioned file, and so nothing of PETSc, MPI or Firedrake."""
        if self.space.comm.size > 1:  # the other ranks may not be calling
            raise InputError(
                "a surrogate that is spread over ranks cannot be pickled; use its save."
            )
        return to_bytes(self.approximations, self.info)

    def __setstate__(self, contents: bytes) -> None:
        (own, *others), info = read_bytes(contents)
        Surrogate.__init__(self, own)
        bundle([self, *surrogates_of(others)], info)


class ReducedModel(Surrogate):
    """A problem's own equations, solved in the span of a few of its solutions.

    It answers all that a `Surrogate` does, by reduced solves. The mean and the variance come from
    draws of those, with a `sampling_error`, and so do the Sobol indices. `terms` and `coefficients`
    are those of its `polynomial`, which is fitted to reduced solves, and has an error of its own.

    An output that `needs_mesh` is evaluated with Firedrake, by all ranks together, even with
    `local=True`. If that was loaded without its problem, it is not `is_attached`: it keeps its
    statistics, and its values and their errors are the polynomial's.
    """

    @property
    def is_attached(self) -> bool:
        """Whether values come from reduced solves."""
        return self.approximation.response.is_attached

    @property
    def needs_mesh(self) -> bool:
        """Whether a value takes Firedrake, and a time that grows with the mesh."""
        return self.approximation.response.needs_mesh

    @property
    def sampling_error(self) -> dict[str, float]:
        """The standard errors of the "mean" and the "std", relative to the standard deviation."""
        return dict(self.statistics.sampling_error or {})


def surrogates_of(outputs: Iterable[Approximation]) -> list[Surrogate]:
    """Wrap each approximation for its user."""
    return [
        (ReducedModel if each.response.solves_equations else Surrogate)(each) for each in outputs
    ]
