"""The surrogate that every method but Monte Carlo returns."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..approximation.accuracy import Accuracy
from ..approximation.approximation import Approximation
from ..approximation.findings import cautions_about
from ..approximation.nodal_shares import shapley_fields
from ..approximation.polynomial import Polynomial
from ..approximation.shapley import NOTICEABLE
from ..approximation.sobol import Sobol
from ..cautions import Caution, warn
from ..errors import AccuracyWarning, InputError
from ..files.atomic import PathLike
from ..files.point_tables import checked_points
from ..hilbert.inner import Weighted
from ..hilbert.space import Axis, Space
from ..inputs.inputs import far_tail_message, out_of_range_mask, out_of_range_message
from ..parallel.layout import Layout
from ..parallel.progress import Stopwatch
from ..polynomials.basis import Basis
from ..report import labelled
from ..report.record import Record
from ..types import Array
from ..wording import counted
from .conclusion import attach_record, bundle
from .file_read import read_bytes
from .file_write import to_bytes, write_file
from .output_law import OutputLaw

if TYPE_CHECKING:
    from ..report.page.page import Page

USUAL_SOLVES = 1000  # that a method without samples is taken to be worth
TESTED = 10  # times as rare as the outermost sample: so far out, an error is still believed


class Surrogate(OutputLaw):
    """A function of the `inputs` whose values are fields: call it, or ask for its statistics.

        ũ(y) = offset + Σ_k c_k(y) fields[k]

    `recover`, `fit`, `galerkin`, `collocate` and `load` make one. The r `fields` are orthonormal.
    If the output is fitted in its logarithm, ũ is the exponential of that sum.

    The coordinates are usually a polynomial, c_k = Σ_ν Ψ_ν(y) coefficients[ν, k]. The Ψ_ν of its
    `basis` are orthonormal too, so the norm of a term's Hilbert-valued coefficient is the length of
    its row. Nothing forms the terms × nodes array: a field of n values costs O((terms + n) r)
    operations. For any other response, `basis`, `coefficients` and `terms` are those of its
    `polynomial`, and the statistics come from draws of the response itself. Where the solves tell
    a statistic better than the response does, it is theirs.

    Fields are NumPy arrays, the same on every rank, so all ranks must call a method that returns
    or measures one. With `local=True` each rank gets its own slice of the flattened field, without
    communication; `fields` and `offset` are such slices.

    `outputs` holds all outputs of the same solves by `name`, and `info` the settings, counts, times
    and warnings of the run. A surrogate on one rank can be pickled.
    """

    def __init__(self, approximation: Approximation) -> None:
        super().__init__(approximation)
        self.fields = approximation.fields
        self.offset = approximation.offset

    def __repr__(self) -> str:
        response = self.approximation.response
        kind = f"{self.terms} terms" if response.expansion else f"{response.kind} response"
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
    def error_estimate(self) -> float | None:
        """An estimate of sqrt(E‖u − ũ‖² / E‖u‖²) under the inputs' law, if the method has one."""
        stated = self.accuracy.stated(self.accuracy.validation)
        return stated.relative if stated else None

    @property
    def error_vs_std(self) -> float | None:
        """The same error relative to sqrt(E‖u − Eu‖²): at 1, the fit is no better than the mean."""
        stated = self.accuracy.stated(self.accuracy.validation)
        return stated.versus_std if stated else None

    @property
    def test_error(self) -> float | None:
        """sqrt(E‖u − ũ‖² / E‖u‖²) on fresh solves, if any were made."""
        stated = self.accuracy.stated(self.accuracy.test)
        return stated.relative if stated else None

    @property
    def test_error_vs_std(self) -> float | None:
        """The same error relative to sqrt(E‖u − Eu‖²)."""
        stated = self.accuracy.stated(self.accuracy.test)
        return stated.versus_std if stated else None

    @property
    def is_rough(self) -> bool:
        return self.accuracy.worst_vs_std > 0.05

    def errors_by_name(self) -> dict[str, float | None]:
        errors = {"error_vs_std": self.error_vs_std, "test_error_vs_std": self.test_error_vs_std}
        return errors | super().errors_by_name()

    def error_maps(self) -> dict[str, Array]:
        own = {} if self.accuracy.nodal is None else {"error": self.local_error()}
        return own | super().error_maps()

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
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            self._add_law(record, list(probabilities), list(thresholds), draws)
        record.add_approximation(self.approximation, all_sobol_fields=all_sobol_fields)
        texts = [str(each.message) for each in caught if each.category is AccuracyWarning]
        record.warnings = self.space.comm.bcast(texts)
        return record

    def new_page(self) -> "Page":
        from ..report.page.page import MOST_SECTIONS, Page
        from ..report.page.sliders import Sliders

        outputs = list(self.outputs.values())
        shown = [each.statistics for each in outputs[:MOST_SECTIONS]]
        is_tied = bool(self.inputs.correlations)
        importance = np.max(
            [s.shapley.shares if is_tied else s.sobol().total for s in shown], axis=0
        )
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
            If the points have another shape or are not finite, or it is a reduced model that lacks
            its problem.
        """
        checked = self._checked(points)
        block = self.approximation(np.atleast_2d(checked))
        return self.space.present(block if checked.ndim == 2 else block[0], local)

    def _checked(self, points: ArrayLike) -> Array:
        checked = checked_points(points, self.inputs, self.columns_of_points)
        sentence = out_of_range_message(np.atleast_2d(checked), self.inputs)
        if not sentence and not self.accuracy.diagnostics.is_near_posterior:  # which may be far out
            sentence = far_tail_message(np.atleast_2d(checked), self.inputs)
        if sentence:
            warn(f"{sentence} The surrogate extrapolates.", self.space.comm)
        return checked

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

    def derive(self, name: str, function: Callable[[Mapping[str, Any]], Any]) -> "Surrogate":
        """Make an output from the others, such as a peak or an arrival time, without a solve.

        It joins the `outputs` of this run, and is saved with them. Its error is measured on the
        held-out solves. All ranks call this together.

        Parameters
        ----------
        name : str
            The new output's. An earlier derived one of that name is replaced.
        function : callable
            It gets one sample's outputs by name, and returns a number or an array. NaN is a
            missing value.

        Returns
        -------
        Surrogate
            Of the new output.

        Raises
        ------
        InputError
            If the model has an output of that name, or the function gives no numbers.

        Examples
        --------
        >>> import numpy as np
        >>> import hvrecovery as hv
        >>> model = hv.Model(lambda y: {"T": np.array([y[0], 1 - y[0]])}, [hv.Uniform(0, 1)])
        >>> peak = hv.recover(model, samples=20).derive("peak", lambda o: o["T"].max())
        >>> print(peak.mean().round(3))
        0.75
        """
        from ..fitting.derived import derived

        self.check_holds_everywhere()
        if not isinstance(name, str) or not name or not callable(function):
            raise InputError("derive takes a name, and then a function of the outputs.")
        if name in self.outputs and not self.outputs[name].accuracy.diagnostics.derived_from:
            raise InputError(f"the model has an output named {name!r}; choose another name.")
        sources = {k: each.approximation for k, each in self.outputs.items()}
        (result,) = surrogates_of([derived(name, function, sources)])
        texts = self.space.comm.bcast([f"{name}: {each.text}" for each in result.cautions()])
        for text in texts:
            warn(text, self.space.comm)
        result.outputs, result.info = self.outputs, self.info
        earlier = [
            each for each in self.info.get("warnings", ()) if not each.startswith(f"{name}: ")
        ]
        self.outputs[name], self.info["warnings"] = result, earlier + texts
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
        block = self.approximation.gradient(np.atleast_2d(checked))
        return self.space.present(block if checked.ndim == 2 else block[0], local)

    def error_at(self, points: ArrayLike) -> Array:
        """Estimate the error at each point.

        A reduced model does so from the residual of its solve there. A fit gives its
        root-mean-square error, as it knows no finer one. Where the nearest solve has failed, the
        range of the others counts too. Beyond where it was tested, the error is not known: it is
        then infinite, and a warning says so.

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
        rows, output = np.atleast_2d(checked), self.approximation
        errors = output.response.errors_at(rows)
        if errors is None and not self.accuracy.measures:
            raise InputError("this surrogate has no error estimate; test solves would give one.")
        errors = np.full(len(rows), self.accuracy.worst_norm) if errors is None else errors
        errors = np.hypot(errors, output.errors_of_failures(rows))
        if (is_untested := self._are_untested(rows)).any():
            warn(
                f"The error of {self.name} is not known beyond where it was tested. It is given as "
                f"infinite at {counted(int(is_untested.sum()), 'point')}.",
                self.space.comm,
            )
        return np.where(is_untested, np.inf, errors).reshape(checked.shape[:-1])

    def _are_untested(self, points: Array) -> np.ndarray:
        """Return which lie outside an input's range, or in its tail far beyond all solves."""
        output, solves = self.approximation, self.accuracy.solves
        count = self.info.get("samples") or USUAL_SOLVES
        if output.draws is not None:  # at which a reduced model's residuals were looked at
            count = len(output.draws)
        tails = np.array([[1], [TESTED * count - 1]]) / (TESTED * count) * np.ones(len(self.inputs))
        ends = np.array(
            [law.quantile(x) for law, x in zip(self.inputs.laws, tails.T, strict=True)]
        ).T
        known = np.vstack([ends, solves.points]) if solves else ends
        is_open = np.isinf([law.support for law in self.inputs.laws]).T
        is_far = (is_open[0] & (points < known.min(axis=0))) | (
            is_open[1] & (points > known.max(axis=0))
        )
        return (is_far | out_of_range_mask(points, self.inputs)).any(axis=1)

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
        if (nodal := self.accuracy.stated_nodal) is None:
            raise InputError("this surrogate was not cross-validated, so it has no local error.")
        return self.space.present(nodal, local)

    def to_frame(self, points: Any = None) -> Any:
        """The results as a pandas frame.

        Parameters
        ----------
        points : optional
            As for a call of the surrogate.

        Returns
        -------
        DataFrame
            Without points, the mean, std, error, each input's total Sobol index, and the intervals,
            in a row for each value of this output, indexed by its axes or its name. Correlated
            inputs have their Shapley effects instead. With points, a row for each, with their
            index, and a column for each value of every output.
        """
        if points is not None:
            return labelled.values_frame(points, self._all_at(points))
        ((kind, fields),) = self._share_fields(first=False).items()
        shares = {f"{kind}_{k}": v for k, v in zip(self.inputs.names, fields, strict=True)}
        return labelled.statistics_frame(self, self.maps() | shares | self.further_maps())

    def _share_fields(self, *, first: bool) -> dict[str, Array]:
        if self.inputs.correlations:
            self.check_holds_everywhere()
            fields = shapley_fields(self.approximation, range(len(self.inputs)))
            return {"shapley": self.space.present(fields, False)}
        sobol = self.sobol()
        return ({"sobol_first": sobol.first_field} if first else {}) | {
            "sobol_total": sobol.total_field
        }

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
            Without points, this output's mean, std, error and intervals, with sobol_first and
            sobol_total, or for correlated inputs shapley. With points, every output at them, along
            a first dimension with their index.
        """
        if points is not None:
            return labelled.values_dataset(points, self._all_at(points))
        maps, shares = self.maps() | self.further_maps(), self._share_fields(first=True)
        return labelled.statistics_dataset(self, maps, shares, self.inputs.names)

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
    statistics, and refuses to give values. Its `polynomial` gives less accurate ones.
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
