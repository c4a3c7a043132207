"""Open a saved surrogate, with or without its problem."""

from contextlib import closing

import numpy as np

from ..approximation.approximation import Approximation
from ..errors import InputError
from ..files.atomic import PathLike
from ..hilbert.space import Space
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL, Comm, world
from ..sampling.interface import ModelLike
from ..sampling.sampler import Sampler
from ..surrogate.conclusion import bundle
from ..surrogate.file_read import read_file
from ..surrogate.surrogate import Surrogate, surrogates_of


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
        whatever partition the surrogate was made with. A reduced model that `needs_mesh` can then
        solve again.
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
    outputs, info = read_file(path, comm or SERIAL)
    if problem is not None:
        ranks = comm or world()
        with closing(Sampler(problem, ranks, ranks.size)) as sampler:
            _attach(outputs, sampler, path)
    return bundle(surrogates_of(outputs), info)


def _attach(outputs: list[Approximation], sampler: Sampler, path: PathLike) -> None:
    reducer = None
    if any(output.response.needs_mesh for output in outputs):
        if not sampler.model.is_linear_system():
            raise InputError(f"{path} is a reduced model of another problem, which is linear.")
        from ..pde.reduced.reducer import Reducer

        reducer = Reducer(sampler)
    for output in outputs:
        if output.accuracy.diagnostics.derived_from:
            continue
        space = sampler.spaces.get(output.name)
        if space is None or not _same_nodes(space, output.space):
            raise InputError(
                f"the output {output.name!r} of {path} is not on this problem's mesh and space."
            )
        output.put_on_mesh(space)
    if reducer and not reducer.attach([each for each in outputs if each.stand_in]):
        raise InputError(
            f"{path} is a reduced model of another problem: this one's forms do not give the "
            "values that it has saved."
        )


def _same_nodes(space: Space, saved: Space) -> bool:
    if space.shape != saved.shape:
        return False
    if space.geometry is None or saved.geometry is None:
        return True
    nodes, old = space.geometry.coordinates, saved.geometry.coordinates
    return nodes.shape == old.shape and np.allclose(nodes, old, 0, 1e-9 * np.ptp(old))
