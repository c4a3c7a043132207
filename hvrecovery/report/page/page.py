"""Collect the parts of report.html, and write it."""

import base64
import hashlib
import json
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from ...files.atomic import check_file, replacing
from ...inputs.inputs import Inputs
from ...surrogate.cautions import percent
from ...surrogate.estimate import Estimate
from ...surrogate.surrogate import Surrogate
from ...wording import listed
from .. import calibration_text, risk_text
from ..record import Record
from . import sentences
from .excerpt import excerpt_of
from .origins import cautions_of_origin, refuse_unlike
from .packing import packed
from .section import Section, section_of
from .sliders import Sliders

DATA_BYTES = 6.5e6  # before Base64 adds a third
PICTURE_BYTES = 1.5e6
MOST_SECTIONS = 200
FIELD_SHARE = 20  # of the bytes, where a number has 1
SCRIPTS = ("polynomial.js", "raster.js", "curves.js", "viewer.js")


@dataclass(frozen=True, eq=False)
class Illustrated:
    """The summary of a risk or a calibration, and its PNG files by their captions."""

    summary: dict[str, Any]
    pictures: dict[str, bytes]


class Page:
    """Of the outputs of a `result`. The sliders drive the polynomials of the `predictor`.

    All ranks make it and `add` to it together. One of them then writes it.
    """

    def __init__(
        self,
        result: Estimate | None = None,
        predictor: Surrogate | None = None,
        sliders: Sliders | None = None,
    ) -> None:
        self.sections: list[Section] = []
        self.risks: list[Illustrated] = []
        self.calibrations: list[Illustrated] = []
        self.inputs: Inputs | None = result.inputs if result else None
        self._predictor = predictor
        self._sliders = sliders
        shown = list(result.outputs.values())[:MOST_SECTIONS] if result else []
        shares = {each.name: FIELD_SHARE if each.space.shape else 1 for each in shown}
        self._room = {k: DATA_BYTES * share / sum(shares.values()) for k, share in shares.items()}

    @classmethod
    def of(cls, result: Estimate) -> "Page":
        if not isinstance(result, Surrogate):
            return cls(result)
        outputs = list(result.outputs.values())[:MOST_SECTIONS]
        importance = np.max([each.sobol().total for each in outputs], axis=0)
        importance = result.space.inner.layout.comm.bcast(importance.round(6))
        return cls(result, result, Sliders(result.inputs, importance))

    def add(self, record: Record, numbers: dict[str, Any]) -> None:
        name = record.output.name
        if name not in self._room:
            return
        output = self._predictor[name] if self._predictor else None
        polynomial = output.polynomial if output else None
        excerpt = excerpt_of(record, polynomial, self._sliders, self._room[name])
        if polynomial and polynomial is not record.output and polynomial.error_vs_std:
            excerpt.notes.append(
                "The sliders drive a polynomial that stands in for the model, with an error of "
                f"{percent(polynomial.error_vs_std)} of the standard deviation."
            )
        self.sections.append(section_of(record, numbers, excerpt))

    def write(self, path: Path, summary: dict[str, Any] | None) -> None:
        """`summary` is that of the sections' run. A page of risks alone has none."""
        text = self._rendered(summary)
        check_file(path)
        with replacing(path) as scratch:
            scratch.write_text(text, "utf-8", "replace")

    def cautions(self, summary: dict[str, Any] | None) -> list[str]:
        """About putting the run of that summary together with the risks and the calibrations.

        Results of unlike models are refused.
        """
        parts = {}
        if summary:
            parts["the run"] = summary | {"laws": self.inputs and self.inputs.describe()}
        for number, calibration in enumerate(self.calibrations, 1):
            title = "the calibration" if len(self.calibrations) == 1 else f"calibration {number}"
            parts[title] = calibration.summary
        for number, risk in enumerate(self.risks, 1):
            parts[f"risk {number} ({risk.summary['event']})"] = risk.summary
        refuse_unlike(parts)
        return cautions_of_origin(parts)

    def _rendered(self, summary: dict[str, Any] | None) -> str:
        files = resources.files(__package__)
        script = "\n".join(files.joinpath(name).read_text("utf-8") for name in SCRIPTS)
        data = {
            "outputs": [each.excerpt and each.excerpt.data for each in self.sections],
            "colours": {name: _colours(name) for name in ("viridis", "magma", "RdBu_r")},
            **(self._sliders.describe() if self._sliders else {"sliders": []}),
        }
        others = [*self.risks, *self.calibrations]
        summaries = [*filter(None, [summary]), *(each.summary for each in others)]
        cautions = self.cautions(summary)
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
            risk_text=risk_text,
            calibration_text=calibration_text,
            data=data,
            style=Markup(files.joinpath("style.css").read_text("utf-8")),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )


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
