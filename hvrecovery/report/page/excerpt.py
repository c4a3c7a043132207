"""The part of an output's maps and response that goes into the page, within a budget of bytes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...approximation.approximation import Approximation
from ...approximation.response import Response
from ...fitting.emulation import polynomial_for
from ...polynomials.basis import Basis
from ...types import Array, Indices
from ...wording import percent
from ..record import Record
from .packing import packed
from .sliders import Sliders
from .thinning import Thinned, thinned
from .view import View, view_of

VIEW_SHARE = 0.7  # of the bytes
USUAL_RANK = 24  # for which the view leaves room
NEGLIGIBLE = 1e-7  # of the standard deviation: single precision would not show it


@dataclass(frozen=True, eq=False)
class Excerpt:
    """`data` is for the page's script, and `notes` tell the reader what it lacks."""

    data: dict[str, Any]
    notes: list[str]


def excerpt_of(record: Record, sliders: Sliders | None, room: float) -> Excerpt:
    """All ranks call this."""
    space, output = record.space, record.approximation if sliders else None
    data: dict[str, Any] = {"name": record.name}
    notes = []
    places = np.zeros(1, int)
    if space.shape:
        maps = {"mean": record.mean, "std": record.std, "error": record.error}
        maps |= {"standard_error": record.standard_error, "mesh_error": record.mesh_error}
        fields = {key: each for key, each in maps.items() if each is not None}
        fields |= {"chance_missing": record.missing} if record.missing is not None else {}
        sobol = record.sensitivity.leading_fields if record.sensitivity else {}
        per_value = (6 if record.lengths else 4) * (len(fields) + len(sobol) + 3)
        rank = min(len(output.fields), USUAL_RANK) if output else 0
        named = record.extreme_places()
        fewer = thinned(view_of(space), VIEW_SHARE * room, per_value + 4 * rank, named)
        places = fewer.view.places.ravel()
        data["view"] = _described(fewer.view)
        data["maps"] = {k: packed(v.ravel()[places], exact=k == "mean") for k, v in fields.items()}
        data["sobol"] = [[name, packed(each.ravel()[places])] for name, each in sobol.items()]
        data["view"]["isVector"] &= record.lengths is not None
        if lengths := record.lengths:
            nodes = fewer.view.places[:, :, 0].ravel() // space.components
            data["lengths"] = {
                "maps": {
                    k: packed(lengths.maps[k].ravel()[nodes], exact=True) for k in ("mean", "std")
                },
                "sobol": [packed(lengths.shares[name].ravel()[nodes]) for name in sobol],
            }
        notes += _about_thinning(fewer, record)
        room -= 0.75 * len(str(data))
    if output and sliders:
        data["response"], remarks = _response(output, sliders, places, room)
        notes += remarks
    return Excerpt(data, notes)


def _response(
    output: Approximation, sliders: Sliders, places: Indices, room: float
) -> tuple[dict[str, Any], list[str]]:
    """Return what the sliders drive at those places, and notes on how it differs from the output.

    A polynomial is shortened to fit the room. Any other response goes in whole, or not at all.
    """
    response, notes = output.response, []
    block = _at(output, places)
    data: dict[str, Any] = {"transform": output.space.transform.name}
    room -= 8 * len(places)
    if not response.expansion and _size(response) + 4 * block[1:].size <= room:
        data |= {"fields": packed(block[1:]), "offset": packed(block[0], exact=True)}
        return data | _whole(response, sliders), []
    polynomial = polynomial_for(output)
    if polynomial is not output and (error := polynomial.accuracy.estimate_vs_std):
        notes.append(
            "The sliders drive a polynomial that stands in for the model, with an error of "
            f"{percent(error)} of the standard deviation."
        )
    assert polynomial.response.expansion is not None
    terms, lost = _polynomial(*polynomial.response.expansion, block, sliders, room)
    if lost > 10 * NEGLIGIBLE:
        notes.append(
            "To keep this page small, the sliders drive a shortened polynomial. It differs from "
            f"the whole one by {percent(lost)} of the standard deviation of "
            f"{output.space.transform.label(output.name)}."
        )
    return data | terms, notes


def _size(response: Response) -> float:
    """Return its bytes in the page, which are endless if it does not run there."""
    arrays = response.arrays().items()
    own = sum(each.size * (4 if name in response.rounded_in_page else 8) for name, each in arrays)
    return own + sum(map(_size, response.parts().values())) if response.runs_in_page else np.inf


def _whole(response: Response, sliders: Sliders) -> dict[str, Any]:
    if expansion := response.expansion:  # a part of another, whose fields are its coordinates
        rank = expansion[1].shape[1]
        block = np.eye(1 + rank, rank, -1)
        return _polynomial(*expansion, block, sliders, 1e12)[0] | {"transform": "identity"}
    arrays = {
        name: packed(1.0 * each, exact=name not in response.rounded_in_page) | {"shape": each.shape}
        for name, each in response.arrays().items()
    }
    parts = {name: _whole(part, sliders) for name, part in response.parts().items()}
    return {"kind": response.kind, "arrays": arrays, "parts": parts, **sliders.held()}


def _described(view: View) -> dict[str, Any]:
    drawing = view.drawing
    is_curve = drawing.corners.shape[1] == 1
    return {
        "steps": view.steps,
        "components": view.components,
        "isVector": view.is_vector,
        "nodeCount": view.places.shape[1],
        "corners": packed(drawing.corners.astype(float), exact=True),
        "nodes": packed(drawing.nodes),
        "cells": packed(drawing.cells[:0] if is_curve else drawing.cells),
        "width": drawing.cells.shape[1],
        "axes": drawing.axes,
        "toScale": drawing.to_scale,
        "labels": drawing.labels and [label[:40] for label in drawing.labels],
    }


def _about_thinning(fewer: Thinned, record: Record) -> list[str]:
    shown, total = fewer.view.places.size, np.size(record.mean)
    if shown == total:
        return []
    usual, worst = np.max([fewer.errors(each) for each in (record.mean, record.std)], axis=0)
    note = f"To keep this page small, the maps show {shown:,} of the {total:,} values."
    if worst:
        note += (
            " In the mean and the standard deviation, a value that is left out differs from the "
            f"nearest one shown by {percent(usual)} of the map's range, and at worst by "
            f"{percent(worst)}."
        )
    return [note]


def _at(output: Approximation, places: Indices) -> Array:
    """The offset and then the fields, at some places of the flattened field. NaN is masked."""
    offset, fields = (
        output.space.at_places(each, places) for each in (output.offset[None], output.fields)
    )
    return np.vstack([offset, np.nan_to_num(fields)])


def _polynomial(
    basis: Basis, coefficients: Array, block: Array, sliders: Sliders, room: float
) -> tuple[dict[str, Any], float]:
    """Return it for the offset and fields in the `block`, with its error over their deviation."""
    variables, degrees, coefficients = sliders.restricted(basis, coefficients)
    varies = degrees.any(axis=1)
    offset = block[0] + coefficients[~varies].sum(axis=0) @ block[1:]
    weights, fields = _factored(coefficients[varies], block[1:])
    terms, rank, lost = _best_cut(weights, len(offset), degrees.shape[1], room)
    variables, degrees = variables[varies][terms], degrees[varies][terms]
    data = {
        "kind": "polynomial",
        "terms": len(terms),
        "rank": rank,
        "families": sliders.families(basis.tame, variables, degrees),
        "variables": packed(variables),
        "degrees": packed(degrees),
        "coefficients": packed(weights[terms, :rank]),
        "fields": packed(fields[:rank]),
        "offset": packed(offset, exact=True),
    }
    return data, lost


def _factored(coefficients: Array, fields: Array) -> tuple[Array, Array]:
    """The same product, with orthonormal fields in the order of their importance."""
    if not coefficients.size or not fields.any():
        return coefficients[:, :0], fields[:0]
    axes, factor = np.linalg.qr(fields.T)
    weights = coefficients @ factor.T
    turn = np.linalg.svd(np.linalg.qr(weights, mode="r"), full_matrices=False)[2]
    return weights @ turn.T, turn @ axes.T


def _best_cut(weights: Array, values: int, width: int, room: float) -> tuple[Indices, int, float]:
    """The terms and the rank that lose the least in that many bytes, and what they lose."""
    if not weights.any():
        return np.zeros(0, int), 0, 0.0
    squares = (weights / np.abs(weights).max()) ** 2
    squares /= squares.sum()
    tails = np.r_[np.cumsum(squares.sum(axis=0)[::-1])[::-1], 0]
    needed = max(1, int(np.count_nonzero(tails > NEGLIGIBLE**2)))
    cuts = []
    for rank in np.unique(np.geomspace(1, needed, 16).round().astype(int)).tolist():
        count = int((room - 4 * rank * values) // (4 * rank + 4 * width))
        if count > 0 or rank == 1:
            energies = squares[:, :rank].sum(axis=1)
            terms, dropped = np.split(np.argsort(-energies, kind="stable"), [max(count, 1)])
            cuts.append((terms, rank, float(np.sqrt(tails[rank] + energies[dropped].sum()))))
    return min(cuts, key=lambda cut: cut[2])
