"""What the commands that take an encoding share."""

import argparse
import re
from typing import Any

from ..design.encoding_bases import is_basis_name
from ..files.arrays import read_dense
from ..files.contents import split_name


def grid_shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+([x×,]\d+)*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor a grid such as 16x16")
    return tuple(map(int, re.findall(r"\d+", text)))


def read_basis(text: str) -> Any:
    """The vectors in a file, or else the name of a basis, which its user checks."""
    is_file = split_name(text)[0].is_file() or "." in text
    return read_dense(text) if is_file and text != "auto" and not is_basis_name(text) else text
