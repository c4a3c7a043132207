"""`hvrecovery fit`."""

import argparse
from pathlib import Path
from typing import Any

from ..data.points import read_points
from ..data.reading import Reading
from ..data.run_files import find_runs, is_pattern
from ..errors import InputError
from ..files.arrays import refuse_overwriting
from ..files.atomic import check_folder
from ..files.contents import split_name
from ..files.inputs_file import read_inputs
from ..files.staging import staged
from ..files.tables.columns import chosen_outputs
from ..files.tables.input_columns import counts_runs
from ..inputs.designs import DESIGNS
from ..inputs.distributions import Uniform
from ..inputs.inputs import Inputs
from ..methods.fit import fit
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import world
from ..report.statistics import check_levels
from ..report.text import as_text
from ..store.locks import holding_results
from ..surrogate.folder import write_results
from .answers import Answers
from .options import FIT_OPTIONS, add_fit_options, add_map_options, given
from .shell import show

PASSED_ON = """
    gram mesh columns outputs id time interpolate transpose missing mask drop_failed mask_partial
    fit_partial check test coarser
"""
WRITTEN = (
    "summary.json",
    "report.html",
    "surrogate.h5",
    "statistics.npz",
    "statistics.csv",
    "fields.vtu",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("points", metavar="POINTS", help="a table or an array, with one point a row")
    results = "a table or an array with one result a row, or a pattern such as 'runs/{id}.vtu'"
    add("snapshots", nargs="+", metavar="SNAPSHOTS", help=results)
    laws = parser.add_mutually_exclusive_group(required=True).add_argument
    laws("--inputs", metavar="FILE", help="the inputs' laws, in TOML")
    laws("--uniform", type=float, nargs=2, metavar=("LO", "HI"), help="the range of every input")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--test", nargs=2, metavar=("POINTS", "SNAPSHOTS"), help="runs that measure the error")
    level = "POINTS SNAPSHOTS [MESH] of a cheaper level; once for each, from coarse to fine"
    add("--coarser", nargs="+", action="append", metavar="FILE", help=level)
    design = "that `sample` was given; only weighted must be said"
    add("--design", choices=DESIGNS, help=design)
    add("--seed", type=int, metavar="S", help="of the folds; default: 0")

    add = parser.add_argument_group("the data").add_argument
    add("--columns", nargs="+", metavar="NAME", help="of POINTS, in the order of the inputs")
    add("--outputs", nargs="+", metavar="NAME", help="columns, arrays or fields; or NAME=a,b or h*")
    add("--id", nargs="+", metavar="NAME", help="the column that tells the runs apart, if unclear")
    axes = "the times or places of the values, if not recognised: columns, or NAME=FILE"
    add("--axes", nargs="*", metavar="NAME", help=axes)
    add("--time", metavar="T", help="take one step: a time, first or last; default: all")
    add("--interpolate", action="store_true", help="put runs whose axes differ on a common one")
    slopes = "samples × inputs × a result's shape; for several outputs, NAME=FILE"
    add("--derivatives", nargs="+", metavar="FILE", help=slopes)
    add("--transpose", action="store_true", help="each sample is a column of SNAPSHOTS")
    add("--gram", metavar="FILE", help="the norm's matrix, or a column of weights")
    add("--mesh", metavar="FILE", help="on which the values lie, for the L2 norm and ParaView")
    cut = "the share of the fluctuation that may be cut to save memory; default: 1e-8"
    add("--compression", type=float, metavar="TOL", help=cut)
    trust = "accept points that do not follow the laws, likely markers, and doubtful derivatives"
    add("--no-check", dest="check", action="store_false", help=trust)

    add = parser.add_argument_group("missing values").add_argument
    markers = "markers, such as 1e30 -1e30 or failed"
    add("--missing", type=_marker, nargs="+", action="extend", metavar="X", help=markers)
    add("--mask", metavar="FILE", help="1 for each cell to leave out, and 0 for the others")
    add("--fit-partial", action="store_true", help="fit each value where it exists")
    add("--mask-partial", action="store_true", help="mask cells that only some runs lack")
    add("--drop-failed", action="store_true", help="drop runs that are missing or have gaps")
    add_map_options(parser)
    add_fit_options(parser)


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    out = arguments.out
    check_levels(arguments.quantiles, arguments.exceedance)
    files = on_root(comm, lambda: _guard(arguments))
    with errors_on_all_ranks(comm):
        inputs = _inputs(arguments)
    options = given(arguments, (*PASSED_ON.split(), *FIT_OPTIONS, "compression", "design", "seed"))
    options["derivatives"] = _derivatives(arguments)
    options["axes"] = _axes(arguments)
    snapshots = arguments.snapshots if len(arguments.snapshots) > 1 else arguments.snapshots[0]
    named = ("points", "snapshots", "inputs", "uniform", "log", "derivatives", "axes")
    levels = arguments.quantiles, arguments.exceedance
    with holding_results(out, comm):
        result = fit(
            arguments.points, snapshots, inputs=inputs, log=arguments.log, comm=comm, **options
        )
        result.info["settings"] |= given(arguments, (*named, *PASSED_ON.split()))
        with staged(out, comm, Answers(out, files).add_run) as scratch:
            summary = write_results(result, scratch, levels=levels)
    show(f"{as_text(summary)}\nResults are in {out}")


def _guard(arguments: argparse.Namespace) -> list[Any]:
    """Refuse an output folder that cannot be written, and return the files that are read."""
    check_folder(arguments.out)
    files = list(given(arguments, ("points", "inputs", "gram", "mesh", "mask")).values())
    files += filter(None, (_axes(arguments) or {}).values())
    slopes = _derivatives(arguments) or {}
    slope_files = [slopes] if isinstance(slopes, str) else slopes.values()
    coarser = [path for level in arguments.coarser or () for path in level]
    for path in (*arguments.snapshots, *(arguments.test or ()), *slope_files, *coarser):
        files += [file for _, file in find_runs([path])] if is_pattern(path) else [path]
    for name in WRITTEN:
        refuse_overwriting(arguments.out / name, files)
    return files


def _marker(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _axes(arguments: argparse.Namespace) -> dict[str, str | None] | None:
    """Each axis's name, with the file of its values if it has one of its own."""
    if arguments.axes is None:
        return None
    axes: dict[str, str | None] = {}
    for word in arguments.axes:
        name, _, path = word.partition("=")
        axes |= {name: path} if path and split_name(path)[0].exists() else {word: None}
    return axes


def _derivatives(arguments: argparse.Namespace) -> str | dict[str, str] | None:
    """One file or pattern, or one for each of some outputs."""
    words = arguments.derivatives
    if not words:
        return None
    if len(words) == 1 and ("=" not in words[0] or Path(words[0]).exists()):
        return words[0]
    named = {name: path for name, _, path in (word.partition("=") for word in words) if path}
    if len(named) < len(words):
        raise InputError(
            "--derivatives takes one file, one pattern such as 'runs/{id}.npy' in quotes, or "
            "NAME=FILE once for each of some outputs."
        )
    return named


def _inputs(arguments: argparse.Namespace) -> Inputs:
    """Return the inputs. With --uniform, they are the points' columns, other than the outputs'."""
    if arguments.inputs:
        return read_inputs(arguments.inputs)
    law = Uniform(*arguments.uniform)
    words = [each for each in arguments.missing or () if isinstance(each, str)]
    reading = Reading(columns=arguments.columns or (), ids=arguments.id or (), words=words)
    points = read_points(arguments.points, None, reading)
    names = points.names or []
    if points.table and not arguments.columns:
        table = points.table
        taken = {j for j, name in enumerate(names) if counts_runs(table, j) or name in reading.ids}
        if arguments.outputs and Path(points.label) == Path(arguments.snapshots[0]):
            wanted = [each for each in arguments.outputs if table.has_lines or each in names]
            taken |= {j for js in chosen_outputs(table, wanted).values() for j in js}
        names = [name for j, name in enumerate(names) if j not in taken]
    if names and all(names) and len(set(names)) == len(names):
        return Inputs.of(dict.fromkeys(names, law))
    return Inputs.of([law] * points.values.shape[1])
