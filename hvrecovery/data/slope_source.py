"""A user's derivatives, paired with the snapshots that they are derivatives of."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.contents import is_path
from ..files.frames import is_of
from ..files.tables.table import Table
from ..hilbert.space import Axis, Space
from ..inputs.inputs import Inputs
from ..types import Array, Indices
from ..wording import listed
from .axes import same_set
from .pairing import PairedPoints
from .reading import Reading
from .run_files import is_pattern
from .samples import open_samples
from .screening import Screened
from .source import Samples, Source, in_memory
from .source_axes import conformed_source


@dataclass(frozen=True, eq=False)
class SlopeSource:
    """Row `rows[i]` of the `source` has all derivatives of snapshot i; −1 says that it has none."""

    source: Source
    rows: Indices
    dimension: int

    def blocks(
        self, data: Screened, runs: Indices, name: str, space: Space, missing: Sequence[float]
    ) -> Iterator[Array]:
        """This rank's share of what is fitted: for each of the data's `runs`, a field an input."""
        values = data.sources[name]
        dimension = self.dimension

        @lru_cache(maxsize=1)
        def of_run(row: int) -> Array:
            if self.rows[row] < 0:
                return np.full((dimension, values.size), np.nan)
            slopes = self.source.read(self.rows[row : row + 1]).reshape(dimension, values.size)
            for marker in missing:
                slopes[np.isclose(slopes, marker, rtol=1e-6, atol=0)] = np.nan
            if not space.transform.is_linear:
                with np.errstate(divide="ignore", invalid="ignore"):  # in masked cells
                    slopes /= space.transform.slopes(values.read(np.array([row])))
            return slopes

        def fetch(start: int, stop: int) -> Array:
            return np.array([of_run(k // dimension)[k % dimension] for k in range(start, stop)])

        fields = Source(self.source.label, values.count * dimension, values.layout, fetch)
        rows = np.add.outer(dimension * data.rows[runs], np.arange(dimension)).ravel()
        return replace(data, sources={name: fields}, rows=rows).blocks(name, space)


def open_slopes(
    study: PairedPoints, samples: Samples, given: Any, inputs: Inputs
) -> dict[str, SlopeSource]:
    """Open the derivatives by output, from a dict of arrays, files or patterns; for a single
    output, from just one.
    """
    outputs = list(samples.sources)
    if given is None:
        return {}
    inputs.require_continuous("derivatives need", "Drop --derivatives.")
    if isinstance(given, bool):
        raise InputError("fit takes the derivatives' values; it is hv.recover that computes them.")
    if not isinstance(given, Mapping):
        if len(outputs) > 1:
            raise InputError(
                f"there are several outputs ({listed(outputs)}), so say whose the derivatives are: "
                "give a dict by name, or --derivatives NAME=FILE."
            )
        given = {outputs[0]: given}
    found = {}
    for name, each in given.items():
        if name not in outputs:
            raise InputError(f"derivatives names {name!r}, but the outputs are {listed(outputs)}.")
        source, numbers = _opened(study, each, inputs, samples.sources[name])
        _check_shape(source, samples.sources[name], len(numbers), len(inputs))
        rows = np.full(len(study.points.values), -1)
        rows[numbers] = np.arange(len(numbers))
        found[name] = SlopeSource(source, rows[samples.found], len(inputs))
    return found


def _opened(
    study: PairedPoints, given: Any, inputs: Inputs, values: Source
) -> tuple[Source, Indices]:
    """The source, with its rows in the order of the inputs, and the point of each sample."""
    is_labelled = is_of(given, "pandas", "DataFrame") or is_of(given, "xarray", "DataArray")
    if not (is_path(given) or is_labelled):
        return in_memory("derivatives", given), np.arange(len(study.points.values))
    label = str(given) if is_path(given) else "derivatives"
    reading = Reading(ids=study.reading.ids, axes=(), words=study.reading.words)
    table = None if is_path(given) and is_pattern(given) else reading.open(given, label)
    if isinstance(table, Table) and table.names:
        columns = ",".join(_column_for(name, table) for name in inputs.names)
        reading = replace(reading, outputs=[f"derivatives={columns}"])
    opened = open_samples(replace(study, reading=reading), given)
    if len(opened.sources) > 1:
        raise InputError(
            f"{label} has several kinds of values ({listed(list(opened.sources))}), but "
            "derivatives must be one array, with a row for each input."
        )
    if opened.pairing.cautions:
        raise InputError(f"{label}: {opened.pairing.cautions[0]}")
    (source,) = opened.sources.values()
    own = source.layout
    for axis in own.axes:
        if axis.is_text and same_set(axis.values, np.array(inputs.names)):
            shape = len(inputs), *np.delete(own.shape, axis.dimension).tolist()
            axes = [Axis(axis.name, np.array(inputs.names), 0)]
            if len(shape) == 1 + len(values.shape):  # its other labels are those of the values
                shape = len(inputs), *values.shape
                axes += [replace(a, dimension=a.dimension + 1) for a in values.layout.axes]
            source = conformed_source(
                source, replace(own, shape=shape, axes=tuple(axes), dimensions=None), reading
            )
    return source, opened.found


def _column_for(name: str, table: Table) -> str:
    """The column of the derivative in an input: such as du/dk, dk or d_k for k, or else k."""
    names = table.names or ()
    rule = re.compile(rf"(.*[/_ ])?[d∂]_?{re.escape(name)}")
    matches = [column for column in names if rule.fullmatch(column)]
    matches = matches or [column for column in names if column == name]
    if len(matches) != 1:
        raise InputError(
            f"{table.path} must have one column for the derivative in {name!r}, named d{name} or "
            f"du/d{name} or the like; its columns are {listed(names)}. A column of NaN says that "
            "they are not known."
        )
    return matches[0]


def _check_shape(slopes: Source, values: Source, count: int, dimension: int) -> None:
    shapes = [(dimension, *values.shape), (dimension, values.size)]
    if dimension == 1 or values.size == 1:
        shapes += [(dimension * values.size,), values.shape]
    is_right = slopes.shape in shapes and math.prod(slopes.shape) == dimension * values.size
    if slopes.count != count or not is_right:
        raise InputError(
            f"{slopes.label} has the shape {(slopes.count, *slopes.shape)}, but samples × inputs × "
            f"a snapshot's shape is {(count, *shapes[0])}."
        )
