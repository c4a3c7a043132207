"""The one identity of a store that has the solves of two."""

import os
from pathlib import Path
from typing import Any

from .differences import agreeing_outputs, has_other_file, moved_path, new_files_by_name
from .digests import content_digest, digest_of, same
from .identity import Identity, Kind, expressions_of, kind_of, without_scratch


def joined(old: Identity, new: Identity, vouched: list[str] | None = None) -> Identity:
    """The record of a store with solves of both, whose differences are none, or are `vouched` for.

    Its `doubts` are the changes that show no effect on the solves, but could have one.
    """
    both: Identity = old | new | {"array": old.get("array")}
    both.pop("noisy", None)
    if "python" in both:
        both.pop("constants", None)
    doubts = [*old["doubts"], *new["doubts"]]
    both["trusted"] = [*old.get("trusted", ()), *new.get("trusted", ()), *(vouched or ())]
    both["trusted"] = list(dict.fromkeys(both["trusted"]))
    both["files"] = _joint_files(old, new, anew=bool(vouched))
    if "python" in old and "python" in new:
        scratch = {key for key, entry in old["python"].items() if entry is None}
        both["python"] = without_scratch(
            ({} if vouched else old["python"]) | new["python"], scratch
        )
    if kind_of(old) is Kind.FORMS:
        if old["tolerances"] != new["tolerances"]:
            was = old["tolerances"]
            now = new["tolerances"]
            doubts.append(f"the solver's tolerances have changed from {was} to {now}")
        has_other_terms = any(old[key]["tree"] != new[key]["tree"] for key in expressions_of(old))
        if has_other_terms and old["ufl"] != new["ufl"]:
            doubts.append(f"the form's terms differ, perhaps only as UFL {old['ufl']} wrote them")
    elif kind_of(old) is Kind.PROGRAM:
        if old["address"] != new["address"]:
            doubts.append(f"the server's address has changed from {old['address']}")
        both["outputs"] = dict(old["outputs"])
        for name, output in new["outputs"].items():
            both["outputs"][name] = {k: v for k, v in output.items() if k != "is_reread"}
    else:
        if has_other_file(old, new) and not vouched:
            doubts.append(
                "the model's code has changed, with no effect at the point that checks it"
            )
        varying = {name: None for name, digest in old.get("rewritten", {}).items() if not digest}
        both["rewritten"] = both.get("rewritten", {}) | varying
        both["outputs"] = _joint_outputs(old, new, anew=bool(vouched))
    return both | {"doubts": list(dict.fromkeys(doubts))}


def _joint_files(old: Identity, new: Identity, *, anew: bool) -> dict[str, str | None]:
    """Those that only some solves have opened stay on record."""
    present = new.get("files", {})
    namesakes = new_files_by_name(old, new)
    files: dict[str, str | None] = {}
    for path, digest in old.get("files", {}).items():
        place = next(filter(os.path.isfile, (moved_path(path, old, new), path)), None)
        if digest is None:
            files[place or path] = None
        elif place and Path(path).name not in namesakes:
            files[place] = content_digest(place) if anew else digest
    return files | {
        path: digest for path, digest in present.items() if files.get(path, "") is not None
    }


def _joint_outputs(old: Identity, new: Identity, *, anew: bool) -> dict[str, Any]:
    """Join the outputs of a `Model`. If only some have changed, these count as new outputs."""
    outputs = new["outputs"] | old["outputs"]
    agreeing = agreeing_outputs(old, new) if same(old["check_point"], new["check_point"]) else []
    for name in old["outputs"].keys() & new["outputs"].keys():
        was, now = old["outputs"][name], new["outputs"][name]
        unlike = [c for c in now["checks"] if not any(same(c, each) for each in was["checks"])]
        if not anew:
            outputs[name] = was | {"checks": was["checks"] + unlike}
        elif agreeing and name not in agreeing:
            outputs[name] = now | {"stored_as": f"{name} #{digest_of([was, now])}", "is_late": True}
        elif unlike:
            outputs[name] = was | {"checks": now["checks"]}
    for name in new["outputs"].keys() - old["outputs"].keys():
        outputs[name] = outputs[name] | {"is_late": True}
    return outputs
