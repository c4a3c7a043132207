"""`hvrecovery encode`."""

import argparse
from pathlib import Path

from ..design.encoding import KINDS, encode, save_encoding
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from .encodings import grid_shape
from .options import given
from .shell import show


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    sources = "their number, or their grid as ROWSxCOLUMNS, numbered row by row"
    add("--sources", type=grid_shape, required=True, metavar="P", help=sources)
    add("--experiments", type=int, required=True, metavar="Q")
    add("--kind", choices=KINDS, help="default: gaussian; signs and hadamard use only ±1")
    add("--seed", type=int, metavar="S", help="default: 0")
    add("--out", type=Path, required=True, metavar="ENCODING", help="a text table, or .npz")


def main(arguments: argparse.Namespace) -> None:
    mixes = encode(arguments.sources, arguments.experiments, **given(arguments, ["kind", "seed"]))
    on_root(world(), lambda: save_encoding(arguments.out, mixes, arguments.sources))
    show(
        f"{arguments.out} has {len(mixes)} experiments, one a row: the amplitudes of "
        f"{mixes.shape[1]} sources.\nRun them, and give `hvrecovery decode` one result a row."
    )
