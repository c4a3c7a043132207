"""A reduced model that is too slow to draw from, as a model whose solves are cheap."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ..approximation.approximation import Approximation
from ..methods.run_options import RunOptions
from ..methods.study import Study, studying
from ..models.function import Model, PlainArguments
from ..parallel.comm import Comm
from ..types import Array


class _PointAsItIs(PlainArguments):
    def at(self, point: Array) -> Array:
        self.used.update(self.inputs.declared)
        return point


@contextmanager
def studying_reduced(
    outputs: Mapping[str, Approximation], seed: int, comm: Comm
) -> Iterator[tuple[Study, list[Array]]]:
    """Give the study, and the list of the points that it has solved. All ranks make every solve."""
    first = next(iter(outputs.values()))
    points: list[Array] = []

    def solve(point: Array) -> dict[str, Array]:
        values = {k: v.space.present(v(point[None])[0], False) for k, v in outputs.items()}
        points.append(point.copy())
        return values

    if not any(each.response.needs_mesh for each in outputs.values()):
        comm = first.space.comm
    options = RunOptions(seed=seed, comm=comm, space_ranks=comm.size)
    with studying(lambda _: Model(solve, _PointAsItIs(first.inputs)), options) as study:
        if first.space.comm.size == comm.size:
            study.sampler.spaces = {name: each.space for name, each in outputs.items()}
        yield study, points
