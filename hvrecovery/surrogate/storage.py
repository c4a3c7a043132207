"""Open a saved surrogate, from its file or from the file's bytes."""

from ..files.atomic import PathLike
from ..parallel.comm import SERIAL, Comm
from .conclusion import bundle
from .file_read import read_bytes, read_file
from .surrogate import Surrogate, surrogates_of


def load(path: PathLike, *, comm: Comm = SERIAL) -> Surrogate:
    """Read a saved surrogate; with `comm`, each of its ranks reads a share of the fields."""
    outputs, info = read_file(path, comm)
    return bundle(surrogates_of(outputs), info)


def from_bytes(contents: bytes) -> Surrogate:
    """Read the whole of one. Users' pickles name this function, so it must stay where it is."""
    outputs, info = read_bytes(contents)
    return bundle(surrogates_of(outputs), info)
