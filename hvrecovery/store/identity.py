"""What a store's solves are solves of, as plain data."""

import re
from collections.abc import Container, Set
from enum import Enum, auto
from typing import Any, TypeAlias

from .digests import digest_of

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


def stored_name(identity: Identity, output: str) -> str:
    """An output that has changed gets another name in the store, apart from its earlier values."""
    return identity.get("outputs", {}).get(output, {}).get("stored_as", output)


def reads_alike(was: Any, now: Any) -> bool:
    """Whether values that were read from one source serve another, which may have more markers."""
    if isinstance(was, dict) and isinstance(now, dict) and not now.get("interpolate", True):
        is_marked_still = set(was.get("missing", ())) <= set(now["missing"])
        return is_marked_still and was | {"missing": []} == now | {"missing": []}
    return was == now


def without_secrets(identity: Identity) -> Identity:
    """A program's record, with digests for all that may hold a password.

    Up to version 2, a store had these in the clear.
    """
    program = dict(identity["program"])
    for name, value in program.pop("the environment", {}).items():
        program[f"the variable {name}"] = digest_of([name, value])
    for what in program.keys() & {"the command", "the config"}:
        program[what] = digest_of(program[what])
    address = identity["address"] and public_address(identity["address"])
    doubts = list(map(public_address, identity.get("doubts", ())))
    return identity | {"program": program, "address": address, "doubts": doubts}


def public_address(url: str) -> str:
    """Return the address without its user, password and query."""
    return re.sub(r"(?s)(?<=//).*@", "", url).partition("?")[0]


def is_item_of(key: str, containers: Container[str], bracket: str) -> bool:
    return any(key[: found.start()] in containers for found in re.finditer(re.escape(bracket), key))


def without_scratch(python: dict[str, Any], scratch: Set[str]) -> dict[str, Any]:
    """Some entries, with None for the `scratch`. The items of such a list go with it."""
    entries = python | dict.fromkeys(scratch)
    return {key: entry for key, entry in entries.items() if not is_item_of(key, scratch, "[#")}


def expressions_of(identity: Identity) -> dict[str, str]:
    """Return the keys of the UFL that a problem's identity describes, each with its name."""
    names = {"form": "the form", "boundary": "the boundary conditions"}
    return names | ({"initial": "the initial state"} if "initial" in identity else {})
