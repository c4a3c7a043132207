"""`hvrecovery sample`."""

import argparse
from pathlib import Path

from ..checks import check_count
from ..errors import InputError
from ..files.arrays import TEXT, check_output, write_array
from ..files.atomic import replacing
from ..files.inputs_file import read_inputs
from ..files.tables.text import write_table
from ..fitting.settings import MOST_SAMPLES
from ..inputs.designs import DESIGNS, design_points
from ..parallel.collective_errors import on_root
from ..parallel.comm import SERIAL, world
from ..parallel.memory import require_memory
from .shell import show


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--inputs", required=True, metavar="FILE", help="the inputs' laws, in TOML")
    add("--samples", required=True, type=int, metavar="M", help="the number of points")
    add("--out", required=True, type=Path, metavar="POINTS", help="a table or an array")
    add(
        "--design",
        choices=DESIGNS,
        default="random",
        help="default: random; weighted reaches the tails",
    )
    add("--seed", type=int, default=0, metavar="S", help="default: 0; use another for a test set")
    add("--ids", action="store_true", help="start each row of a table with its id, from 0")


def main(arguments: argparse.Namespace) -> None:
    show(on_root(world(), lambda: _write(arguments)))


def _write(arguments: argparse.Namespace) -> str:
    count, out = arguments.samples, arguments.out
    check_count("--samples", count, 1, MOST_SAMPLES)
    check_output(out, [arguments.inputs])
    if arguments.ids and out.suffix.lower() not in TEXT:
        raise InputError(f"--ids needs a table; end --out in {', '.join(TEXT)}.")
    inputs = read_inputs(arguments.inputs)
    require_memory(32.0 * count * len(inputs), SERIAL, f"{count:,} points", "Take fewer.")
    points = design_points(inputs, count, design=arguments.design, seed=arguments.seed)
    ids = list(map(str, range(count))) if arguments.ids else None
    labels = {j: law.labels for j, law in inputs.discrete.items() if law.labels}
    if labels and out.suffix.lower() in TEXT:
        header = ["id", *inputs.names] if ids else inputs.names
        with replacing(out) as scratch:
            write_table(scratch, points, header, TEXT[out.suffix.lower()], index=ids, labels=labels)
    else:
        write_array(out, points, names=inputs.names, ids=ids)
    text = f"{count:,} points of {len(inputs)} inputs are in {out}"
    if arguments.design == "weighted":
        text += "\nGive `fit` --design weighted too, so that it weights them."
    return text
