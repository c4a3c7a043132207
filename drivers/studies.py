"""What the study drivers share: their options, the ranks, and tables that are also drawn."""

import argparse
import csv
import itertools
import json
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from tqdm import tqdm

import hvrecovery as hv

_records = []  # the file to which this rank adds its cases, once the options are known


def options(description, out, *, full="use the thesis's sizes", parts=(), trials=None, flags=None):
    """The command line. Its `parts` are those of the study's that are to run.

    A study with random draws gives its default `trials`, without and with `--full`. Further `flags`
    are given with their help.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help=full)
    for flag, text in (flags or {}).items():
        parser.add_argument(flag, action="store_true", help=text)
    parser.add_argument("--out", type=Path, default=Path("results", out), metavar="DIR")
    if trials:
        text = "of each random case; default: {}, or {} with --full".format(*trials)
        parser.add_argument("--trials", type=int, metavar="N", help=text)
    if parts:
        parser.add_argument("--parts", nargs="+", choices=parts, default=parts, help="default: all")
    arguments = parser.parse_args()
    if trials and arguments.trials is None:
        arguments.trials = trials[1] if arguments.full else trials[0]
    if trials and arguments.trials < 1:
        parser.error("--trials must be at least 1")
    try:
        (arguments.out / "cases").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {arguments.out}: {error.strerror}")
    _records.append(arguments.out / "cases" / f"rank-{hv.world().rank}.jsonl")
    if petsc := sys.modules.get("petsc4py.PETSc"):  # it would list ours as unused
        petsc.Options()["options_left"] = False
    return arguments


def is_root():
    return hv.world().rank == 0


def show(text):
    if is_root():
        print(text, flush=True)


def record(study, case, result, seconds):
    """Add a line for a case that has ended, so that a run that is cut short leaves its results."""

    def plain(value):
        if isinstance(value, np.ndarray | np.generic) and value.size <= 100:
            return value.tolist()
        return type(value).__name__

    line = {"study": study, "case": case, "result": result, "seconds": round(seconds, 3)}
    with open(_records[-1], "a", encoding="utf-8") as file:
        print(json.dumps(line, default=plain), file=file)


def in_parallel(task, cases, title=None):
    """`task(case, comm)` for each case, on every rank. One rank does each, alone in its `comm`."""
    world = hv.world()
    alone = world.Split(world.rank)
    mine = tqdm(cases[world.rank :: world.size], title, ncols=80, disable=not (title and is_root()))
    results = []
    with hv.show_progress(False):
        for case in mine:
            start = time.perf_counter()
            results.append(task(case, alone))
            record(title or task.__qualname__, case, results[-1], time.perf_counter() - start)
    parts = world.allgather(results)
    alone.Free()
    return [parts[i % world.size][i // world.size] for i in range(len(cases))]


@contextmanager
def figure(path, width, height):
    canvas = Figure(figsize=(width, height), layout="constrained")
    yield canvas
    canvas.savefig(path, dpi=130)
    print(path)


def draw_field(axes, field, geometry, title, **colours):
    """A continuous field on triangles."""
    nodes = geometry.coordinates.T
    image = axes.tripcolor(*nodes, geometry.cells, field, shading="gouraud", **colours)
    axes.set(title=title, aspect="equal", xmargin=0, ymargin=0)
    axes.figure.colorbar(image, ax=axes, shrink=0.8)


def write_csv(path, rows):
    """One line for each dict."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    print(path)


def publish(path, rows, views, *, panel=None, curve="method", linear=()):
    """Write `rows` as a table, and draw them with a line for each value of the key `curve`.

    There is a plot for each pair (x key, y key) of `views` and each value of the key `panel`.
    Axes are logarithmic, except for the keys in `linear`.
    """
    write_csv(path.with_suffix(".csv"), rows)
    panels, curves = (list(dict.fromkeys(row.get(key) for row in rows)) for key in (panel, curve))
    across = len(views) if len(views) > 1 else min(len(panels), 3 + (len(panels) == 4))
    down = -(-len(panels) * len(views) // across)
    with figure(path.with_suffix(".png"), 4.4 * across, 3.4 * down) as canvas:
        for number, (title, (x, y)) in enumerate(itertools.product(panels, views)):
            axes = canvas.add_subplot(down, across, number + 1, xlabel=x, ylabel=y, title=title)
            axes.set_xscale("linear" if x in linear else "log")
            axes.set_yscale("linear" if y in linear else "log")
            for colour, name in enumerate(curves):
                mine = [row for row in rows if (row.get(panel), row[curve]) == (title, name)]
                if pairs := [(row[x], row[y]) for row in mine if row.get(y)]:
                    axes.plot(
                        *zip(*pairs, strict=True),
                        "o-",
                        ms=4 * (len(pairs) < 50),
                        c=f"C{colour}",
                        label=name,
                    )
            low, high = axes.get_xlim()
            if x not in linear and high < 40 * low:  # where the default labels overlap
                axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
                axes.xaxis.set_minor_formatter("")
            if number % len(views) == 0:
                axes.legend(fontsize="small")
