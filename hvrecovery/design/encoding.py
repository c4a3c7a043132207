"""Encodings Φ, which say how much of each source an experiment uses, and their files."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np
from scipy.fft import idct

from ..checks import check_choice, check_count
from ..errors import InputError
from ..files.arrays import TEXT, read_labelled
from ..files.atomic import PathLike, check_file, replacing
from ..files.contents import split_name
from ..files.tables.cells import decode
from ..files.tables.text import write_table
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..types import Array
from .encoding_bases import checked_grid

KINDS = ("gaussian", "signs", "orthogonal", "hadamard")
FORMAT_VERSION = 1
STAMP = re.compile(
    r"hvrecovery encoding format (\d{1,9})(?: experiments (\d{1,9}) sources ([\dx]{1,99}))?"
)


@checks_keywords
def encode(
    sources: int | Sequence[int], experiments: int, *, kind: str = "gaussian", seed: int = 0
) -> Array:
    """Choose the mixes of sources to run as experiments. `decode` recovers the responses.

    Parameters
    ----------
    sources : int or tuple
        Their number, or the shape of their grid.
    experiments : int
        How many mixes.
    kind : str
        Entries are standard normal for "gaussian", and ±1 for "signs". "orthogonal" takes random
        rows of a cosine transform, and "hadamard" of a ±1 Hadamard matrix. In these two, each
        source gets a random sign, or the rows could miss a whole basis vector.
    seed : int
        With the same one, more experiments extend fewer.

    Returns
    -------
    ndarray
        The (experiments, sources) matrix Φ of amplitudes.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    count = math.prod(checked_grid(sources))
    check_count("experiments", experiments, 1, count)
    check_choice("the kind of encoding", kind, KINDS)
    check_count("seed", seed, 0)
    require_memory(32 * experiments * count, SERIAL, "the encoding", "Encode sources in groups.")
    random = np.random.default_rng(seed)
    shape = (experiments, count)
    if kind == "gaussian":
        return random.standard_normal(shape)
    if kind == "signs":
        return np.where(random.random(shape) < 0.5, -1.0, 1.0)
    signs = random.choice([-1.0, 1.0], count)
    rows = random.permutation(count)[:experiments, None]
    if kind == "orthogonal":
        return signs * idct(1.0 * (rows == np.arange(count)), norm="ortho") * math.sqrt(count)
    if count & (count - 1):
        raise InputError(f"hadamard needs a power of two sources, not {count}; use signs.")
    parity = sum((rows & np.arange(count)) >> bit for bit in range(count.bit_length())) & 1
    return signs * (1 - 2 * parity)


def save_encoding(path: PathLike, encoding: Array, grid: Sequence[int]) -> None:
    """Write Φ as a table or .npz, stamped with the format version and the sources' grid."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*TEXT, ".npz"):
        raise InputError(f"an encoding's name must end in {', '.join(TEXT)} or .npz, not {path}.")
    check_file(path)
    stamp = (
        f"hvrecovery encoding format {FORMAT_VERSION} "
        f"experiments {len(encoding)} sources {'x'.join(map(str, grid))}"
    )
    with replacing(path) as scratch:
        if suffix == ".npz":
            with open(scratch, "wb") as file:
                np.savez(file, encoding=encoding)
            with ZipFile(scratch, "a") as archive:
                archive.comment = stamp.encode()
        else:
            write_table(scratch, encoding, _source_names(len(encoding.T)), TEXT[suffix])
            scratch.write_text(f"# {stamp}\n# {scratch.read_text()}")


def load_encoding(path: PathLike) -> tuple[Array, tuple[int, ...] | None]:
    """Φ and the sources' grid from our own file, or Φ and None from any plain matrix."""
    return read_encoding(path)[:2]


def read_encoding(path: PathLike) -> tuple[Array, tuple[int, ...] | None, tuple[str, ...] | None]:
    """The same, and the experiments' labels. Sources that have our names are found by them."""
    stamp = STAMP.search(_head(split_name(path)[0]))
    if stamp and int(stamp[1]) > FORMAT_VERSION:
        raise InputError(f"{path} has the newer encoding format {stamp[1]}; upgrade hvrecovery.")
    encoding, table = read_labelled(path, dense=True)
    labels, names = (table.index, table.names) if table else (None, None)
    # In a spreadsheet, the header's comment mark moves with the first source.
    place = {name.lstrip("# "): j for j, name in enumerate(names or ())}
    if place and place.keys() == set(sources := _source_names(encoding.shape[1])):
        encoding = encoding[:, [place[name] for name in sources]]
    if not stamp or not stamp[3]:
        return encoding, None, labels
    grid = tuple(int(size) for size in stamp[3].split("x") if size)
    if encoding.shape != (stated := (int(stamp[2]), math.prod(grid))):
        raise InputError(
            f"{path} was written with the shape {stated}, and now has {encoding.shape}. "
            "If you changed it on purpose, correct or remove its first line."
        )
    return encoding, grid, labels


def _source_names(count: int) -> list[str]:
    return [f"source_{j}" for j in range(count)]


def _head(file: Path) -> str:
    """Where a stamp would be. What is wrong with the file is the reader's to report."""
    with suppress(OSError, BadZipFile, NotImplementedError, ValueError), ZipFile(file) as archive:
        return archive.comment.decode(errors="replace")
    with suppress(OSError, InputError), open(file, "rb") as text:
        return decode(text.read(1024))
    return ""
