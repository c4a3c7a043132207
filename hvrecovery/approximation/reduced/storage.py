"""What a reduced model adds to the surrogate's file. docs/file-formats.md describes it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple
from typing import Any

import h5py
import numpy as np

from ...files.container import expect, read_json, read_part, write_arrays, write_fields, write_json
from ...hilbert.inner import Weighted
from ...hilbert.vector import HilbertVector
from ...inputs.inputs import Inputs
from ...parallel.collective_errors import errors_on_all_ranks
from ...parallel.comm import Comm
from ...parallel.layout import Layout
from ...types import Array
from ..accuracy import Accuracy
from ..approximation import Approximation
from ..shares import Members
from ..statistics import DrawnStatistics
from ..validation import ErrorMeasure
from .factors import OPERATIONS, Expansion, Factors, Step
from .linear_system import ExpandedSystem
from .maps import ExtremeMap, IntegralMap, LinearMap, SampledMap
from .matrix_terms import ColumnBlock, MatrixTerms
from .point_formulas import PointFormulas
from .response import MeshBasis, ReducedResponse
from .stepped_system import SteppedSystem

#: What can be saved, by the name of its group: its class, its expansions and its plain arrays.
PARTS: dict[str, tuple[type, tuple[str, ...], tuple[str, ...]]] = {
    "system": (ExpandedSystem, ("operator", "load", "boundary"), ("usual", "loads")),
    "linear": (LinearMap, ("boundary",), ("matrix",)),
    "extreme": (ExtremeMap, ("boundary",), ("matrix", "offsets", "sign")),
    "integral": (IntegralMap, ("boundary", "integrand"), ("constants", "gradients", "hessians")),
    "stepped": (
        SteppedSystem,
        ("boundary", "initial", "motion"),
        ("weights", "clock", "shown", "solved", "starts", "usual_trailing"),
    ),
    "sampled": (SampledMap, ("motion",), ("clock", "rows", "matrix", "sign", "mixing")),
}
WHOLE_NUMBERS = ("shown", "rows")


def write_reduced(file: h5py.File | None, outputs: Sequence[Approximation]) -> None:
    """Some outputs may be plain fits that were derived from it. All ranks call this."""
    models = {number: each for number, each in enumerate(outputs) if each.stand_in}
    response, comm = models[min(models)].response, outputs[0].space.comm
    assert isinstance(response, ReducedResponse)
    basis = response.mesh_basis
    group = None
    with errors_on_all_ranks(comm):
        if file is not None:
            group = file.create_group("reduced")
            _write_part(group, response.system)
            if basis:
                write_arrays(group, {"basis/spreads": basis.spreads, "basis/point": basis.point})
    for number, model in models.items():
        _write_model(group.create_group(f"outputs/{number}") if group else None, model)
    for number, part in enumerate(basis.parts if basis else []):
        write_fields(group, f"basis/{number}", part.block, part.inner.layout)


def _write_model(group: h5py.Group | None, model: Approximation) -> None:
    response, statistics, accuracy = model.response, model.statistics, model.accuracy
    assert isinstance(response, ReducedResponse)
    assert isinstance(statistics, DrawnStatistics)
    assert accuracy.validation is not None
    assert accuracy.nodal is not None
    moments = statistics.moments
    description: dict[str, Any] = {
        "validation": asdict(accuracy.validation),
        "test": accuracy.test and asdict(accuracy.test),
        "per_residual": response.per_residual,
        "floor": response.floor,
        "mean_error": moments.mean_error,
        "std_error": moments.std_error,
    }
    arrays = {"mean": moments.mean, "covariance": moments.covariance, "draws": statistics.kept}
    arrays["nodal_error"] = model.space.inner.layout.gather(accuracy.nodal)
    if response.needs_mesh and (picked := statistics.picked()):  # which could not be made again
        description["picked"] = list(picked)
        arrays["picked"] = np.array(list(picked.values()))
    with errors_on_all_ranks(model.space.comm):
        if group is not None:
            write_json(group, "description", description)
            write_arrays(group, arrays)
            _write_part(group, response.output_map)


def _write_part(parent: h5py.Group, part: Any) -> None:
    """Write a system or a map, unless it needs the mesh."""
    for kind, (saved, expansions, arrays) in PARTS.items():
        if type(part) is saved:
            group = parent.create_group(kind)
            write_arrays(group, {name: getattr(part, name) for name in arrays})
            for name in expansions:
                _write_expansion(group.create_group(name), getattr(part, name))
            if isinstance(part, ExpandedSystem):
                _write_terms(group, part.terms)
            if isinstance(part, SteppedSystem | SampledMap):
                _write_regions(group.create_group("regions"), part.regions)


def _write_regions(group: h5py.Group, regions: Sequence[PointFormulas]) -> None:
    for number, each in enumerate(regions):
        region = group.create_group(str(number))
        write_json(region, "steps", each.steps)
        write_arrays(
            region, {"results": each.results, "leaves": each.leaves, "tables": each.tables}
        )


def _write_terms(group: h5py.Group, terms: MatrixTerms) -> None:
    if len(terms.blocks) == 1:
        write_arrays(group, {"matrices": terms.blocks[0].matrices})
        return
    for number, block in enumerate(terms.blocks):
        arrays = {"columns": block.columns, "matrices": block.matrices}
        write_arrays(group.create_group(f"blocks/{number}"), arrays)


def _write_expansion(group: h5py.Group, expansion: Expansion) -> None:
    for number, factors in enumerate(expansion.regions):
        region = group.create_group(str(number))
        write_json(region, "steps", factors.steps)
        write_arrays(region, {"leaves": factors.leaves, "chosen": factors.chosen})
    if expansion.mixing is not None:
        write_arrays(group, {"mixing": expansion.mixing})


def read_reduced(
    file: h5py.File, inputs: Inputs, comm: Comm
) -> Callable[[list[Approximation]], list[Approximation]]:
    """Read and check this rank's share. What is returned makes the models of their stand-ins."""
    group = file["reduced"]
    system = _read_part(group, "system", inputs) or _read_part(group, "stepped", inputs)
    basis = _read_basis(group["basis"], inputs, comm) if "basis" in group else None
    parts = {}
    for number in map(int, group["outputs"]):
        own = group[f"outputs/{number}"]
        about = read_json(own, "description")
        rank, size = file[f"outputs/{number}/fields"].shape
        maps = (_read_part(own, kind, inputs) for kind in PARTS)
        output_map = next(filter(None, maps), None)
        if system and output_map:
            expect("map", output_map(system.solve_once(system.usual[None])).shape == (1, rank))
        else:
            expect("basis", basis)
        per_residual, floor = float(about["per_residual"]), float(about["floor"])
        expect("errors", per_residual >= 0 and floor >= 0)
        response = ReducedResponse(inputs, system, output_map, per_residual, floor, basis)
        accuracy = _read_accuracy(own, about, Layout.even(size, comm))
        draws = read_part(own, "draws", "f", (None, rank))
        parts[number] = response, accuracy, draws, _read_picked(own, about, len(inputs), rank)

    def finish(stand_ins: list[Approximation]) -> list[Approximation]:
        models = list(stand_ins)
        for number, (response, accuracy, draws, picked) in parts.items():
            each = stand_ins[number]
            accuracy.diagnostics.derived_from = each.accuracy.diagnostics.derived_from
            accuracy.mesh, accuracy.failed = each.accuracy.mesh, each.accuracy.failed
            accuracy.solves, each.accuracy.solves = each.accuracy.solves, None
            accuracy.held_out, each.accuracy.held_out = each.accuracy.held_out, None
            arrays = each.fields, each.offset, each.space
            models[number] = Approximation(
                each.name, response, *arrays, accuracy, each, draws, picked
            )
        return models

    return finish


def _read_accuracy(group: h5py.Group, about: dict[str, Any], layout: Layout) -> Accuracy:
    validation = ErrorMeasure(**about["validation"])
    test = about["test"] and ErrorMeasure(**about["test"])
    numbers = [*astuple(validation), *astuple(test or validation)]
    expect("errors", all(number is None or number >= 0 for number in numbers))
    return Accuracy(
        validation, test, read_part(group, "nodal_error", "f", (layout.total,), layout.owned)
    )


def _read_picked(
    group: h5py.Group, about: dict[str, Any], dimension: int, rank: int
) -> dict[Members, Array] | None:
    if "picked" not in about:
        return None
    keys = list(map(tuple, about["picked"]))
    expect("draws", {(), tuple(range(dimension)), *((j,) for j in range(dimension))} <= set(keys))
    return dict(zip(keys, read_part(group, "picked", "f", (len(keys), None, rank)), strict=True))


def _read_basis(group: h5py.Group, inputs: Inputs, comm: Comm) -> MeshBasis:
    spreads = read_part(group, "spreads", "f", (None,))
    parts = []
    for name in map(str, range(len(spreads))):
        layout = Layout.even(group[name].shape[1], comm)
        block = read_part(group, name, "f", (None, layout.total), layout.owned)
        parts.append(HilbertVector(block, Weighted(layout)))
    return MeshBasis(parts, spreads, read_part(group, "point", "f", (len(inputs),)))


def _read_part(parent: h5py.Group, kind: str, inputs: Inputs) -> Any:
    if kind not in parent:
        return None
    group, (saved, expansions, arrays) = parent[kind], PARTS[kind]
    parts = {
        name: read_part(
            group, name, "iu" if name in WHOLE_NUMBERS else "f", (None,) * group[name].ndim
        )
        for name in arrays
    }
    clock = parts["clock"].shape[1] if "clock" in parts else 0
    for name in expansions:
        parts[name] = _read_expansion(group[name], len(inputs) + clock * (name == "boundary"))
    if kind == "system":
        parts["terms"] = _read_terms(group, len(parts["operator"]))
    if "clock" in parts:
        parts["regions"] = _read_regions(
            group["regions"], len(inputs) + clock + len(parts["motion"])
        )
    return saved(**parts)


def _read_regions(group: h5py.Group, variables: int) -> list[PointFormulas]:
    regions = []
    for region in (group[str(number)] for number in range(len(group))):
        leaves = read_part(region, "leaves", "f", (None, variables + 1, None))
        tables = read_part(region, "tables", "f", (None, None, leaves.shape[2]))
        limits = {
            "input": variables,
            "leaf": len(leaves),
            "state": len(tables),
            "previous": len(tables),
        }
        steps = _read_steps(region, limits)
        results = read_part(region, "results", "iu", (None,), below=len(steps))
        regions.append(PointFormulas(steps, results, leaves, tables))
    return regions


def _read_steps(group: h5py.Group, limits: dict[str, int]) -> list[Step]:
    """The `limits` say how many there are of each kind of thing that a step may read."""
    steps = [tuple(step) for step in read_json(group, "steps")]
    for number, (kind, *operands) in enumerate(steps):
        if kind == "number":
            expect("formulas", [type(value) for value in operands] == [float])
        else:
            expect("formulas", kind in limits or kind in OPERATIONS)
            expect("formulas", all(k in range(limits.get(kind, number)) for k in operands))
    return steps


def _read_terms(group: h5py.Group, count: int) -> MatrixTerms:
    if "blocks" not in group:
        return MatrixTerms.whole(read_part(group, "matrices", "f", (count, None, None)))
    blocks = []
    for own in (group[f"blocks/{number}"] for number in range(len(group["blocks"]))):
        columns = read_part(own, "columns", "iu", (None,))
        matrices = read_part(own, "matrices", "f", (None, None, len(columns)))
        blocks.append(ColumnBlock(columns, matrices))
    terms = MatrixTerms(blocks)
    columns = np.sort(np.concatenate([block.columns for block in blocks]))
    expect("terms", len(terms) == count and np.array_equal(columns, np.arange(len(columns))))
    return terms


def _read_expansion(group: h5py.Group, variables: int) -> Expansion:
    regions = []
    for region in (group[str(number)] for number in range(len(group.keys() - {"mixing"}))):
        leaves = read_part(region, "leaves", "f", (None, variables + 1, None))
        steps = _read_steps(region, {"input": variables, "leaf": len(leaves)})
        regions.append(Factors(steps, leaves, read_part(region, "chosen", "iu", (None, 2))))
    if "mixing" not in group:
        return Expansion(regions)
    return Expansion(regions, read_part(group, "mixing", "f", (len(Expansion(regions)), None)))
