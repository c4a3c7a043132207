"""`hvrecovery stats`: write a stored surrogate's statistics."""

import argparse
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..files.arrays import TEXT, check_output
from ..files.staging import publish_files, staged
from ..parallel.collective_errors import on_root
from ..parallel.comm import SERIAL, world
from ..report import statistics
from ..report.record import Record
from ..surrogate.storage import load
from ..surrogate.surrogate import Surrogate
from ..types import Array
from .options import add_map_options, add_surrogate, chosen_outputs
from .shell import print_warnings, show


def configure(parser: argparse.ArgumentParser) -> None:
    add_surrogate(parser)
    kinds = "named arrays in .npz, .h5 or .mat, a table in .csv, or .vtu for ParaView"
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help=kinds)
    parser.add_argument("--plots", action="store_true", help="draw the maps too, beside FILE")
    add_map_options(parser)
    draws = "of the surrogate, for those maps; default: 16384"
    parser.add_argument("--draws", type=int, metavar="N", help=draws)


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    out = arguments.out
    statistics.check_levels(arguments.quantiles, arguments.exceedance)
    if arguments.draws is not None and not (arguments.quantiles or arguments.exceedance):
        raise InputError("--draws is for --quantiles and --exceedance; give one, or drop it.")
    on_root(comm, lambda: check_output(out, [arguments.surrogate], suffixes=statistics.SUFFIXES))
    surrogate = load(arguments.surrogate, comm=comm)
    outputs = chosen_outputs(surrogate, arguments.outputs)
    if out.suffix.lower() == ".vtu":
        outputs = [output for output in outputs if output.space.geometry][:1]
        if not outputs:
            raise InputError("the output has no mesh for a .vtu file; give one to `fit --mesh`.")
    records = [
        output.record(
            probabilities=arguments.quantiles,
            thresholds=arguments.exceedance,
            draws=arguments.draws,
            all_sobol_fields=True,
        )
        for output in outputs
    ]
    parts = [record.arrays for record in records]

    def write() -> None:
        publish = partial(publish_files, folder=out.parent, inputs=[arguments.surrogate])
        with staged(out.parent, SERIAL, publish) as scratch:
            _write(scratch / out.name, outputs, parts)
            if arguments.plots:
                _draw(scratch / out.stem, records)

    on_root(comm, write)
    unresolved = [text for record in records for text in record.warnings]
    print_warnings([*surrogate.info.get("warnings", ()), *unresolved[:1]])
    show(f"The statistics of {', '.join(output.name for output in outputs)} are in {out}")


def _write(path: Path, outputs: list[Surrogate], parts: list[dict[str, Array]]) -> None:
    arrays = parts[0] if len(parts) == 1 else statistics.side_by_side(parts)
    if path.suffix.lower() == ".vtu":
        from ..report.paraview import write_fields

        write_fields(path, outputs[0].space, statistics.single_fields(arrays))
    elif path.suffix.lower() in TEXT:
        statistics.write_csv(path, outputs, statistics.single_fields(arrays))
    else:
        axes = statistics.axis_arrays(outputs[0], arrays) if len(outputs) == 1 else {}
        statistics.write_arrays(path, arrays | axes)


def _draw(stem: Path, records: list[Record]) -> None:
    from ..report.plots import maps_of

    starts = statistics.prefixes([record.name for record in records])
    for prefix, record in zip(starts, records, strict=True):
        for name, picture in maps_of(record).items():
            picture.save(stem.parent / f"{stem.name}-{prefix}{name}.png")
