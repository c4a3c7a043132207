"""The result of a calibration."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...files.atomic import PathLike
from ...files.point_tables import checked_points
from ...inputs.inputs import Inputs
from ...notebook import ShownAsTable
from ...report.blocks import Chapter, chapters_of
from ...report.calibration import FORMAT_VERSION, calibration_chapter
from ...report.summary import versions
from ...surrogate.surrogate import Surrogate
from ...types import Array
from ...wording import counted
from .evidence import Evidence, save_posterior
from .findings import LEVELS
from .outputs import PosteriorOutput

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...report.page.page import Page

PREDICTED_DRAWS = 2000


class Posterior(ShownAsTable):
    """What the inputs and the outputs may be, given some readings. `calibrate` makes one.

    `draws` has a row for each draw, in the order and the units of the `inputs`, which are the
    prior. `best` is the most probable point, and `noise_draws` has the level of the noise at each
    draw if that was unknown. Index it by an output's name for that output's statistics, or look in
    `outputs`. `predictor` is what stood in for the model; after real solves, it holds only near the
    posterior. `info` has the diagnostics, counts and warnings. Each rank has the whole of it.
    """

    inputs: Inputs
    predictor: Surrogate
    draws: Array
    best: Array
    noise_draws: Array | None
    outputs: dict[str, PosteriorOutput]
    info: dict[str, Any]

    def __init__(
        self,
        evidence: Evidence,
        draws: Array,
        best: Array,
        noise_draws: Array | None,
        info: dict[str, Any],
    ) -> None:
        self.evidence = evidence
        self.inputs = evidence.inputs
        self.predictor = evidence.predictor
        self.draws = draws
        self.best = best
        self.noise_draws = noise_draws
        self.info = info
        self.outputs = {
            name: PosteriorOutput(evidence, name, draws) for name in evidence.predictor.outputs
        }
        for output in self.outputs.values():
            output.outputs = self.outputs
            output.info = info

    def __repr__(self) -> str:
        faults = "" if self.converged else ", not converged"
        faults += "" if self.explained else ", readings not explained"
        return (
            f"<Posterior: {counted(len(self.inputs), 'input')}, "
            f"{counted(len(self.evidence.readings), 'reading')}, {len(self.draws):,} draws{faults}>"
        )

    def __getitem__(self, name: str) -> PosteriorOutput:
        if name not in self.outputs:
            hint = ". The inputs are in draws and to_frame()" if name in self.inputs.names else ""
            raise KeyError(
                f"no output is named {name!r}; there are {', '.join(self.outputs)}{hint}"
            )
        return self.outputs[name]

    @property
    def converged(self) -> bool:
        """Whether every input's R-hat is at most 1.05, and its effective size at least 400."""
        return self.info["converged"]

    @property
    def explained(self) -> bool:
        """Whether the best fit is as close to the readings as their noise lets one expect."""
        return self.info["fit"]["explained"]

    @property
    def undetermined(self) -> list[str]:
        """The inputs whose posterior is hardly other than their prior."""
        return [name for name, each in self.info["inputs"].items() if not each["determined"]]

    def log_likelihood(self, points: ArrayLike) -> Array:
        """The logarithm of the readings' density, given the inputs.

        The predictor's error and an unknown level of the noise are integrated out. It is −∞ where a
        measured value would be missing.

        Parameters
        ----------
        points : array_like
            One point of shape (d,), or n of shape (n, d), in the inputs' order and units. A frame
            or a dict is matched by its names.

        Returns
        -------
        ndarray
            A number for each point.
        """
        checked = checked_points(points, self.inputs, [])
        if not checked.size:
            return np.zeros(0)
        rows = np.atleast_2d(checked)
        logs = self.evidence.likelihood(rows)
        if self.evidence.are_possible(self.best[None])[0]:
            logs = np.where(self.evidence.are_possible(rows), logs, -np.inf)
        return logs.reshape(checked.shape[:-1])

    def to_frame(self) -> Any:
        """The prior against the posterior.

        Returns
        -------
        DataFrame
            A row for each input: its prior mean and std, its posterior mean, std and quantiles, its
            best value, whether the readings have determined it, its R-hat and its effective size.
        """
        import pandas

        rows = {}
        for name, each in self.info["inputs"].items():
            prior, posterior = each["prior"], each["posterior"]
            rows[name] = {
                "prior_mean": prior["mean"],
                "prior_std": prior["std"],
                "mean": posterior["mean"],
                "std": posterior["std"],
                **dict(zip(("5%", "50%", "95%"), posterior["quantiles"], strict=True)),
                **{key: each[key] for key in ("best", "determined", "r_hat", "effective_size")},
            }
        return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("input")

    def readings(self) -> Any:
        """The predicted against the observed.

        Returns
        -------
        DataFrame
            A row for each reading: its output, its observed value and its noise, the best fit's
            prediction, and the posterior mean and std of the prediction.
        """
        import pandas

        readings, likelihood = self.evidence.readings, self.evidence.likelihood
        count = min(PREDICTED_DRAWS, max(100, 2**24 // len(readings)))
        predicted = likelihood.predictions(self.draws[:: len(self.draws) // count + 1])
        names = np.empty(len(readings), object)
        for name in readings.weights:
            names[readings.rows_of(name)] = name
        level = 1 if self.noise_draws is None else np.median(self.noise_draws)
        columns = {
            "output": names,
            "observed": readings.values,
            "noise_std": level * self.evidence.noise.std,
            "best": likelihood.predictions(self.best[None])[0],
            "mean": predicted.mean(axis=0),
            "std": predicted.std(axis=0),
        }
        return pandas.DataFrame(columns, pandas.Index(readings.labels, name="reading"))

    def plot(self, what: str = "marginals") -> "Figure":
        """Draw the inputs or the fit. Each output has a `plot` of its own.

        Parameters
        ----------
        what : str
            "marginals", "pairs", or "fit" for the predicted against the observed.

        Returns
        -------
        Figure
            Matplotlib's. A notebook shows it, and its `savefig` writes it.
        """
        from ...report.calibration_plots import pictures_of_posterior
        from ...report.figures import chosen_figure

        return chosen_figure(pictures_of_posterior(self), what)

    def summary(self) -> dict[str, Any]:
        """Return the contents of summary.json."""
        outputs = {name: self._numbers_of(each) for name, each in self.outputs.items()}
        return {
            "format_version": FORMAT_VERSION,
            **self.info,
            "parameters": list(self.inputs.names),
            "probabilities": list(LEVELS),
            "undetermined": self.undetermined,
            "quantities": {name: each for name, each in outputs.items() if not each["shape"]},
            "fields": {name: each for name, each in outputs.items() if each["shape"]},
            "seconds": dict(self.info["seconds"]),
            "versions": versions(),
        }

    def _numbers_of(self, output: PosteriorOutput) -> dict[str, Any]:
        error = self.predictor[output.name].accuracy.validation
        numbers = {"shape": list(output.space.shape), "predictor_error": error and error.absolute}
        numbers |= (record := output.record()).numbers
        if output.space.shape:
            numbers["extremes"] = record.extremes()
        else:
            numbers["quantiles"] = output.quantile(LEVELS).tolist()
        return numbers

    def page_and_summary(self) -> tuple["Page", dict[str, Any]]:
        """Return the page of the outputs, given the readings, and the `summary`."""
        from ...report.page.page import Page
        from ...report.page.sliders import Sliders

        summary = self.summary()
        numbers = {**summary["fields"], **summary["quantities"]}
        learnt = np.array([each["information"] for each in summary["inputs"].values()])
        sliders = Sliders(self.predictor.inputs, learnt, self.draws, self.best)
        page = Page(self.inputs, list(self.outputs.values()), sliders)
        for name, output in self.outputs.items():
            page.add(output.record(), numbers[name])
        return page, summary

    def chapter(self) -> Chapter:
        """Return its part of a page."""
        from ...report.calibration_plots import pictures_of_posterior

        pictures = {name: each.png() for name, each in pictures_of_posterior(self).items()}
        return calibration_chapter(self.summary() | {"laws": self.inputs.describe()}, pictures)

    def report(self, path: PathLike, *others: Any) -> None:
        """Write a page for a browser, with the inputs and all outputs given the readings.

        Parameters
        ----------
        path : path
            The HTML file. Every rank that calls this writes it.
        *others : Risk
            Results of `probability` or `extreme_quantile` to add.
        """
        chapters = chapters_of([self, *others])
        page, summary = self.page_and_summary()
        page.write(Path(path), summary, chapters())

    def save(self, path: PathLike) -> None:
        """Write it, with its predictor, to an HDF5 file, whole or not at all.

        Parameters
        ----------
        path : path
            The file, which `load` reads. Every rank that calls this writes it.

        Raises
        ------
        InputError
            If it cannot be written there.
        """
        arrays = {"draws": self.draws, "best": self.best, "noise_draws": self.noise_draws}
        save_posterior(path, self.evidence, arrays, self.info)
