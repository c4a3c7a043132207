"""`hvrecovery stats`, and what the commands that open a surrogate share."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..files.arrays import TEXT, check_output
from ..files.staging import staged
from ..parallel.collective_errors import on_root
from ..parallel.comm import SERIAL, world
from ..report import statistics
from ..surrogate.storage import load
from ..surrogate.surrogate import Surrogate
from ..types import Array
from .shell import show
from .warnings import shown_doubts, warn


def add_surrogate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("surrogate", metavar="SURROGATE", help="a surrogate.h5")
    which = "default: the first, or all side by side if they were a table's columns"
    parser.add_argument("--outputs", nargs="+", default=(), metavar="NAME", help=which)


def add_map_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("further maps").add_argument
    add("--quantiles", type=float, nargs="+", default=[], metavar="P", help="such as 0.05 0.95")
    limits = "the probability of exceeding each of these"
    add("--exceedance", type=float, nargs="+", default=[], metavar="X", help=limits)


def chosen_outputs(surrogate: Surrogate, names: Sequence[str]) -> list[Surrogate]:
    outputs = surrogate.outputs
    if not names:
        columns = all(output.space.columns for output in outputs.values())
        return list(outputs.values()) if columns else [surrogate]
    for name in names:
        if name not in outputs:
            raise InputError(f"no output is named {name!r}; there are {', '.join(outputs)}.")
    return [outputs[name] for name in dict.fromkeys(names)]


def configure(parser: argparse.ArgumentParser) -> None:
    add_surrogate(parser)
    kinds = "named arrays in .npz, .h5 or .mat, a table in .csv, or .vtu for ParaView"
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help=kinds)
    parser.add_argument("--plots", action="store_true", help="draw the maps too, beside FILE")
    add_map_options(parser)


def main(arguments: argparse.Namespace) -> None:
    comm, out = world(), arguments.out
    statistics.check_levels(arguments.quantiles, arguments.exceedance)
    on_root(comm, lambda: check_output(out, [arguments.surrogate], suffixes=statistics.SUFFIXES))
    surrogate = load(arguments.surrogate, comm=comm)
    outputs = chosen_outputs(surrogate, arguments.outputs)
    if out.suffix.lower() == ".vtu":
        outputs = [output for output in outputs if output.space.geometry][:1]
        if not outputs:
            raise InputError("the output has no mesh for a .vtu file; give one to `fit --mesh`.")
    with shown_doubts():
        parts = [
            statistics.statistics(s, arguments.quantiles, arguments.exceedance) for s in outputs
        ]

    def write() -> None:
        with staged(out.parent, [arguments.surrogate], SERIAL) as scratch:
            _write(scratch / out.name, outputs, parts)
            if arguments.plots:
                _draw(scratch / out.stem, outputs, parts)

    on_root(comm, write)
    warn(surrogate.info.get("warnings", ()))
    show(f"The statistics of {', '.join(output.name for output in outputs)} are in {out}")


def _write(path: Path, outputs: list[Surrogate], parts: list[dict[str, Array]]) -> None:
    arrays = parts[0] if len(parts) == 1 else statistics.side_by_side(parts)
    names = (name for output in outputs for name in statistics.value_names(output))
    if path.suffix.lower() == ".vtu":
        from ..report.paraview import write_fields

        write_fields(path, outputs[0].space, statistics.single_fields(arrays))
    elif path.suffix.lower() in TEXT:
        statistics.write_csv(path, list(names), statistics.single_fields(arrays))
    else:
        statistics.write_arrays(path, arrays)


def _draw(stem: Path, outputs: list[Surrogate], parts: list[dict[str, Array]]) -> None:
    from ..report.folder import prefixes
    from ..report.plots import draw_maps

    starts = prefixes([output.name for output in outputs])
    for prefix, output, arrays in zip(starts, outputs, parts, strict=True):
        fields = {k: v for k, v in statistics.single_fields(arrays).items() if "sobol" not in k}
        draw_maps(stem.parent, f"{stem.name}-{prefix}", output, fields)
