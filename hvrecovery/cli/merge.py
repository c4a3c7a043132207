"""`hvrecovery merge`."""

import argparse
from pathlib import Path

from ..errors import InputError
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from ..store.locks import holding_results
from ..store.merging import merge_stores
from ..store.store import FOLDER, read_identity
from .answers import Answers
from .shell import show


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("parts", nargs="+", type=Path, metavar="DIR", help="the --out folders of `run --range`")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--mesh", type=int, metavar="N", help="the parts are of this level of a `run --meshes`")
    add("--noisy", action="store_true", help="the model's results differ by over 1%% between runs")
    add("--trust-store", action="store_true", help="vouch that the parts are of one model")
    add("--fresh", action="store_true", help="first move DIR's solves and results to DIR/earlier")


def main(arguments: argparse.Namespace) -> None:
    store = arguments.out / FOLDER
    if arguments.mesh is not None:
        store /= f"mesh-{arguments.mesh}"
    comm = world()
    options = {"noisy": arguments.noisy, "trust_store": arguments.trust_store}
    with holding_results(arguments.out, comm):
        if arguments.fresh:
            on_root(comm, lambda: _clear(arguments.out, arguments.parts))
        total = merge_stores(arguments.parts, store, comm=comm, **options)
    show(f"{total:,} solves are in {store}")


def _clear(out: Path, parts: list[Path]) -> None:
    for part in parts:
        if not any(map(read_identity, (part / FOLDER, part))):
            raise InputError(f"there is no snapshot store in {part}.")
        if part.resolve() in (out.resolve(), (out / FOLDER).resolve()):
            raise InputError(f"--fresh would set aside {part}, which is one of the parts.")
    Answers(out).clear()
