"""`hvrecovery eval`."""

import argparse
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.points import Points, read_points
from ..data.reading import Reading
from ..files.arrays import TEXT, check_output, write_array
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from ..parallel.memory import require_memory
from ..report.labelled import value_names
from ..surrogate.storage import load
from .options import add_surrogate, chosen_outputs
from .shell import printing_warnings, show


def configure(parser: argparse.ArgumentParser) -> None:
    add_surrogate(parser)
    add = parser.add_argument
    add("points", metavar="POINTS", help="a table or an array, with one point a row")
    add("--out", required=True, type=Path, metavar="FILE", help="gets one field a row")
    add("--columns", nargs="+", default=(), metavar="NAME", help="of POINTS, in the inputs' order")


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    out = arguments.out
    on_root(comm, lambda: check_output(out, [arguments.surrogate, arguments.points]))
    outputs = chosen_outputs(load(arguments.surrogate, comm=comm), arguments.outputs)
    inputs, known_as = outputs[0].inputs, outputs[0].columns_of_points

    def read() -> Points:
        found = read_points(arguments.points, inputs, Reading(columns=arguments.columns), known_as)
        return replace(found, contents=None)  # which other ranks need not be sent

    points = on_root(comm, read)
    count = len(points.values)
    size = sum(math.prod(each.space.shape) for each in outputs)
    what = f"{count:,} fields of {size:,} values"
    require_memory(24.0 * count * size * comm.size, comm, what, "Give fewer points at a time.")
    with printing_warnings():
        parts = [output(points.values) for output in outputs]
    values = parts[0]
    names = None
    suffix = out.suffix.lower()
    if len(parts) > 1 or suffix in (*TEXT, ".mtx"):
        values = np.hstack([part.reshape(count, -1) for part in parts])
    if suffix in TEXT and all(output.space.columns for output in outputs):
        names = [name for output in outputs for name in value_names(output)]
    ids = points.table.index if points.table and names else None
    on_root(comm, lambda: write_array(out, values, names=names, ids=ids))
    show(f"{', '.join(output.name for output in outputs)} at {count:,} points: {out}")
