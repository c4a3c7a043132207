"""`hvrecovery encode`, and how other commands read an encoding."""

import argparse
import re
from pathlib import Path
from typing import Any

from ..design.encoding import KINDS, encode, save_encoding
from ..design.encoding_bases import is_basis_name
from ..files.arrays import read_dense
from ..files.contents import split_name
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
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


def grid_shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+([x×,]\d+)*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor a grid such as 16x16")
    return tuple(map(int, re.findall(r"\d+", text)))


def read_basis(text: str) -> Any:
    """The vectors in a file, or else the name of a basis, which its user checks."""
    is_file = split_name(text)[0].is_file() or "." in text
    return read_dense(text) if is_file and text != "auto" and not is_basis_name(text) else text
