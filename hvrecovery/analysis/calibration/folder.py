"""Write all results of a calibration to a folder."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from ...files.tables.text import write_table
from ...report.calibration import calibration_chapter
from ...report.calibration_plots import pictures_of_posterior
from ...report.plots import maps_of
from ...report.statistics import prefixes, write_maps
from ...report.summary import write_json
from .findings import LEVELS
from .posterior import Posterior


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
        pictures[name] = path.read_bytes()
    starts = prefixes(list(posterior.outputs))
    for prefix, output in zip(starts, posterior.outputs.values(), strict=True):
        record = output.record()
        for name, picture in maps_of(record).items():
            picture.save(folder / f"{prefix}{name}.png")
        record.stacks = {"probabilities": np.array(LEVELS), "quantiles": output.quantile(LEVELS)}
        write_maps(record, folder, prefix, tabulate=True)

    page, summary = posterior.page_and_summary()
    summary["seconds"]["output"] = time.perf_counter() - start
    page.write(folder / "report.html", summary, [calibration_chapter(summary, pictures)])
    summary["files"] = sorted(path.name for path in folder.iterdir())
    write_json(folder / "summary.json", summary)
    return summary


def _write_frame(path: Path, frame: Any) -> None:
    numbers = frame.select_dtypes(["number", "bool"])
    text = {name: list(frame[name]) for name in frame if name not in numbers}
    names = [frame.index.name, *numbers]
    write_table(path, numbers.to_numpy(float), names, ",", index=list(frame.index), text=text)
