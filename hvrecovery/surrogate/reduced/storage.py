"""What a reduced model adds to the surrogate's file. docs/file-formats.md describes it."""

import inspect
import json
from collections.abc import Callable
from dataclasses import asdict, astuple
from typing import Any

import h5py
import numpy as np

from ...hilbert.inner import Weighted
from ...hilbert.vector import HilbertVector
from ...inputs.inputs import Inputs
from ...parallel.collective_errors import errors_on_all_ranks
from ...parallel.comm import Comm
from ...parallel.layout import Layout
from ..storage_read import expect, read_part
from ..storage_write import write_arrays, write_fields, write_json
from ..surrogate import Surrogate
from ..validation import ErrorMeasure
from .factors import OPERATIONS, Expansion, Factors
from .maps import IntegralMap, LinearMap
from .matrix_terms import ColumnBlock, MatrixTerms
from .model import MeshBasis, ReducedErrors, ReducedModel
from .moments import DrawnMoments
from .system import ExpandedSystem

#: What can be saved, by the name of its group. Their fields are arrays, expansions and terms.
KINDS: dict[str, Any] = {"system": ExpandedSystem, "linear": LinearMap, "integral": IntegralMap}


def write_reduced(file: h5py.File | None, models: list[ReducedModel]) -> None:
    """All ranks call this. Rank 0 has the file."""
    comm = models[0].space.inner.layout.comm
    nodal_errors = [model.space.inner.layout.gather(model.errors.nodal) for model in models]
    group = None
    with errors_on_all_ranks(comm):
        if file is not None:
            group = file.create_group("reduced")
            _write_arrays_of(group, models[0].system)
            for number, (model, nodal) in enumerate(zip(models, nodal_errors, strict=True)):
                _write_model(group.create_group(f"outputs/{number}"), model, nodal)
            if basis := models[0].mesh_basis:
                write_arrays(group, {"basis/spreads": basis.spreads, "basis/point": basis.point})
    for number, part in enumerate(models[0].mesh_basis.parts if models[0].mesh_basis else []):
        write_fields(group, f"basis/{number}", part.block, part.inner.layout)


def _write_model(group: h5py.Group, model: ReducedModel, nodal_error: np.ndarray) -> None:
    errors, moments = model.errors, model.drawn_moments
    test = model.test if model.is_attached else model.reduced_test
    description = {
        "validation": asdict(errors.overall),
        "test": test and asdict(test),
        "per_residual": errors.per_residual,
        "floor": errors.floor,
        "mean_error": moments.mean_error,
        "std_error": moments.std_error,
    }
    write_json(group, "description", description)
    arrays = {"mean": moments.mean, "covariance": moments.covariance, "draws": model.kept_draws}
    write_arrays(group, {**arrays, "nodal_error": nodal_error})
    _write_arrays_of(group, model.output_map)


def _write_arrays_of(parent: h5py.Group, part: object) -> None:
    """Of a system or a map, unless it needs the mesh."""
    for kind, saved in KINDS.items():
        if type(part) is saved:
            for name, field in inspect.signature(saved).parameters.items():
                if field.annotation is Expansion:
                    _write_expansion(parent.create_group(f"{kind}/{name}"), getattr(part, name))
                elif field.annotation is MatrixTerms:
                    _write_terms(parent.require_group(kind), getattr(part, name))
                else:
                    write_arrays(parent, {f"{kind}/{name}": getattr(part, name)})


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
) -> Callable[[list[Surrogate]], list[ReducedModel]]:
    """Read and check this rank's share. What is returned makes models of their polynomials."""
    group = file["reduced"]
    system = _read_arrays_of(group, "system", inputs)
    basis = _read_basis(group["basis"], inputs, comm) if "basis" in group else None
    parts = []
    for number in range(len(file["outputs"])):
        own = group[f"outputs/{number}"]
        rank, size = file[f"outputs/{number}/fields"].shape
        output_map = _read_arrays_of(own, "linear", inputs) or _read_arrays_of(
            own, "integral", inputs
        )
        if system and output_map:
            expect("map", output_map(system.solve(system.usual[None])).shape == (1, rank))
        else:
            expect("basis", basis)
        parts.append((_read_statistics(own, rank, Layout.even(size, comm)), output_map))

    def finish(polynomials: list[Surrogate]) -> list[ReducedModel]:
        models = []
        for polynomial, (statistics, output_map) in zip(polynomials, parts, strict=True):
            test, errors, moments, draws = statistics
            model = ReducedModel(polynomial, errors, moments, draws)
            model.reduced_test = test
            model.mesh_basis = basis
            model.attach(system, output_map)
            models.append(model)
        return models

    return finish


def _read_statistics(
    group: h5py.Group, rank: int, layout: Layout
) -> tuple[ErrorMeasure | None, ReducedErrors, DrawnMoments, np.ndarray]:
    about = json.loads(group["description"][()])
    validation = ErrorMeasure(**about["validation"])
    test = about["test"] and ErrorMeasure(**about["test"])
    figures = [about[key] for key in ("per_residual", "floor", "mean_error", "std_error")]
    numbers = [*figures, *astuple(validation), *astuple(test or validation)]
    expect("errors", all(number is None or number >= 0 for number in numbers))
    nodal = read_part(group, "nodal_error", "f", (layout.total,), layout.owned)
    mean = read_part(group, "mean", "f", (rank,))
    covariance = read_part(group, "covariance", "f", (rank, rank))
    errors = ReducedErrors(validation, nodal, *map(float, figures[:2]))
    moments = DrawnMoments(mean, covariance, *map(float, figures[2:]))
    return test, errors, moments, read_part(group, "draws", "f", (None, rank))


def _read_basis(group: h5py.Group, inputs: Inputs, comm: Comm) -> MeshBasis:
    spreads = read_part(group, "spreads", "f", (None,))
    parts = []
    for name in map(str, range(len(spreads))):
        layout = Layout.even(group[name].shape[1], comm)
        block = read_part(group, name, "f", (None, layout.total), layout.owned)
        parts.append(HilbertVector(block, Weighted(layout)))
    return MeshBasis(parts, spreads, read_part(group, "point", "f", (len(inputs),)))


def _read_arrays_of(parent: h5py.Group, kind: str, inputs: Inputs) -> Any:
    if kind not in parent:
        return None
    group = parent[kind]
    fields: dict[str, Any] = {}
    for name, field in inspect.signature(KINDS[kind]).parameters.items():
        if field.annotation is Expansion:
            fields[name] = _read_expansion(group[name], inputs)
        elif field.annotation is MatrixTerms:
            fields[name] = _read_terms(group, len(fields["operator"]))
        else:
            fields[name] = read_part(group, name, "f", (None,) * group[name].ndim)
    return KINDS[kind](**fields)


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


def _read_expansion(group: h5py.Group, inputs: Inputs) -> Expansion:
    regions = []
    for region in (group[str(number)] for number in range(len(group.keys() - {"mixing"}))):
        steps = [tuple(step) for step in json.loads(region["steps"][()])]
        leaves = read_part(region, "leaves", "f", (None, len(inputs) + 1, None))
        limits = {"input": len(inputs), "leaf": len(leaves)}
        for number, (kind, *operands) in enumerate(steps):
            if kind == "number":
                expect("formulas", [type(value) for value in operands] == [float])
            else:
                expect("formulas", kind in limits or kind in OPERATIONS)
                expect("formulas", all(k in range(limits.get(kind, number)) for k in operands))
        regions.append(Factors(steps, leaves, read_part(region, "chosen", "iu", (None, 2))))
    if "mixing" not in group:
        return Expansion(regions)
    return Expansion(regions, read_part(group, "mixing", "f", (len(Expansion(regions)), None)))
