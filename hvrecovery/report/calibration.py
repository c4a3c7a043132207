"""Write all results of a calibration to a folder."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.calibration.findings import LEVELS
from ..analysis.calibration.outputs import PosteriorOutput
from ..analysis.calibration.posterior import Posterior
from ..files.tables.text import write_table
from .calibration_plots import pictures_of_posterior
from .folder import prefixes, write_json, write_maps
from .page.page import Illustrated, Page
from .page.sliders import Sliders
from .plots import maps_of
from .record import gather
from .versions import versions

FORMAT_VERSION = 1
CAPTIONS = {
    "marginals": "Each input before and after the measurements",
    "pairs": "Pairs of inputs after the measurements",
    "fit": "The predicted against the measured values",
}


def write_calibration(posterior: Posterior, folder: Path) -> dict[str, Any]:
    """Write the posterior, tables, fields, plots and last of all summary.json, which is returned.

    One rank calls this. The folder is an empty one.
    """
    start = time.perf_counter()
    inputs = posterior.inputs
    posterior.save(folder / "posterior.h5")
    labels = {j: law.labels for j, law in enumerate(inputs.laws) if law.labels}
    write_table(folder / "draws.csv", posterior.draws, inputs.names, ",", labels=labels)
    _write_frame(folder / "inputs.csv", posterior.to_frame())
    _write_frame(folder / "readings.csv", posterior.readings())
    pictures = {}
    for name, picture in pictures_of_posterior(posterior).items():
        picture.save(path := folder / f"{name}.png")
        pictures[CAPTIONS[name]] = path.read_bytes()
    starts = prefixes(list(posterior.outputs))
    for prefix, output in zip(starts, posterior.outputs.values(), strict=True):
        record = gather(output)
        record.stacks = {"probabilities": np.array(LEVELS), "quantiles": output.quantile(LEVELS)}
        write_maps(record, folder, prefix, tabulate=True)
        for name, picture in maps_of(output, {"mean": record.mean, "std": record.std}).items():
            picture.save(folder / f"{prefix}{name}.png")

    page, summary = page_and_summary(posterior)
    summary["seconds"]["output"] = time.perf_counter() - start
    page.calibrations.append(Illustrated(summary, pictures))
    page.write(folder / "report.html", summary)
    summary["files"] = sorted(path.name for path in folder.iterdir())
    write_json(folder / "summary.json", summary)
    return summary


def summary_of(posterior: Posterior) -> dict[str, Any]:
    """The contents of summary.json."""
    outputs = {name: _numbers_of(posterior, each) for name, each in posterior.outputs.items()}
    return {
        "format_version": FORMAT_VERSION,
        **posterior.info,
        "parameters": list(posterior.inputs.names),
        "probabilities": list(LEVELS),
        "undetermined": posterior.undetermined,
        "quantities": {name: each for name, each in outputs.items() if not each["shape"]},
        "fields": {name: each for name, each in outputs.items() if each["shape"]},
        "seconds": dict(posterior.info["seconds"]),
        "versions": versions(),
    }


def page_and_summary(posterior: Posterior) -> tuple[Page, dict[str, Any]]:
    """The page has the outputs, given the readings."""
    summary = summary_of(posterior)
    numbers = {**summary["fields"], **summary["quantities"]}
    learnt = np.array([each["information"] for each in summary["inputs"].values()])
    predictor = posterior.predictor
    sliders = Sliders(predictor.inputs, learnt, posterior.draws, posterior.best)
    page = Page(posterior[predictor.name], predictor, sliders)
    for name, output in posterior.outputs.items():
        page.add(gather(output), numbers[name])
    return page, summary


def _numbers_of(posterior: Posterior, output: PosteriorOutput) -> dict[str, Any]:
    error = posterior.predictor[output.name].validation
    numbers = {"shape": list(output.space.shape), "predictor_error": error and error.absolute}
    numbers |= gather(output).numbers
    if not output.space.shape:
        numbers["quantiles"] = output.quantile(LEVELS).tolist()
    return numbers


def _write_frame(path: Path, frame: Any) -> None:
    numbers = frame.select_dtypes(["number", "bool"])
    text = {name: list(frame[name]) for name in frame if name not in numbers}
    names = [frame.index.name, *numbers]
    write_table(path, numbers.to_numpy(float), names, ",", index=list(frame.index), text=text)
