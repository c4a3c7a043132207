"""Whether the results on one page are of the same model, under the same laws."""

import itertools
import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from ...errors import InputError
from ...store.origin import unlike
from ...wording import listed


def refuse_unlike(summaries: Mapping[str, dict[str, Any]]) -> None:
    for (first, ours), (second, theirs) in itertools.combinations(summaries.items(), 2):
        if why := unlike(ours.get("origin"), theirs.get("origin")):
            raise InputError(
                f"{first} and {second} are not of one model: {why}. Make a report of each, or ask "
                "the question again of the present model."
            )


def cautions_of_origin(summaries: Mapping[str, dict[str, Any]]) -> list[str]:
    """The summaries are by what they are of. Each may have its `laws` and its model's name.

    The names count only if some result is too old to have an origin.
    """
    models = {
        title: PurePath(model).name
        for title, each in summaries.items()
        if (model := (each.get("settings") or {}).get("model"))
    }
    laws = {
        title: json.dumps(each["laws"], sort_keys=True)
        for title, each in summaries.items()
        if each.get("laws")
    }
    cautions = []
    if len(set(models.values())) > 1 and not all(each.get("origin") for each in summaries.values()):
        each_of = [f"{title} is of {model}" for title, model in models.items()]
        cautions.append(f"These results may not be of one model: {listed(each_of)}.")
    if len(set(laws.values())) > 1:
        first = next(iter(laws))
        others = [title for title in laws if laws[title] != laws[first]]
        cautions.append(f"The inputs' laws are not the same for {first} as for {listed(others)}.")
    return cautions
