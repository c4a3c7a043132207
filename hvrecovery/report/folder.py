"""Write all results of a run to a folder."""

import json
import re
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AccuracyWarning
from ..files.atomic import replacing
from ..parallel.collective_errors import on_root, together
from ..parallel.progress import Stopwatch
from ..surrogate.estimate import Estimate
from ..surrogate.surrogate import Surrogate
from .paraview import write_fields
from .plots import Pictures
from .statistics import risk_maps, value_names, write_arrays, write_csv
from .summary import summarise

MOST_ROWS = 100_000  # of a table of statistics that nobody asked for


def write_results(
    result: Estimate, folder: Path, *, levels: tuple[Sequence[float], Sequence[float]] | None = None
) -> dict[str, Any]:
    """Write the surrogate, fields, plots and last of all summary.json, which is returned.

    The folder is an empty one. With `levels`, the probabilities and thresholds of further maps, or
    if there is no surrogate to save, the statistics go to arrays and tables too.
    """
    comm, start = result.space.inner.layout.comm, time.perf_counter()
    with Stopwatch().phase("output"):
        if isinstance(result, Surrogate):
            result.save(folder / "surrogate.h5")
        tabulate = bool(levels) or not isinstance(result, Surrogate)
        unresolved: list[str] = []
        sees_folder = folder.is_dir()
        writers = np.flatnonzero(comm.allgather(sees_folder)).tolist()
        for prefix, output in zip(
            prefixes(list(result.outputs)), result.outputs.values(), strict=True
        ):
            pictures = Pictures.of(output)
            if levels:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", AccuracyWarning)
                    pictures.risks = risk_maps(output, *levels)
                unresolved += [str(warning.message) for warning in caught]
            tasks = pictures.drawings(folder, prefix)
            tasks.insert(1, partial(_write_maps, pictures, folder, prefix, tabulate))
            with together(comm):
                for task in tasks[writers.index(comm.rank) :: len(writers)] if sees_folder else ():
                    task()
        summary = summarise(result)
    summary["warnings"] = [*summary.get("warnings", []), *comm.bcast(unresolved[:1])]
    summary["files"] = on_root(comm, lambda: sorted(path.name for path in folder.iterdir()))
    summary["seconds"]["output"] = time.perf_counter() - start
    on_root(comm, lambda: write_json(folder / "summary.json", summary))
    return summary


def write_json(path: Path, data: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(data, indent=1, default=lambda value: value.tolist()) + "\n")


def prefixes(names: list[str]) -> list[str]:
    """The starts of file names: none for the first output, and its name, made safe, for others."""
    starts = [""]
    for number, name in enumerate(names[1:], 1):
        safe = re.sub(r"\W+", "_", name)[:60]
        starts.append(f"{safe}-" if f"{safe}-" not in starts else f"{safe}-{number}-")
    return starts


def _write_maps(pictures: Pictures, folder: Path, prefix: str, tabulate: bool) -> None:
    if pictures.output.space.geometry:
        sobol = {f"sobol_total_{name}": field for name, field in pictures.sobol_fields.items()}
        write_fields(folder / f"{prefix}fields.vtu", pictures.output.space, pictures.maps | sobol)
    if tabulate:
        output, spread = pictures.output, pictures.standard_error
        errors = {} if spread is None else {"standard_error": spread}
        places = {} if output.coordinates is None else {"coordinates": output.coordinates}
        write_arrays(folder / f"{prefix}statistics.npz", pictures.arrays | errors | places)
        if np.size(pictures.mean) <= MOST_ROWS:
            write_csv(
                folder / f"{prefix}statistics.csv", value_names(output), pictures.maps | errors
            )
