"""Open a saved surrogate, with or without its problem."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.atomic import PathLike
from ..parallel.comm import SERIAL, Comm, world
from ..sampling.sampler import Sampler
from ..surrogate import storage
from ..surrogate.surrogate import Surrogate


def load(
    path: PathLike, *, problem: Callable[[Comm], Any] | None = None, comm: Comm | None = None
) -> Surrogate:
    """Read a saved surrogate. This needs neither Firedrake nor MPI.

    With `comm`, each of its ranks holds a share of the fields; otherwise each caller has them all.
    With `problem`, all ranks build its mesh together, and `function` then puts fields on that mesh,
    whatever partition the surrogate was made with.
    """
    surrogate = storage.load(path, comm=comm or SERIAL)
    if problem is not None:
        ranks = comm or world()
        spaces = Sampler(problem, ranks, ranks.size).spaces
        for name, output in surrogate.outputs.items():
            space, saved = spaces.get(name), output.coordinates
            same = space is not None and space.shape == output.space.shape
            if space is not None and same and space.geometry and saved is not None:
                nodes = space.geometry.coordinates
                same = nodes.shape == saved.shape and np.allclose(
                    nodes, saved, 0, 1e-9 * np.ptp(saved)
                )
            if space is None or not same:
                raise InputError(
                    f"the output {name!r} of {path} is not on this problem's mesh and space."
                )
            output.space = replace(output.space, to_function=space.to_function)
    return surrogate
