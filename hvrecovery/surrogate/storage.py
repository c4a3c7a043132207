"""Open a saved surrogate, from its file or from the file's bytes, and copy one through those."""

from ..files.atomic import PathLike
from ..parallel.comm import SERIAL, Comm
from .conclusion import bundle
from .file_read import read_bytes, read_file
from .file_write import to_bytes
from .surrogate import Surrogate, surrogates_of


def load(path: PathLike, *, comm: Comm = SERIAL) -> Surrogate:
    """Read a saved surrogate; with `comm`, each of its ranks reads a share of the fields."""
    outputs, info = read_file(path, comm)
    return bundle(surrogates_of(outputs), info)


def from_bytes(contents: bytes) -> Surrogate:
    """Read the whole of one. Users' pickles name this function, so it must stay where it is."""
    outputs, info = read_bytes(contents)
    return bundle(surrogates_of(outputs), info)


def whole(predictor: Surrogate) -> Surrogate:
    """Return it, or a copy that is whole on each rank and needs no mesh. Its ranks call this."""
    outputs = predictor.approximations
    if predictor.space.comm.size == 1 and not any(
        each.usable.response.needs_mesh for each in outputs
    ):
        return predictor
    copies, info = read_bytes(to_bytes(outputs, predictor.info))
    for copy, output in zip(copies, outputs, strict=True):
        copy.put_on_mesh(output.space)
    return bundle(surrogates_of(copies), info)
