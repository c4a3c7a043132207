"""Fit each of an array's unlike quantities by itself, so that a rough one spoils no other."""

from dataclasses import replace

import numpy as np

from ..approximation.accuracy import Diagnostics
from ..approximation.composite import sum_of
from ..hilbert.compression import Compressed, compress
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..types import Array, Indices
from .contest import Contest
from .settings import FitSettings
from .task import Fit, LawError, Task, all_errors

MOST_QUANTITIES = 30


def split_by_quantity(data: Compressed, space: Space) -> tuple[Compressed, Indices]:
    """Return the snapshots along fields that each lie in one quantity, and that one's number."""
    assert space.quantities is not None
    own = space.quantities[space.inner.layout.owned]
    sizes = np.linalg.norm(data.coordinates, axis=0)
    fields, matrices = [], []
    for quantity in range(space.quantities.max() + 1):
        part = HilbertVector(sizes[:, None] * data.fields.block * (own == quantity), space.inner)
        found = compress(part, centre=False)
        fields.append(found.fields.block)
        matrices.append(found.coordinates / sizes[:, None])
    quantities = np.repeat(np.arange(len(fields)), [len(each) for each in fields])
    coordinates = data.coordinates @ np.hstack(matrices)
    order = np.argsort(-np.linalg.norm(coordinates, axis=0), kind="stable")
    block = HilbertVector(np.vstack(fields)[order], space.inner)
    return replace(data, fields=block, coordinates=coordinates[:, order]), space.comm.bcast(
        quantities[order]
    )


def fit_by_quantity(task: Task, quantities: Indices, settings: FitSettings) -> Fit:
    """Each of the task's fields lies in one of the `quantities`."""
    settings = replace(settings, align=False)
    parts: list[tuple[LawError, float, Fit, Array, Array]] = []
    for quantity in np.unique(quantities):
        picking = np.eye(len(quantities))[quantities == quantity]
        own = _along(task, picking)
        fit = Contest(own, settings).winner()[1]
        assert fit.error is not None
        parts.append(
            (
                fit.error,
                float(np.sum(own.data**2) / np.sum(task.data**2)),
                fit,
                all_errors(own, fit),
                picking,
            )
        )
    parts.sort(key=lambda part: -part[0].versus_std)  # the first says how the error grows outwards
    errors, shares, fits, misses, pickings = zip(*parts, strict=True)
    matrix = np.vstack(pickings)

    def weighed(values: list[float]) -> float:
        return float(np.dot(shares, values))

    error = LawError(
        weighed([each.held_out for each in errors]),
        weighed([each.beyond_samples for each in errors]),
        {j: weighed([each.between_levels[j] for each in errors]) for j in task.levels.axes},
        weighed([each.interactions for each in errors]),
    )
    response = sum_of(task.inputs, [fit.response for fit in fits], matrix)
    solvers = " and ".join(dict.fromkeys(str(fit.diagnostics.solver) for fit in fits))
    diagnostics = Diagnostics(f"{solvers}, for each quantity apart")
    return Fit(response, np.hstack(misses) @ matrix, [], diagnostics, error=error)


def _along(task: Task, picking: Array) -> Task:
    fields = HilbertVector(picking @ task.fields.block, task.fields.inner)
    extended = task.extended and _along(task.extended, picking)
    return replace(task, data=task.data @ picking.T, fields=fields, extended=extended)
