"""Whether the results on one page are of the same model, under the same laws."""

import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from ...wording import listed


def cautions_of_origin(summaries: Mapping[str, dict[str, Any]]) -> list[str]:
    """The summaries are by what they are of. Each may have its `laws` and its model's name."""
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
    if len(set(models.values())) > 1:
        each_of = [f"{title} is of {model}" for title, model in models.items()]
        cautions.append(f"These results may not be of one model: {listed(each_of)}.")
    if len(set(laws.values())) > 1:
        first = next(iter(laws))
        others = [title for title in laws if laws[title] != laws[first]]
        cautions.append(f"The inputs' laws are not the same for {first} as for {listed(others)}.")
    return cautions
