"""How the identities of two stores, or of a store and a model, differ."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .digests import content_digest, same, sketch
from .identity import (
    KINDS,
    MOST_NOISE,
    Identity,
    Kind,
    expressions_of,
    kind_of,
    reads_alike,
    stored_name,
)


class ModelDifference(NamedTuple):
    """Why stored solves may not be this model's. Unless it is `final`, a user may overrule it."""

    text: str
    final: bool = False

    def __str__(self) -> str:
        return self.text


def differences(old: Identity, new: Identity, *, noise: float = 0.0) -> list[ModelDifference]:
    """What speaks against using the solves of `old` for `new`.

    A merge has no model to tell noise from change. It lets results pass if they differ by less than
    the share `noise`, and the next run checks them all.
    """
    found = []
    if old["seed"] != new["seed"]:
        found.append(ModelDifference(f"the seed was {old['seed']} and is {new['seed']}", True))
    found += map(ModelDifference, _of_data_files(old["data_files"], new["data_files"]))
    if not same(old["inputs"], new["inputs"]):
        return [*found, ModelDifference(_of_inputs(old["inputs"], new["inputs"]), True)]
    if kind_of(old) != kind_of(new):
        kinds = (
            f"one of the two models is {KINDS[kind_of(old)]}, and the other {KINDS[kind_of(new)]}"
        )
        return [*found, ModelDifference(kinds, True)]
    if kind_of(old) is Kind.PROGRAM:
        found += _of_programs(old, new)
    elif kind_of(old) is Kind.FORMS:
        found += _of_problems(old, new)
    else:
        found += _of_models(old, new, noise)
    found += map(ModelDifference, [*_of_python(old, new), *_of_files(old, new, is_merge=noise > 0)])
    return list(dict.fromkeys(found))


def differ_in_laws(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether two records of inputs differ in nothing but their laws and correlations."""
    alike = all(same(old.get(key), new.get(key)) for key in ("names", "fixed"))
    return alike and not same(old, new)


def _of_data_files(old: list[list[str]], new: list[list[str]]) -> Iterator[str]:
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


def _of_problems(old: Identity, new: Identity) -> Iterator[ModelDifference]:
    if old["cells"] != new["cells"]:
        yield ModelDifference(f"the mesh had {old['cells']:,} cells and has {new['cells']:,}", True)
    elif not same(old.get("nominal"), new.get("nominal")):
        what = "what coordinates or before_solve do, or the centre of the inputs"
        yield ModelDifference(f"{what}, differs", True)
    elif not same(old["mesh"], new["mesh"]):
        yield ModelDifference("the cells of the mesh differ", True)
    elif not same(old["unknowns"], new["unknowns"]):
        yield ModelDifference("the function space or the null space of the solution differs", True)
    elif old.get("steps", {}).get("times") != new.get("steps", {}).get("times"):
        yield ModelDifference("the time steps differ", True)
    elif old.get("steps") != new.get("steps"):
        yield ModelDifference("of such long solves it keeps few steps, and not those asked", True)
    else:
        for key, name in expressions_of(old).items():
            was, now = old[key], new[key]
            if not same(was["numbers"], now["numbers"]):
                yield ModelDifference(f"a number in {name} differs")
            elif was["tree"] != now["tree"] and old["ufl"] == new["ufl"]:
                yield ModelDifference(f"the terms of {name} differ")
            elif not same(was["functions"], now["functions"]):
                yield ModelDifference(f"the values of a Function in {name} differ")
            elif not same(was["regions"], now["regions"]):
                yield ModelDifference(f"the mesh's marked regions in {name} differ")


def _of_models(old: Identity, new: Identity, noise: float) -> Iterator[ModelDifference]:
    if not same(old["check_point"], new["check_point"]):
        yield ModelDifference("the model fails at the point that checks it")
        return
    if has_other_file(old, new) and new.get("noisy"):
        yield ModelDifference(
            "the model's file has changed, and its results are too noisy to compare"
        )
    for key, entry in new.get("python", {}).items() if "python" not in old else ():
        was = old["constants"].get(_last_name(key))
        if entry and was is not None and key.count("/") == 1 and not same(was, entry[1]):
            yield ModelDifference(_change_in_python(key, entry[0], was, entry[1]))
    for name in rewritten_otherwise(old, new) if not noise else ():
        yield ModelDifference(f"the file {name} has changed")
    shared = [name for name in new["outputs"] if name in old["outputs"]]
    if not shared:
        yield ModelDifference(f"the outputs were {', '.join(old['outputs'])}", True)
    for name in shared:
        was, now = old["outputs"][name], new["outputs"][name]
        if was["shape"] != now["shape"]:
            shapes = f"the mesh or shape of {name!r} was {was['shape']} and is {now['shape']}"
            yield ModelDifference(shapes, not agreeing_outputs(old, new))
        elif not _agree(was, now, noise):
            yield ModelDifference(f"the model gives another {name!r} at the point that checks it")


def has_other_file(old: Identity, new: Identity) -> bool:
    """Whether a `Model`'s file has changed.

    A store from before version 3 knows its code by the whole file alone.
    """
    is_coarse = "python" not in old or "python" not in new
    return is_coarse and None not in (old["code"], new["code"]) and old["code"] != new["code"]


def _agree(was: dict[str, Any], now: dict[str, Any], share: float) -> bool:
    """Whether two records of an output agree at the check point, or differ by under that share."""
    pairs = itertools.product(was["checks"], now["checks"])
    return was["shape"] == now["shape"] and any(
        same(a, b) or _apart(a, b) < share for a, b in pairs
    )


def agreeing_outputs(old: Identity, new: Identity) -> list[str]:
    """The outputs of a `Model` that are much as they were."""
    shared = old["outputs"].keys() & new["outputs"].keys()
    return [k for k in shared if _agree(old["outputs"][k], new["outputs"][k], MOST_NOISE)]


def _of_programs(old: Identity, new: Identity) -> Iterator[ModelDifference]:
    """The keys of a program's record are phrases, such as "the template of deck.txt"."""
    was, now = old["program"], new["program"]
    if "copies" in old and "copies" in new:  # which tell a folder's files apart, and skip comments
        was, now = (
            {what: value for what, value in each["program"].items() if "the file " not in what}
            | {f"the file {name}": digest for name, digest in each["copies"].items()}
            for each in (old, new)
        )
    for what in was | now:
        if was.get(what) != now.get(what):
            change = "is new" if what not in was else "has changed" if what in now else "is gone"
            yield ModelDifference(f"{what} {change}")
    for name, output in new["outputs"].items():
        earlier = old["outputs"].get(name)
        if output.get("is_reread"):
            continue
        if not earlier or stored_name(old, name) != stored_name(new, name):
            change = "is read in another way" if earlier else "is new"
            yield ModelDifference(
                f"the output {name!r} {change}, and no run's folder was kept", True
            )
        elif not reads_alike(earlier["source"], output["source"]):
            yield ModelDifference(f"the output {name!r} is read in another way", True)
        elif output.get("layout", earlier["layout"]) != earlier["layout"]:
            yield ModelDifference(f"the shape, axes or mesh of {name!r} differ", True)


def _of_python(old: Identity, new: Identity) -> Iterator[str]:
    """What only one record has hangs from something that both have, which then differs too."""
    earlier = old.get("python", {})
    is_partitioned_alike = old.get("space_ranks") == new.get("space_ranks")
    for key, entry in new.get("python", {}).items():
        if not entry or not earlier.get(key):
            continue
        was, (file, now) = earlier[key][1], entry
        if isinstance(was, list) and isinstance(now, list):  # a function's source and its bytecode
            is_same = bool(set(was) & set(now))
        else:  # arrays and counts may be one rank's share
            is_same = same(was, now) or (isinstance(now, dict | int) and not is_partitioned_alike)
        if not is_same:
            name = key
            while name.count("/") and not _is_function(new["python"].get(name.rpartition("/")[0])):
                name = ".".join(name.rsplit("/", 1))
            yield _change_in_python(name, file, was, now)


def _is_function(entry: Any) -> bool:
    return bool(entry) and isinstance(entry[1], list)


def _last_name(key: str) -> str:
    return key.rpartition("/")[2].replace("[#", "[").partition("[~")[0]


def _change_in_python(key: str, file: str, was: Any, now: Any) -> str:
    are_numbers = isinstance(was, int | float) and isinstance(now, int | float)
    return f"in {file}, {_last_name(key)} has changed" + are_numbers * f" from {was} to {now}"


def _of_files(old: Identity, new: Identity, *, is_merge: bool) -> Iterator[str]:
    """A file is sought among those of the new record, and then on disk, since a study may move."""
    present = new.get("files", {})
    namesakes = new_files_by_name(old, new)
    for path, digest in old.get("files", {}).items():
        if digest is None:  # the model writes it
            continue
        moved = moved_path(path, old, new)
        places = [each for each in (moved, path) if each in present][:1]
        places = places or namesakes.get(Path(path).name, [])
        places = places or [each for each in (moved, path) if os.path.isfile(each)][:1]
        found = [present[each] if each in present else content_digest(each) for each in places]
        if not places and digest not in present.values():
            yield f"the file {path} is gone"
        elif places and digest not in found and None not in found:
            yield f"the file {places[0]} has changed"
    if "python" in old and not is_merge:  # whose first solve is always the same
        names, digests = {Path(path).name for path in old["files"]}, set(old["files"].values())
        for name, paths in namesakes.items():
            if (
                name not in names
                and not name.endswith(".py")
                and present[paths[0]] not in digests | {None}
            ):
                yield f"the file {paths[0]} is new"


def new_files_by_name(old: Identity, new: Identity) -> dict[str, list[str]]:
    """The paths that only the new record has."""
    found: dict[str, list[str]] = {}
    for path in sorted(new.get("files", {}).keys() - old.get("files", {}).keys()):
        found.setdefault(Path(path).name, []).append(path)
    return found


def moved_path(path: str, old: Identity, new: Identity) -> str:
    """Where a file is if it has moved with its store."""
    return os.path.normpath(os.path.join(new["folder"], os.path.relpath(path, old["folder"])))


def _apart(first: dict[str, Any], second: dict[str, Any]) -> float:
    values = np.array([first["values"], second["values"]])
    return float(np.ptp(values, axis=0).max() / (np.abs(values).max() or 1))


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


def rewritten_otherwise(old: Identity, new: Identity) -> list[str]:
    """The files that a `Model` edits in place, and that its check solve leaves otherwise."""
    earlier = old.get("rewritten", {})
    return [
        k
        for k, now in new.get("rewritten", {}).items()
        if now and earlier.get(k) not in (None, now)
    ]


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
    varying = {name: None for each in repeats for name in rewritten_otherwise(identity, each)}
    return identity | {
        "outputs": outputs,
        "noisy": noisy,
        "rewritten": identity["rewritten"] | varying,
    }
