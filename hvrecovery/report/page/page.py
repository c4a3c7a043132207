"""Collect the parts of report.html, and write it."""

import base64
import hashlib
import itertools
import json
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path, PurePath
from typing import Any

import matplotlib
import numpy as np
from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from ...errors import InputError
from ...files.atomic import check_file, replacing
from ...hilbert.space import NamedOutput
from ...inputs.inputs import Inputs
from ...store.origin import unlike
from ...wording import listed, percent
from ..blocks import Chapter
from ..record import Record
from . import sentences
from .excerpt import excerpt_of
from .packing import packed
from .section import Section, section_of
from .sliders import Sliders

DATA_BYTES = 6.5e6  # before Base64 adds a third
PICTURE_BYTES = 1.5e6
MOST_SECTIONS = 200
FIELD_SHARE = 20  # of the bytes, where a number has 1
SCRIPTS = ("responses.js", "controls.js", "raster.js", "curves.js", "viewer.js")


class Page:
    """The page of some `outputs`, which follow the `sliders` if there are any.

    All ranks make it and `add` to it together. One of them then writes it.
    """

    def __init__(
        self,
        inputs: Inputs | None = None,
        outputs: Sequence[NamedOutput] = (),
        sliders: Sliders | None = None,
    ) -> None:
        self.sections: list[Section] = []
        self.inputs = inputs
        self._sliders = sliders
        shown = outputs[:MOST_SECTIONS]
        shares = {each.name: FIELD_SHARE if each.space.shape else 1 for each in shown}
        self._room = {k: DATA_BYTES * share / sum(shares.values()) for k, share in shares.items()}

    def add(self, record: Record, numbers: dict[str, Any]) -> None:
        if record.name in self._room:
            excerpt = excerpt_of(record, self._sliders, self._room[record.name])
            self.sections.append(section_of(record, numbers, excerpt))

    def write(
        self, path: Path, summary: dict[str, Any] | None, chapters: Sequence[Chapter] = ()
    ) -> None:
        """`summary` is that of the sections' run. A page of chapters alone has none."""
        text = self._rendered(summary, chapters)
        check_file(path)
        with replacing(path) as scratch:
            scratch.write_text(text, "utf-8", "replace")

    def cautions(self, summary: dict[str, Any] | None, chapters: Sequence[Chapter]) -> list[str]:
        """Return the warnings about putting the run of that summary together with the chapters.

        Results of unlike models are refused.
        """
        parts = {}
        if summary:
            parts["the run"] = summary | {"laws": self.inputs and self.inputs.describe()}
        for number, chapter in _numbered(chapters):
            parts[f"{chapter.kind} {number} ({chapter.subject})"] = chapter.summary
        refuse_unlike(parts)
        return cautions_of_origin(parts)

    def _rendered(self, summary: dict[str, Any] | None, chapters: Sequence[Chapter]) -> str:
        files = resources.files(__package__)
        script = "\n".join(files.joinpath(name).read_text("utf-8") for name in SCRIPTS)
        data = {
            "outputs": [each.excerpt and each.excerpt.data for each in self.sections],
            "colours": {name: _colours(name) for name in ("viridis", "magma", "RdBu_r")},
            **(self._sliders.describe() if self._sliders else {"sliders": []}),
        }
        summaries = [*filter(None, [summary]), *(each.summary for each in chapters)]
        cautions = self.cautions(summary, chapters)
        cautions += [text for each in summaries for text in each.get("warnings") or ()]
        environment = Environment(
            loader=PackageLoader(__package__, ""), autoescape=True, trim_blocks=True
        )
        environment.filters |= {"percent": percent, "plain": _plain, "png": _Pictures()}
        return environment.get_template("template.html").render(
            page=self,
            summary=summary,
            outputs=summary and {**summary["fields"], **summary["quantities"]},
            warnings=list(dict.fromkeys(cautions)),
            sentences=sentences,
            chapters=_numbered(chapters),
            has_readings=any(each.uses_readings for each in chapters),
            data=data,
            style=Markup(files.joinpath("style.css").read_text("utf-8")),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )


def _numbered(chapters: Sequence[Chapter]) -> list[tuple[int, Chapter]]:
    """Number the chapters of each kind from 1."""
    kinds = [each.kind for each in chapters]
    return [(kinds[: k + 1].count(each.kind), each) for k, each in enumerate(chapters)]


class _Pictures:
    """Gives a PNG file's address within the page, or nothing once there are too many."""

    def __init__(self) -> None:
        self._room = PICTURE_BYTES

    def __call__(self, contents: bytes) -> str:
        if len(contents) > self._room:
            return ""
        self._room -= len(contents)
        return f"data:image/png;base64,{base64.b64encode(contents).decode()}"


def _colours(name: str) -> dict[str, Any]:
    return packed(matplotlib.colormaps[name](np.arange(256), bytes=True)[:, :3])


def _plain(value: Any) -> str:
    """A setting or a number, in a cell of a table."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list | tuple):
        return listed([_plain(each) for each in value])
    return (json.dumps(value, default=str) if isinstance(value, dict) else str(value))[:300]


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
