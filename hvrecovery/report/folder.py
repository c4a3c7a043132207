"""Write all results of a run to a folder."""

import json
import re
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..files.atomic import replacing
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.progress import Stopwatch
from ..surrogate.estimate import Estimate
from ..surrogate.surrogate import Surrogate
from .page.page import Page
from .paraview import write_fields
from .plots import Pictures
from .record import Record, gather
from .statistics import axis_arrays, single_fields, write_arrays, write_csv
from .summary import numbers_of, summarise

MOST_ROWS = 100_000  # of a table of statistics that nobody asked for


def write_results(
    result: Estimate, folder: Path, *, levels: tuple[Sequence[float], Sequence[float]] | None = None
) -> dict[str, Any]:
    """Write the surrogate, fields, plots, report.html and last summary.json, which is returned.

    The folder is an empty one. With `levels`, the probabilities and thresholds of further maps, or
    if there is no surrogate to save, the statistics go to arrays and tables too.
    """
    comm = result.space.inner.layout.comm
    start = time.perf_counter()
    with Stopwatch().phase("output"):
        if isinstance(result, Surrogate):
            result.save(folder / "surrogate.h5")
        tabulate = bool(levels) or not isinstance(result, Surrogate)
        probabilities, thresholds = levels or ((), ())
        sees_folder = folder.is_dir()
        writers = np.flatnonzero(comm.allgather(sees_folder)).tolist()
        page = Page.of(result)
        numbers = {}
        cautions = []
        for prefix, name in zip(prefixes(list(result.outputs)), result.outputs, strict=True):
            record = gather(result[name], probabilities=probabilities, thresholds=thresholds)
            numbers[name] = numbers_of(record)
            page.add(record, numbers[name])
            cautions += record.warnings
            tasks = Pictures(record).drawings(folder, prefix)
            tasks.insert(1, partial(write_maps, record, folder, prefix, tabulate=tabulate))
            mine = tasks[writers.index(comm.rank) :: len(writers)] if sees_folder else []
            with errors_on_all_ranks(comm):
                for task in mine:
                    task()
    summary = summarise(result, numbers)
    summary["warnings"] = [*summary.get("warnings", []), *cautions[:1]]
    summary["seconds"]["output"] = time.perf_counter() - start
    on_root(comm, lambda: page.write(folder / "report.html", summary))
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


def write_maps(record: Record, folder: Path, prefix: str, *, tabulate: bool) -> None:
    """For ParaView, and with `tabulate` as arrays and a table."""
    output = record.output
    maps = single_fields(record.arrays)
    if output.space.geometry:
        leading = record.sensitivity.leading_fields if record.sensitivity else {}
        sobol = {f"sobol_total_{name}": field for name, field in leading.items()}
        write_fields(folder / f"{prefix}fields.vtu", output.space, maps | sobol)
    if not tabulate:
        return
    places = {} if output.coordinates is None else {"coordinates": output.coordinates}
    arrays = record.arrays | places
    write_arrays(folder / f"{prefix}statistics.npz", arrays | axis_arrays(output, arrays))
    if np.size(record.mean) <= MOST_ROWS:
        if record.standard_error is not None:
            maps["standard_error"] = record.standard_error
        write_csv(folder / f"{prefix}statistics.csv", [output], maps)
