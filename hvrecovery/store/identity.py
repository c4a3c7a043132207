"""What a store's solves are solves of, as plain data, and how two such records differ."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files.atomic import PathLike

Identity: TypeAlias = dict[str, Any]

MOST_NOISE = 0.01  # of a result, beyond which noise cannot be told from a change of the model


class Kind(Enum):
    """How a model is known: by its forms, by its results at a check point, or by its program."""

    FORMS = auto()
    RESULTS = auto()
    PROGRAM = auto()


KINDS = {Kind.FORMS: "a Problem", Kind.RESULTS: "a Model", Kind.PROGRAM: "an outside program"}


def kind_of(identity: Identity) -> Kind:
    """Stored records do not name their kind, and a merge has no model to ask."""
    if "program" in identity:
        return Kind.PROGRAM
    return Kind.FORMS if "form" in identity else Kind.RESULTS


def sketch(values: ArrayLike, slack: ArrayLike) -> dict[str, Any]:
    """A few numbers that stand for many, and how far rounding errors may move each."""
    values = np.ravel(values)
    return {"values": values.tolist(), "slack": np.broadcast_to(slack, values.shape).tolist()}


def digests(paths: Iterable[PathLike]) -> list[list[str]]:
    """The name and SHA-256 of each file."""
    found = []
    for path in map(Path, paths):
        try:
            with path.open("rb") as file:
                found.append([path.name, hashlib.file_digest(file, "sha256").hexdigest()])
        except OSError as error:
            raise InputError(f"cannot read the data file {path}: {error.strerror}.") from None
    return found


def same(old: Any, new: Any) -> bool:
    """Equality of JSON values, up to rounding errors."""
    if isinstance(old, dict) and isinstance(new, dict):
        if old.keys() == new.keys() == {"values", "slack"}:
            return len(old["values"]) == len(new["values"]) and np.allclose(
                old["values"], new["values"], 0, np.maximum(old["slack"], new["slack"]), True
            )
        return old.keys() == new.keys() and all(same(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-12)
    return old == new


def differences(old: Identity, new: Identity, *, noise: float = 0.0) -> list[str]:
    """Phrases for what makes the solves of `old` useless to `new`, without their consequences.

    A merge has no model to tell noise from change. It lets results of the same code pass if they
    differ by less than the share `noise`, and the next run checks them all.
    """
    found = []
    if old["seed"] != new["seed"]:
        found.append(f"the seed was {old['seed']} and is {new['seed']}")
    found += _of_files(old["data_files"], new["data_files"])
    if not same(old["inputs"], new["inputs"]):
        return [*found, _of_inputs(old["inputs"], new["inputs"])]
    if kind_of(old) != kind_of(new):
        return [
            *found,
            f"one of the two models is {KINDS[kind_of(old)]}, and the other {KINDS[kind_of(new)]}",
        ]
    if kind_of(old) is Kind.PROGRAM:
        return [*found, *_of_programs(old, new)]
    if kind_of(old) is Kind.FORMS:
        return [*found, *_of_problems(old, new)]
    return [*found, *_of_models(old, new, noise)]


def differ_in_laws(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether two records of inputs differ in nothing but their laws and correlations."""
    new = json.loads(json.dumps(new))  # with lists for its tuples, as the old one has
    alike = all(same(old.get(key), new.get(key)) for key in ("names", "fixed"))
    return alike and not same(old, new)


def _of_files(old: list[list[str]], new: list[list[str]]) -> Iterator[str]:
    """A file may be renamed, and others may be added."""
    for name in dict(old):
        was, now = ([digest for key, digest in files if key == name] for files in (old, new))
        if now and now[: len(was)] != was:
            yield f"the data file {name} has changed"
        elif not set(was) <= {digest for _, digest in new}:
            yield f"the data file {name} is not declared"


def _of_inputs(old: dict[str, Any], new: dict[str, Any]) -> str:
    if len(old["names"]) != len(new["names"]):
        return f"there were {len(old['names'])} inputs, and there are {len(new['names'])}"
    if not same(old.get("fixed"), new.get("fixed")):
        return f"the fixed inputs were {old.get('fixed', {})} and are {new.get('fixed', {})}"
    for j, name in enumerate(new["names"]):
        if name != old["names"][j]:
            return f"input {j} was named {old['names'][j]!r} and is {name!r}"
        if not same(old["laws"][j], new["laws"][j]):
            was, now = (
                ", ".join(map("{0[0]} {0[1]}".format, x["laws"][j].items())) for x in (old, new)
            )
            return f"the distribution of {name!r} was ({was:.120}) and is ({now:.120})"
    return "the correlations of the inputs' distribution differ"


def _of_problems(old: Identity, new: Identity) -> Iterator[str]:
    if old["cells"] != new["cells"]:
        yield f"the mesh had {old['cells']:,} cells and has {new['cells']:,}"
    elif not same(old.get("nominal"), new.get("nominal")):
        yield "what coordinates or before_solve do, or the centre of the inputs, differs"
    elif not same(old["mesh"], new["mesh"]):
        yield "the cells of the mesh differ"
    elif not same(old["unknowns"], new["unknowns"]):
        yield "the function space or the null space of the solution differs"
    else:
        for key, name in (("form", "the form"), ("boundary", "the boundary conditions")):
            was, now = old[key], new[key]
            if not same(was["numbers"], now["numbers"]):
                yield f"a number in {name} differs"
            elif was["tree"] != now["tree"] and old["ufl"] == new["ufl"]:
                yield f"the terms of {name} differ"
            elif not same(was["functions"], now["functions"]):
                yield f"the values of a Function in {name} differ"
            elif not same(was["regions"], now["regions"]):
                yield f"the mesh's marked regions in {name} differ"


def _of_models(old: Identity, new: Identity, noise: float) -> Iterator[str]:
    edit = _edit(old, new)
    if not same(old["check_point"], new["check_point"]):
        yield "the model fails at the point that checks it"
        return
    if edit and new.get("noisy"):
        yield f"{edit}, and the model's results are too noisy to be compared"
    shared = [name for name in new["outputs"] if name in old["outputs"]]
    if not shared:
        yield f"the outputs were {', '.join(old['outputs'])}"
    for name in shared:
        was, now = old["outputs"][name], new["outputs"][name]
        pairs = itertools.product(was["checks"], now["checks"])
        if was["shape"] != now["shape"]:
            yield f"the mesh or shape of {name!r} was {was['shape']} and is {now['shape']}"
        elif not any(same(a, b) or (not edit and _apart(a, b) < noise) for a, b in pairs):
            yield f"the model gives another {name!r} at the point that checks it"


def _of_programs(old: Identity, new: Identity) -> Iterator[str]:
    """The keys of a program's record are phrases, such as "the template deck.txt"."""
    was, now = old["program"], new["program"]
    changes = [
        f"{what} {'is new' if what not in was else 'has changed' if what in now else 'is gone'}"
        for what in was | now
        if was.get(what) != now.get(what)
    ]
    yield from changes[:5]
    for name, output in new["outputs"].items():
        if name not in old["outputs"]:
            yield f"the output {name!r} is new"
        elif output["source"] != old["outputs"][name]["source"]:
            yield f"the output {name!r} is read in another way"
        elif output["layout"] != old["outputs"][name]["layout"]:
            yield f"the shape, axes or mesh of {name!r} differ"


def _apart(first: dict[str, Any], second: dict[str, Any]) -> float:
    values = np.array([first["values"], second["values"]])
    return float(np.ptp(values, axis=0).max() / np.abs(values).max())


def conflicting_outputs(old: Identity, new: Identity) -> list[str]:
    """The outputs of a `Model` that differ from those of some store that was merged into `old`."""
    if kind_of(new) is not Kind.RESULTS or kind_of(old) is not Kind.RESULTS:
        return []
    return [
        name
        for name, now in new.get("outputs", {}).items()
        for was in [old.get("outputs", {}).get(name, now)]
        if not all(same(check, now["checks"][0]) for check in was["checks"])
    ]


def _edit(old: Identity, new: Identity) -> str:
    for name, value in new["constants"].items():
        if not same(old["constants"].get(name, value), value):
            return f"the model's {name} has changed from {old['constants'][name]} to {value}"
    return "" if old["code"] == new["code"] else "the model's code has changed"


def with_noise_margin(identity: Identity, repeats: list[Identity]) -> Identity:
    """A model's record, with room for the scatter that it shows when it solves again."""
    outputs = {}
    noisy = False
    for name, output in identity["outputs"].items():
        checks = [each["outputs"][name]["checks"][0] for each in (identity, *repeats)]
        values = np.array([check["values"] for check in checks])
        slack = 30 * np.ptp(values, axis=0).max()
        noisy |= bool(slack > MOST_NOISE * np.abs(values).max())
        outputs[name] = output | {"checks": [sketch(values[0], max(slack, *checks[0]["slack"]))]}
    return identity | {"outputs": outputs, "noisy": noisy}


def joined(old: Identity, new: Identity) -> Identity:
    """The record of a store with solves of both, which have no `differences`.

    Its `doubts` are the changes that show no effect on the solves, but could have one.
    """
    both = {**new}
    doubts = [*old["doubts"], *new["doubts"]]
    both.pop("noisy", None)
    if kind_of(old) is Kind.FORMS:
        if old["tolerances"] != new["tolerances"]:
            was = old["tolerances"]
            now = new["tolerances"]
            doubts.append(f"the solver's tolerances have changed from {was} to {now}")
        if any(old[key]["tree"] != new[key]["tree"] for key in ("form", "boundary")):
            doubts.append(f"the form's terms differ, perhaps only as UFL {old['ufl']} wrote them")
    elif kind_of(old) is Kind.PROGRAM:
        both["outputs"] = new["outputs"] | old["outputs"]
        if old["address"] != new["address"]:
            doubts.append(f"the server's address has changed from {old['address']}")
    else:
        if edit := _edit(old, new):
            doubts.append(f"{edit}, with no effect at the one point that checks it")
        both["outputs"] = new["outputs"] | old["outputs"]
        for name in old["outputs"].keys() & new["outputs"].keys():
            known = old["outputs"][name]["checks"]
            checks = new["outputs"][name]["checks"]
            unlike = [c for c in checks if not any(same(c, each) for each in known)]
            both["outputs"][name] = old["outputs"][name] | {"checks": known + unlike}
    return both | {"doubts": list(dict.fromkeys(doubts))}
