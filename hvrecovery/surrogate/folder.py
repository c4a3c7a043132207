"""Write all results of a run to a folder."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.progress import Stopwatch
from ..report.plots import Pictures
from ..report.statistics import prefixes, write_maps
from ..report.summary import numbers_of, summarise, write_json
from .estimate import Estimate
from .file_write import write_file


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
        if result.approximation:
            outputs = [each.approximation for each in result.outputs.values()]
            write_file(folder / "surrogate.h5", outputs, result.info)
        tabulate = bool(levels) or not result.approximation
        further = {"probabilities": levels[0], "thresholds": levels[1]} if levels else {}
        sees_folder = folder.is_dir()
        writers = np.flatnonzero(comm.allgather(sees_folder)).tolist()
        page = result.new_page()
        numbers = {}
        cautions = []
        for prefix, name in zip(prefixes(list(result.outputs)), result.outputs, strict=True):
            record = result.outputs[name].record(**further)
            numbers[name] = numbers_of(record)
            page.add(record, numbers[name])
            cautions += record.warnings
            tasks = Pictures(record).drawings(folder, prefix)
            tasks.insert(1, partial(write_maps, record, folder, prefix, tabulate=tabulate))
            mine = tasks[writers.index(comm.rank) :: len(writers)] if sees_folder else []
            with errors_on_all_ranks(comm):
                for task in mine:
                    task()
    summary = summarise(result.name, result.inputs, result.info, numbers)
    summary["warnings"] = [*summary.get("warnings", []), *cautions[:1]]
    summary["seconds"]["output"] = time.perf_counter() - start
    on_root(comm, lambda: page.write(folder / "report.html", summary))
    summary["files"] = on_root(comm, lambda: sorted(path.name for path in folder.iterdir()))
    summary["seconds"]["output"] = time.perf_counter() - start
    on_root(comm, lambda: write_json(folder / "summary.json", summary))
    return summary
