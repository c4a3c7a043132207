"""What a result was made from, as plain data by which two results can be told apart.

An *origin* has the `kind` of model or data, digests and numbers for its `parts`, and the size of
its `outputs` at some points. Only what two origins both have is compared.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..types import Array
from .digests import digest_of, same, sketch
from .identity import KINDS, Identity, Kind, expressions_of, kind_of

Origin: TypeAlias = dict[str, Any]

MOST_PARTS = 200


def origin_of_model(identity: Identity, sizes: Mapping[str, Any]) -> Origin:
    """The laws are left out, since one model may be studied under several."""
    outputs = dict(sizes)
    if kind_of(identity) is Kind.PROGRAM:
        for name, output in identity["outputs"].items():
            source = output["source"]
            source = source | {"missing": []} if isinstance(source, dict) else source
            outputs[f"the way that {name!r} is read"] = digest_of(source)
    parts = identity.get("first_parts") or parts_of(identity)
    return {"kind": KINDS[kind_of(identity)], "parts": parts, "outputs": outputs}


def parts_of(identity: Identity) -> dict[str, Any]:
    parts: dict[str, Any] = {"the fixed inputs": digest_of(identity["inputs"].get("fixed"))}
    parts |= {f"the file {name}": digest for name, digest in identity["data_files"]}
    if kind_of(identity) is Kind.FORMS:
        parts |= {
            "the mesh": [identity["cells"], identity["mesh"]],
            "the space": identity["unknowns"],
        }
        parts |= {"the time steps": identity["steps"]["times"]} if "steps" in identity else {}
        for key, name in expressions_of(identity).items():
            parts[name] = {k: v for k, v in identity[key].items() if k != "tree"}
            parts[f"the terms of {name}, in UFL {identity['ufl']}"] = identity[key]["tree"]
    elif kind_of(identity) is Kind.PROGRAM:
        program = {k: v for k, v in identity["program"].items() if "the file " not in k}
        parts["the program or its files"] = digest_of([program, identity.get("copies")])
    files = identity.get("files", {})
    names = [Path(path).name for path in files]
    for name, digest in zip(names, files.values(), strict=True):
        if digest and names.count(name) == 1:
            parts[f"the file {name}"] = digest
    entries = identity.get("python", {}).items()
    for key, entry in sorted(entries, key=lambda pair: "[" in pair[0]):  # items last
        is_share = entry and isinstance(entry[1], dict | int) and identity["space_ranks"] > 1
        if entry and not is_share:
            value = entry[1]
            if isinstance(value, list):  # a function's source, if it has one, and its bytecode
                key, value = (key if len(value) > 1 else f"{key}, compiled"), value[0]
            parts[f"the model's {key.replace('/', '.')}"] = value
    return dict(list(parts.items())[:MOST_PARTS])


def origin_of_data(points: Array, totals: Mapping[str, Array]) -> Origin:
    """Return the origin, from the points, and each output's sum in each run.

    The order of the runs has no part.
    """
    weights = np.abs(points / (np.abs(points).max(axis=0, initial=0) + 1e-300)).sum(axis=1)
    parts = {"the points": sketch(np.abs(points).sum(), 1e-9 * np.abs(points).sum())}
    outputs = {
        f"the values of {name!r}": sketch(weights @ sums, 1e-9 * weights @ np.abs(sums))
        for name, sums in totals.items()
    }
    return {"kind": "data", "parts": parts, "outputs": outputs}


def inherited(info: Mapping[str, Any]) -> dict[str, Any]:
    """What a result that is made from another takes from that one's record."""
    return {key: info[key] for key in ("origin", "trusted") if key in info}


def unlike(first: Origin | None, second: Origin | None) -> str:
    """Why two results are not of one model, or nothing. An old result has no origin."""
    if not first or not second:
        return ""
    if first["kind"] != second["kind"]:
        return f"one is of {first['kind']}, and the other of {second['kind']}"
    for group in ("parts", "outputs"):
        for what, value in first[group].items():
            if not same(value, second[group].get(what, value)):
                return f"they differ in {what}"
    return ""
