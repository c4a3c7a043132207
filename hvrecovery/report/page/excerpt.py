"""The part of an output's maps and polynomial that goes into the page, within a budget of bytes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...parallel.comm import allstack
from ...surrogate.cautions import percent
from ...surrogate.surrogate import Surrogate
from ...types import Array, Indices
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


def excerpt_of(
    record: Record, polynomial: Surrogate | None, sliders: Sliders | None, room: float
) -> Excerpt:
    """All ranks call this."""
    space = record.output.space
    data: dict[str, Any] = {"name": record.output.name}
    notes = []
    places = np.zeros(1, int)
    if space.shape:
        maps = {"mean": record.mean, "std": record.std, "error": record.error}
        maps |= {"standard_error": record.standard_error, "mesh_error": record.mesh_error}
        fields = {key: each for key, each in maps.items() if each is not None}
        sobol = record.sensitivity.leading_fields if record.sensitivity else {}
        per_value = 4 * (len(fields) + len(sobol) + 3)
        rank = min(len(polynomial.fields), USUAL_RANK) if polynomial else 0
        fewer = thinned(view_of(space), VIEW_SHARE * room, per_value + 4 * rank)
        places = fewer.view.places.ravel()
        data["view"] = _described(fewer.view)
        data["maps"] = {k: packed(v.ravel()[places], exact=k == "mean") for k, v in fields.items()}
        data["sobol"] = [[name, packed(each.ravel()[places])] for name, each in sobol.items()]
        notes += _about_thinning(fewer, record)
        room -= 0.75 * len(str(data))
    if polynomial and sliders:
        data["polynomial"], lost = _polynomial(polynomial, sliders, places, room)
        if lost > 10 * NEGLIGIBLE:
            of = " of the logarithm" if space.log else ""
            notes.append(
                "To keep this page small, the sliders drive a shortened polynomial. It differs "
                f"from the whole one by {percent(lost)} of the standard deviation{of}."
            )
    return Excerpt(data, notes)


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


def _at(output: Surrogate, places: Indices) -> Array:
    """The offset and then the fields, at some places of the flattened field. NaN is masked."""
    space = output.space
    layout = space.inner.layout
    is_kept = np.ones(len(places), bool) if space.mask is None else ~space.mask[places]
    kept = places[is_kept]
    if space.mask is not None:
        kept = (np.cumsum(~space.mask) - 1)[kept]
    order = np.argsort(kept)
    mine = kept[order][layout.shares(kept[order])[layout.comm.rank]] - layout.owned.start
    columns = allstack(layout.comm, np.vstack([output.offset[mine], output.fields[:, mine]]).T)
    result = np.zeros((1 + len(output.fields), len(places)))
    result[0] = np.nan
    result[:, np.flatnonzero(is_kept)[order]] = columns.T
    return result


def _polynomial(
    output: Surrogate, sliders: Sliders, places: Indices, room: float
) -> tuple[dict[str, Any], float]:
    """At those places, and its error over the standard deviation there."""
    block = _at(output, places)
    variables, degrees, coefficients = sliders.restricted(output.basis, output.coefficients)
    varies = degrees.any(axis=1)
    offset = block[0] + coefficients[~varies].sum(axis=0) @ block[1:]
    weights, fields = _factored(coefficients[varies], block[1:])
    room -= 8 * len(places)
    terms, rank, lost = _best_cut(weights, len(places), degrees.shape[1], room)
    variables, degrees = variables[varies][terms], degrees[varies][terms]
    data = {
        "isLog": bool(output.space.log),
        "terms": len(terms),
        "rank": rank,
        "families": sliders.families(output.basis.tame, variables, degrees),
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
