"""The parameters and results files of a Dakota analysis driver, in their standard form."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...files.tables.cells import number
from ...inputs.inputs import Inputs
from ...sampling.interface import Job
from ...types import Array
from ..outside import in_users_order
from .deck import plain

VALUE = 1  # the bits of what a driver is asked for
GRADIENT = 2
BRACKETS = re.compile(r"\[\s*\[[^\[\]]*\]\s*\]|\[([^\[\]]*)\]")  # a Hessian, or a gradient


def labels_of(sizes: Mapping[str, int | None]) -> list[str]:
    """The responses of some outputs. Those of a field are numbered, as Dakota does it."""
    return [
        label
        for name, size in sizes.items()
        for label in ([name] if size is None else [f"{name}_{k + 1}" for k in range(size)])
    ]


def continuous(inputs: Inputs) -> list[int]:
    """The coordinates in which a driver differentiates."""
    return [j for j in range(len(inputs)) if j not in inputs.discrete]


def parameters(inputs: Inputs, job: Job, responses: Sequence[str]) -> str:
    """The variables stand in the order in which the inputs were given."""
    variables = []
    varying: list[tuple[int, str]] = []
    for place, (name, value, j) in enumerate(in_users_order(inputs, job.point), start=1):
        law = inputs.laws[j] if j is not None else None
        if law and law.labels:
            variables.append((law.labels[int(value)], name))
        elif j is None or j in inputs.discrete:
            variables.append((repr(plain(value)), name))
        else:
            variables.append((f"{value:.16e}", name))
            varying.append((place, f"DVV_{len(varying) + 1}:{name}"))
    request = VALUE | GRADIENT if job.columns else VALUE
    lines = [
        (len(variables), "variables"),
        *variables,
        (len(responses), "functions"),
        *((request, f"ASV_{k + 1}:{label}") for k, label in enumerate(responses)),
        (len(varying), "derivative_variables"),
        *varying,
        (0, "analysis_components"),
        (job.number + 1, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in lines)


@dataclass(frozen=True, eq=False)
class Results:
    """A driver's values, each with its label or None, and its gradients."""

    values: Array
    labels: list[str | None]
    gradients: list[Array]

    def order_of(self, responses: Sequence[str]) -> list[int]:
        """The place of each response: by its label if all are there, and otherwise in order."""
        if set(responses) <= set(self.labels) and len(set(self.labels)) == len(self.labels):
            return [self.labels.index(label) for label in responses]
        if len(self.values) != len(responses):
            raise InputError(
                f"its results have {len(self.values)} values, and {len(responses)} were asked for."
            )
        for place, label in enumerate(self.labels):
            if label in responses and responses[place] != label:
                raise InputError(
                    f"its results have {label} as number {place + 1}, where {responses[place]} "
                    "was asked for. Name the outputs as the driver does."
                )
        return list(range(len(responses)))

    def jacobian(self, variables: int) -> Array:
        """With a row for each value."""
        if [len(each) for each in self.gradients] != [variables] * len(self.values):
            raise InputError(
                f"its results lack a gradient of {variables} numbers in [ ] for each of their "
                f"{len(self.values)} values."
            )
        return np.array(self.gradients)


def results(text: str) -> Results:
    if text.lstrip().casefold().startswith("fail"):
        first = text.split()[0]
        raise InputError(f"its results say {first[:40]!r}.")
    values: list[float] = []
    labels: list[str | None] = []
    for word in BRACKETS.sub(" ", text).split():
        if (value := _real(word)) is not None:
            values.append(value)
            labels.append(None)
        elif labels and labels[-1] is None and not {"[", "]"} & set(word):
            labels[-1] = word
        else:
            raise InputError(f"its results have {word[:40]!r} where a number should be.")
    if not values:
        raise InputError("its results hold no number.")
    gradients = []
    for found in BRACKETS.finditer(text):
        if found[1] is not None:
            entries = [_real(word) for word in found[1].split()]
            if None in entries:
                raise InputError(f"its results have the gradient {found[0][:60]!r}.")
            gradients.append(np.array(entries, float))
    return Results(np.array(values), labels, gradients)


def _real(word: str) -> float | None:
    value = number(word)
    return value if isinstance(value, float) else None
