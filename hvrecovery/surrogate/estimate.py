"""What every method knows of an output: its mean and standard deviation, and how they were made."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..approximation.accuracy import Accuracy
from ..approximation.approximation import Approximation
from ..approximation.witnesses.failures import Attempts, FailedSolves
from ..cautions import Caution
from ..checks import real_array
from ..errors import InputError
from ..files.atomic import PathLike
from ..hilbert.geometry import Geometry
from ..hilbert.places import place_of
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..notebook import ShownAsTable
from ..parallel.collective_errors import on_root
from ..report import labelled
from ..report.blocks import chapters_of
from ..report.record import Record
from ..report.summary import numbers_of, summarise
from ..types import Array
from ..wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..report.page.page import Page

ENDS = ("low", "high")
NO_INTERVALS = "this result has no error estimate, and so no intervals; test solves would give one."


class Estimate(ShownAsTable, ABC):
    """The statistics of one output of a model.

    Fields are NumPy arrays in an order that depends on no mesh partition, the same on every rank.
    All ranks must call a method that returns or measures one. With `local=True` each rank gets
    its own slice of the flattened field, without communication.

    `outputs` holds all outputs of the same solves by name, this one included, and `info` the
    settings, counts and times of the run.
    """

    name: str
    inputs: Inputs
    outputs: dict[str, Any]
    info: dict[str, Any]
    #: What gives its values at any point, if anything does.
    approximation: Approximation | None = None

    def __init__(self, inputs: Inputs, space: Space, name: str) -> None:
        self.inputs = inputs
        self.space = space
        self.name = name
        self.outputs = {name: self}
        self.info = {}
        self.accuracy = Accuracy()

    @abstractmethod
    def _mean(self) -> Array:
        """This rank's share of the mean."""

    @abstractmethod
    def _variance(self) -> Array:
        """This rank's share of the variance."""

    def _moment_ends(self) -> tuple[Array, Array] | None:
        """This rank's share of the ends of the mean's interval and of the std's, if it has any."""
        return None

    def _chance_missing(self) -> Array:
        return np.zeros(self.space.inner.layout.size)

    def allow_for_failures(self, attempts: Attempts, ranges: Array) -> None:
        """Widen its errors by related failures. The other solves' `ranges` are two rows of ends.

        All ranks call this, before its statistics are first asked for.
        """
        moments = self._mean(), self._variance()
        self.accuracy.failed = FailedSolves.of(attempts, self.space, ranges, moments, None)

    @property
    def is_rough(self) -> bool:
        """Whether no fit has explained the samples well."""
        return True

    @property
    def mesh_error(self) -> float | None:
        """An estimate of sqrt(E‖u − u_h‖² / E‖u_h‖²), for the exact u and the finest mesh's u_h.

        It is infinite if the output does not converge, and None without solves on coarser meshes.
        """
        return self.accuracy.mesh.relative if self.accuracy.mesh else None

    @property
    def mesh_error_vs_std(self) -> float | None:
        """The same for the fluctuation u − Eu alone, relative to sqrt(E‖u_h − Eu_h‖²)."""
        return self.accuracy.mesh.versus_std if self.accuracy.mesh else None

    @property
    def step_error(self) -> float | None:
        """The like of `mesh_error` for a `TransientProblem`'s step, after `run --check-mesh`."""
        mesh = self.accuracy.mesh
        return mesh.step.relative if mesh and mesh.step else None

    @property
    def step_error_vs_std(self) -> float | None:
        """The like of `mesh_error_vs_std` for that step."""
        mesh = self.accuracy.mesh
        return mesh.step.versus_std if mesh and mesh.step else None

    def local_mesh_error(self, *, local: bool = False) -> Array:
        """The estimated root-mean-square error of the finest mesh, around each node.

        Where the values do not converge, it is their change in the last refinement.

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
            If nothing was solved on coarser meshes.
        """
        if self.accuracy.mesh is None:
            raise InputError(
                "this result has no estimate of the mesh's error; hv.multilevel and "
                "`run --check-mesh` give one."
            )
        return self.space.present(self.accuracy.mesh.nodal, local)

    @property
    def parts(self) -> list[dict[str, Any]]:
        """The levels and corrections of a multilevel sum, each with its samples and its error."""
        return self.accuracy.parts

    def cautions(self) -> list[Caution]:
        """Return the reasons to distrust this result. All ranks call this."""
        cautions = self.accuracy.mesh.cautions() if self.accuracy.mesh else []
        if not self.has_gaps():
            return cautions
        chances = self.chance_missing()
        values = counted(int(np.count_nonzero(chances > 0)), "value")
        what = (
            f"{values} of it may be missing, in up to" if self.space.shape else "It is missing in"
        )
        text = (
            f"{what} {np.nanmax(chances):.1%} of the samples. The statistics are of the runs that "
            "have it, and a risk counts the others both ways. A prediction does not say whether it "
            "is missing."
        )
        return [*cautions, Caution("missing", text)]

    def has_gaps(self) -> bool:
        """Return whether it has values that may be missing. All ranks call this."""
        return any(self.space.comm.allgather(self._chance_missing().any()))

    def record(self) -> Record:
        """Gather all that reports show of this output. All ranks call this."""
        mean, std = self.mean(), self.std()
        numbers: dict[str, Any] = {"mean_norm": self.norm(mean), "std_norm": self.norm(std)}
        record = Record(self.name, self.inputs, self.space, self.accuracy, mean, std, numbers)
        record.ends, record.missing = self._end_maps(), self._missing_map()
        if self.space.shape == ():
            numbers |= {"mean": float(mean), "std": float(std)}
            for key in ("mean", "std") if record.ends else ():
                numbers[f"{key}_interval"] = [float(record.ends[f"{key}_{k}"]) for k in ENDS]
            if record.missing is not None:
                numbers["chance_missing"] = float(record.missing)
        if self.parts:
            numbers["parts"] = self.parts
        return record

    def new_page(self) -> "Page":
        """Return a page with room for the outputs of its run. All ranks call this."""
        from ..report.page.page import Page

        return Page(self.inputs, list(self.outputs.values()))

    def page_and_summary(self) -> tuple["Page", dict[str, Any]]:
        """Return the page of its run, and the contents of summary.json. All ranks call this."""
        page, numbers = self.new_page(), {}
        for name, output in self.outputs.items():
            record = output.record()
            numbers[name] = numbers_of(record)
            page.add(record, numbers[name])
        return page, summarise(self.name, self.inputs, self.info, numbers)

    def __getitem__(self, name: str) -> Self:
        """Another output of the same solves."""
        if name not in self.outputs:
            raise KeyError(f"no output is named {name!r}; there are {', '.join(self.outputs)}")
        return self.outputs[name]

    def mean(self, *, local: bool = False) -> Array:
        """The mean field.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.
        """
        return self.space.present(self._mean(), local)

    def variance(self, *, local: bool = False) -> Array:
        """The variance of each nodal value.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.
        """
        return self.space.present(self._variance(), local)

    def std(self, *, local: bool = False) -> Array:
        """The standard deviation of each nodal value.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.
        """
        return np.sqrt(self.variance(local=local))

    def mean_interval(self) -> Array:
        """Ends that hold each true mean in about 95 of 100 studies.

        Returns
        -------
        ndarray
            In the output's shape, with the lower and the upper end along a new last axis.

        Raises
        ------
        InputError
            If the method has no error estimate.
        """
        return self._interval(0)

    def std_interval(self) -> Array:
        """The same for each standard deviation.

        Returns
        -------
        ndarray
            As for `mean_interval`.
        """
        return self._interval(1)

    def _interval(self, moment: int) -> Array:
        if (ends := self._moment_ends()) is None:
            raise InputError(NO_INTERVALS)
        return np.moveaxis(self.space.present(ends[moment], False), 0, -1)

    def chance_missing(self) -> Array:
        """The probability that each value is missing. Its statistics are of the runs that have it.

        Returns
        -------
        ndarray
            In the output's shape.
        """
        return self.space.present(self._chance_missing(), False)

    def _end_maps(self) -> dict[str, Array]:
        pairs = zip(("mean", "std"), self._moment_ends() or (), strict=False)
        return {
            f"{key}_{side}": self.space.present(end, False)
            for key, ends in pairs
            for side, end in zip(ENDS, ends, strict=True)
        }

    def _missing_map(self) -> Array | None:
        return self.chance_missing() if self.has_gaps() else None

    def norm(self, field: ArrayLike) -> float:
        """Measure a field in the output's norm.

        Parameters
        ----------
        field : array_like
            A whole field.

        Returns
        -------
        float
            Its norm.
        """
        if self.space.mask is not None and np.size(field) == len(self.space.mask):
            field = np.where(self.space.mask, 0, np.ravel(field))
        share = self.space.share(real_array("the field", field))
        return float(self.space.inner.norms(share[None])[0])

    def plot(self, what: str | None = None) -> "Figure":
        """Draw this output. All ranks call this.

        Parameters
        ----------
        what : str, optional
            "mean", "std", "error", "mesh_error", "histogram", "sobol", "held_out" or
            "coefficients", as far as they apply. By default a field's mean, or a number's
            histogram.

        Returns
        -------
        Figure
            Matplotlib's. A notebook shows it, and its `savefig` writes it.

        Raises
        ------
        InputError
            If it has no such plot. The message lists those that it has.
        """
        from ..report.figures import chosen_figure
        from ..report.plots import Pictures

        usual = "mean" if self.space.shape else "histogram"
        return chosen_figure(Pictures(self.record()).by_name(), what or usual)

    def report(self, path: PathLike, *others: Any) -> None:
        """Write a page for a browser, with all outputs of the run. All ranks call this.

        Parameters
        ----------
        path : path
            The HTML file.
        *others : Risk or Posterior
            Results of `probability`, `extreme_quantile` or `calibrate` to add.

        Raises
        ------
        InputError
            If it cannot be written there.
        """
        chapters = chapters_of(others)
        page, summary = self.page_and_summary()
        on_root(self.space.comm, lambda: page.write(Path(path), summary, chapters()))

    def to_frame(self) -> Any:
        """The statistics as a pandas frame.

        Returns
        -------
        DataFrame
            The mean, the std, any errors and intervals, in a row for each value of this output. On
            a mesh, also its x, y and z.
        """
        return labelled.statistics_frame(self, self.maps() | self.further_maps())

    def overview(self) -> Any:
        """All outputs of the run at a glance, as a notebook shows them.

        Returns
        -------
        DataFrame
            A row for each output: its shape, its mean and std, and its errors. Of a field, the mean
            and the std are those of its least certain value, and `given_as` says where that is.
        """
        import pandas

        rows = {}
        for name, output in self.outputs.items():
            shape = output.space.shape
            stds = np.ravel(output.std())
            widest = int(np.nanargmax(stds))
            mean, std = float(np.ravel(output.mean())[widest]), float(stds[widest])
            errors = {
                key: each for key, each in output.errors_by_name().items() if each is not None
            }
            given_as = f"at {place_of(output.space, widest)}" if shape else "values"
            rows[name] = {"shape": shape, "given_as": given_as, "mean": mean, "std": std, **errors}
        return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("output")

    def table_for_display(self) -> Any:
        return self.overview()

    def errors_by_name(self) -> dict[str, float | None]:
        """Return the errors that the `overview` lists."""
        names = "mesh_error", "mesh_error_vs_std", "step_error", "step_error_vs_std"
        return {name: getattr(self, name) for name in names[: 2 if self.step_error is None else 4]}

    def maps(self) -> dict[str, Array]:
        """Return the mean, the standard deviation and the errors, for a frame or a dataset."""
        return {"mean": self.mean(), "std": self.std(), **self.error_maps()}

    def further_maps(self) -> dict[str, Array]:
        """Return the ends of the intervals and any chance of being missing, which come last."""
        missing = self._missing_map()
        return self._end_maps() | ({} if missing is None else {"chance_missing": missing})

    def error_maps(self) -> dict[str, Array]:
        return {"mesh_error": self.local_mesh_error()} if self.accuracy.mesh else {}

    @property
    def geometry(self) -> Geometry | None:
        """The nodes and cells, if the output is a field on a mesh."""
        return self.space.geometry

    @property
    def coordinates(self) -> Array | None:
        """The position of each node, if the output is a field on a mesh."""
        return self.space.geometry.coordinates if self.space.geometry else None

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The times, coordinates or labels along the output's dimensions, by name."""
        return {axis.name: axis.values for axis in self.space.axes}

    def function(self, field: ArrayLike) -> Any:
        """Put a field on the mesh of this rank's ensemble member.

        Parameters
        ----------
        field : array_like
            A whole field, or one step of a series.

        Returns
        -------
        Function
            A new Firedrake function.

        Raises
        ------
        InputError
            If the result has no Firedrake space, as after `load` without the problem.
        """
        if self.space.to_function is None:
            raise InputError(
                f"{self.name} is not attached to a Firedrake space. "
                "For a saved surrogate, use load(path, problem=problem)."
            )
        values = real_array("the field", field)
        shape = self.space.shape[self.space.series :]
        if values.size != np.prod(shape):
            raise InputError(
                f"a function is made from one field of the shape {shape}, not {values.shape}."
            )
        return self.space.to_function(values)
