"""The points and values in a store of solves."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files.atomic import PathLike
from ..inputs.inputs import stored_inputs
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..store.chunks import Damaged, read_contents, read_values
from ..store.identity import stored_name
from ..store.store import FOLDER, POINT_USED, TIMES_TAKEN, point_keys, read_identity
from ..store.unchecked import chunks_with_batches
from ..types import Array
from ..wording import listed


class Solves(NamedTuple):
    """The (m, d) `points` of some solves, and their `values` by name, with a row for each point."""

    points: Array
    values: dict[str, Array]

    def __repr__(self) -> str:
        shapes = listed([f"{name} {each.shape[1:]}" for name, each in self.values.items()])
        return f"<Solves: {len(self.points):,} points of {self.points.shape[1]} inputs; {shapes}>"


def read_store(path: PathLike) -> Solves:
    """Read all solves of a store, without the model.

    Parameters
    ----------
    path : path
        The store's folder, or the folder of results that holds it.

    Returns
    -------
    Solves
        Of every method that has used the store, test solves included, sorted by their points. Of a
        `Model` the values are the outputs that all solves have. Of a `Problem` they are the
        solution "u", or its parts "u0", "u1", …, flattened in the order of a result's nodes.

    Raises
    ------
    InputError
        If there is no store, or it is damaged or empty.
    """
    folder = Path(path, FOLDER) if Path(path, FOLDER).is_dir() else Path(path)
    identity = read_identity(folder) if folder.is_dir() else None
    if identity is None:
        raise InputError(f"there is no store of solves in {path}.")
    centre = stored_inputs(identity["inputs"]).centre_and_step()[0]
    try:
        files = {
            file: read_contents(file, len(centre))
            for file in chunks_with_batches(folder, of_runs=False)
        }
        files = {file: contents for file, contents in files.items() if len(contents.points)}
        if not files:
            raise InputError(f"the store in {path} holds no solves.")
        latest = list(files.values())[-1].names
        outputs = {stored_name(identity, name): name for name in identity.get("outputs", ())}
        keys = {file: point_keys(contents.points, centre) for file, contents in files.items()}
        newest = {key: (file, row) for file in files for row, key in enumerate(keys[file])}
        files = {file: files[file] for file in dict.fromkeys(file for file, _ in newest.values())}
        names = [
            n for n in latest if ", tangent " not in n and all(n in c.names for c in files.values())
        ]
        needed = 2.0 * sum(file.stat().st_size for file in files)
        require_memory(needed, SERIAL, f"the solves in {path}", "Read them on a larger machine.")
        parts = [read_values(file, dict.fromkeys(names, -1)) for file in files]
    except Damaged as error:
        raise InputError(f"the store in {path} has a damaged file ({error}); remove it.") from None
    points = np.vstack([contents.points for contents in files.values()])
    starts = dict(zip(files, np.cumsum([0, *(len(keys[file]) for file in files)]), strict=False))
    rows = np.array([starts[file] + row for file, row in newest.values()])
    rows = rows[np.lexsort(points[rows].T[::-1])]
    values = {}
    for stored in filter(TIMES_TAKEN.__ne__, names):
        name = outputs.get(stored, stored)
        block = np.vstack([part.pop(stored) for part in parts])[rows]
        shape = identity.get("outputs", {}).get(name, {}).get("shape", block.shape[1:])
        fits = math.prod(shape) == block.shape[1]
        values[name] = block.reshape(len(rows), *shape) if fits else block
    points = values.pop(POINT_USED, points[rows])
    if "outputs" not in identity:
        names = ["u"] if len(values) == 1 else [name.replace("solution ", "u") for name in values]
        values = dict(zip(names, values.values(), strict=True))
    return Solves(points, values)
