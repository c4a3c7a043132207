"""Open a saved surrogate, with or without its problem."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..files.atomic import PathLike
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL, Comm, world
from ..sampling.interface import ModelLike
from ..sampling.sampler import Sampler
from ..surrogate import storage
from ..surrogate.surrogate import Surrogate


@checks_keywords
def load(
    path: PathLike, *, problem: ModelLike | None = None, comm: Comm | None = None
) -> Surrogate:
    """Read a saved surrogate. This needs neither Firedrake nor MPI.

    Parameters
    ----------
    path : path
        What `Surrogate.save` or a command wrote, in this release or an earlier one.
    problem : callable, optional
        If given, all ranks build its mesh together. `function` then puts fields on that mesh,
        whatever partition the surrogate was made with.
    comm : communicator, optional
        Each of its ranks holds a share of the fields. Without it, each caller has them all.

    Returns
    -------
    Surrogate
        Of the first output; index it by name for the others.

    Raises
    ------
    InputError
        If the file is damaged or newer, or the problem has another mesh.
    """
    surrogate = storage.load(path, comm=comm or SERIAL)
    if problem is not None:
        ranks = comm or world()
        with closing(Sampler(problem, ranks, ranks.size)) as sampler:
            spaces = sampler.spaces
        for name, output in surrogate.outputs.items():
            space = spaces.get(name)
            saved = output.coordinates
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
