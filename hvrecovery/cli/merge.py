"""`hvrecovery merge`."""

import argparse
from pathlib import Path

from ..parallel.comm import world
from ..store.merging import merge_stores
from ..store.store import FOLDER
from .shell import show


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("parts", nargs="+", type=Path, metavar="DIR", help="the --out folders of `run --range`")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--mesh", type=int, metavar="N", help="the parts are of this level of a `run --meshes`")
    add("--noisy", action="store_true", help="the model's results differ by over 1%% between runs")


def main(arguments: argparse.Namespace) -> None:
    store = arguments.out / FOLDER
    if arguments.mesh is not None:
        store /= f"mesh-{arguments.mesh}"
    total = merge_stores(arguments.parts, store, noisy=arguments.noisy, comm=world())
    show(f"{total:,} solves are in {store}")
