"""Write all results of a calibration to a folder."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.calibration.findings import LEVELS
from ..analysis.calibration.outputs import PosteriorOutput
from ..analysis.calibration.posterior import Posterior
from ..files.tables.text import write_table
from .calibration_plots import draw_fit, draw_marginals, draw_output, draw_pairs
from .folder import MOST_ROWS, prefixes, write_json
from .paraview import write_fields
from .statistics import axis_arrays, single_fields, write_arrays, write_csv
from .versions import versions

FORMAT_VERSION = 1


def write_calibration(posterior: Posterior, folder: Path) -> dict[str, Any]:
    """Write the posterior, tables, fields, plots and last of all summary.json, which is returned.

    One rank calls this. The folder is an empty one.
    """
    start = time.perf_counter()
    inputs = posterior.inputs
    posterior.save(folder / "posterior.h5")
    labels = {j: law.labels for j, law in enumerate(inputs.laws) if law.labels}
    write_table(folder / "draws.csv", posterior.draws, inputs.names, ",", labels=labels)
    readings = posterior.readings()
    _write_frame(folder / "inputs.csv", posterior.to_frame())
    _write_frame(folder / "readings.csv", readings)
    draw_marginals(folder / "marginals.png", posterior)
    if len(inputs) > 1:
        draw_pairs(folder / "pairs.png", posterior)
    draw_fit(folder / "fit.png", readings)

    outputs = {}
    for prefix, (name, output) in zip(
        prefixes(list(posterior.outputs)), posterior.outputs.items(), strict=True
    ):
        outputs[name] = _write_output(output, folder, prefix)
        error = posterior.predictor[name].validation
        outputs[name]["predictor_error"] = error and error.absolute
    summary = {
        "format_version": FORMAT_VERSION,
        **posterior.info,
        "parameters": list(inputs.names),
        "probabilities": list(LEVELS),
        "undetermined": posterior.undetermined,
        "quantities": {name: each for name, each in outputs.items() if not each["shape"]},
        "fields": {name: each for name, each in outputs.items() if each["shape"]},
        "seconds": {**posterior.info["seconds"], "output": time.perf_counter() - start},
        "versions": versions(),
        "files": sorted(path.name for path in folder.iterdir()),
    }
    write_json(folder / "summary.json", summary)
    return summary


def _write_frame(path: Path, frame: Any) -> None:
    numbers = frame.select_dtypes(["number", "bool"])
    text = {name: list(frame[name]) for name in frame if name not in numbers}
    names = [frame.index.name, *numbers]
    write_table(path, numbers.to_numpy(float), names, ",", index=list(frame.index), text=text)


def _write_output(output: PosteriorOutput, folder: Path, prefix: str) -> dict[str, Any]:
    """Its files, and its numbers for the summary."""
    mean, std, quantiles = output.mean(), output.std(), output.quantile(LEVELS)
    arrays = {"mean": mean, "std": std, "quantiles": quantiles, "probabilities": np.array(LEVELS)}
    maps = single_fields(arrays)
    if output.coordinates is not None:
        write_fields(folder / f"{prefix}fields.vtu", output.space, maps)
        arrays["coordinates"] = output.coordinates
    write_arrays(folder / f"{prefix}statistics.npz", arrays | axis_arrays(output, arrays))
    if np.size(mean) <= MOST_ROWS:
        write_csv(folder / f"{prefix}statistics.csv", [output], maps)
    numbers: dict[str, Any] = {"shape": list(output.space.shape)}
    if not output.space.shape:
        return numbers | {"mean": float(mean), "std": float(std), "quantiles": quantiles.tolist()}
    draw_output(folder / f"{prefix}field.png", output, mean, std)
    return numbers | {"mean_norm": output.norm(mean), "std_norm": output.norm(std)}
