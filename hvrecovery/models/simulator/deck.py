"""The files and the command's words for one sample, and the point that they really hold."""

import codecs
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...files.tables.cells import decode
from ...inputs.inputs import Inputs
from ...types import Array
from . import dprepro, pest
from .rounding import Traced, Written
from .templates import JinjaTemplate

SLIGHT = 0.1  # of an input's spread: rounding that all places in a deck are made to share


@dataclass(frozen=True, eq=False)
class Filled:
    """The contents of the `files` by name, the command's `words`, and their `point`."""

    files: dict[str, bytes]
    words: list[str]
    point: Array


class Deck:
    """All templates of a study: those of the files, by their names in a run's folder, and words."""

    def __init__(
        self, inputs: Inputs, files: Mapping[str, Path], words: Sequence[str], syntax: str = "jinja"
    ) -> None:
        self._inputs = inputs
        self._declared = inputs.declared or {name: j for j, name in enumerate(inputs.names)}
        names = [*self._declared, *inputs.fixed]
        texts = {name: _text(path) for name, path in files.items()}
        self.texts = list(texts.values())
        self.digests = {
            name: hashlib.sha256(_bytes(text)).hexdigest() for name, text in texts.items()
        }
        self._files = {
            name: _template(f"the template {files[name]}", text, names, syntax)
            for name, text in texts.items()
        }
        self._words = [
            JinjaTemplate(f"the command's word {word!r}", word, names) if "{{" in word else word
            for word in words
        ]
        self._spreads = inputs.centre_and_step()[1]
        self._lower, self._upper = np.array([law.support for law in inputs.laws]).T
        self._has_closed_ends = np.array([law.is_affine for law in inputs.laws])

    def unused(self) -> list[str]:
        templates = [*self._files.values(), *(w for w in self._words if not isinstance(w, str))]
        used = {name for template in templates for name in template.used}
        return [name for name in (*self._declared, *self._inputs.fixed) if name not in used]

    @property
    def varies(self) -> bool:
        """Whether any uncertain input is written."""
        return not set(self._declared) <= set(self.unused())

    def fill(self, point: Array) -> Filled:
        """Where rounding would leave an input's range, it takes the nearest value within."""
        centre = self._inputs.centre_and_step()[0]
        asked = point
        for attempt in range(12):
            filled = self._consistent(asked)
            is_outside = (filled.point < self._lower) | (filled.point > self._upper)
            is_at_end = (filled.point == self._lower) | (filled.point == self._upper)
            is_outside |= is_at_end & ~self._has_closed_ends
            is_outside &= filled.point != asked
            if not is_outside.any():
                return filled
            moves = 2.0**attempt * np.abs(filled.point - point) / 2
            inwards = point + np.clip(centre - point, -moves, moves)
            asked = np.where(is_outside, inwards, asked)
        j = int(is_outside.argmax())
        raise InputError(
            f"the templates round {self._inputs.names[j]} = {point[j]:g} to {filled.point[j]:g}, "
            "which it cannot be. Write more digits."
        )

    def _consistent(self, point: Array) -> Filled:
        """An input that is written in several ways is first rounded as the coarsest does it.

        A place that rounds much more than that is a title or a count, and not the input itself.
        """
        files, words, written = self._filled(point)
        used = point.copy()
        again = point.copy()
        for j, values in written.items():
            by_size = sorted(set(values), key=lambda value: abs(value - point[j]))
            slight = [v for v in by_size if abs(v - point[j]) <= SLIGHT * self._spreads[j]]
            used[j] = slight[-1] if slight else by_size[0]
            if len(by_size) > 1:
                again[j] = used[j]
        if (again != point).any():
            files, words, _ = self._filled(again)
        return Filled(files, words, used)

    def _filled(self, point: Array) -> tuple[dict[str, bytes], list[str], Written]:
        written: Written = {}

        def value_of(j: int) -> Any:
            if law := self._inputs.discrete.get(j):
                return law.labels[int(point[j])] if law.labels else plain(point[j], law.is_real)
            return Traced(float(point[j]), j, written)

        values = {
            name: list(map(value_of, at)) if isinstance(at, list) else value_of(at)
            for name, at in self._declared.items()
        }
        for name, value in self._inputs.fixed.items():
            values[name] = plain(value, name in self._inputs.reals)
        files = {name: _bytes(template.fill(values)) for name, template in self._files.items()}
        words = [word if isinstance(word, str) else word.fill(values) for word in self._words]
        return files, words, written


def plain(value: Any, is_real: bool) -> Any:
    """A fixed or discrete value, as a float or an integer, as it was given."""
    if isinstance(value, list):
        return [plain(each, is_real) for each in value]
    return float(value) if is_real or value % 1 else int(value)


def _template(
    label: str, text: str, names: list[str], syntax: str
) -> pest.PestTemplate | JinjaTemplate:
    if pest.HEADER.match(text):
        return pest.PestTemplate(label, text, names)
    if syntax == "dprepro":
        text = dprepro.as_jinja(label, text, names)
    return JinjaTemplate(label, text, names)


def _text(path: Path) -> str:
    """Bytes that are no UTF-8 reach the simulator unchanged, so that columns stay in place."""
    try:
        raw = path.read_bytes()
        if b"\0" in raw:  # UTF-16, which no simulator reads
            return decode(raw)
    except OSError as error:
        raise InputError(f"cannot read the template {path}: {error.strerror}.") from None
    except InputError:
        raise InputError(f"the template {path} is not text.") from None
    return raw.removeprefix(codecs.BOM_UTF8).decode(errors="surrogateescape")


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
