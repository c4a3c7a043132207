"""The parameters and results files of a Dakota analysis driver, in their standard form."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files.tables.cells import real_number
from ...inputs.discrete_laws import Discrete
from ...inputs.distributions import Distribution
from ...inputs.inputs import Inputs
from ...sampling.interface import Job
from ...types import Array
from ..outside import in_users_order
from .deck import plain

VALUE = 1  # the bits of what a driver is asked for
GRADIENT = 2
BRACKETS = re.compile(r"\[\s*\[[^\[\]]*\]\s*\]|\[([^\[\]]*)\]")  # a Hessian, or a gradient
FAILED = 255  # the one exit status that Dakota takes for a failure
# Dakota's types of variables, in the order in which it writes them. Laws have SciPy's names too.
TYPES = """
    design design_integer normal|truncnorm lognormal|lognorm uniform loguniform|reciprocal triang
    expon beta|arcsine gamma gumbel_r invweibull weibull|weibull_min other integer label real
    state state_integer
""".split()
PLACES = {name: place for place, names in enumerate(TYPES) for name in names.split("|")}


def labels_of(sizes: Mapping[str, int | None]) -> list[str]:
    """The responses of some outputs. Those of a field are numbered, as Dakota does it."""
    return [
        label
        for name, size in sizes.items()
        for label in ([name] if size is None else [f"{name}_{k + 1}" for k in range(size)])
    ]


class DakotaVariable(NamedTuple):
    """One line of a parameters file. `column` is the input's, if it is continuous."""

    text: str
    name: str
    type: str
    column: int | None = None


def variables_at(inputs: Inputs, point: Array, *, sort: bool) -> list[DakotaVariable]:
    """Return the variables at a point.

    With `sort` they stand in Dakota's order, by type, and otherwise as they were given.

    A fixed number is a design variable if it was given before all laws, and otherwise a state.
    """
    found = []
    role = "design"
    for name, value, j in in_users_order(inputs, point):
        law = None if j is None else inputs.laws[j]
        if law is None:
            given = plain(value, name in inputs.reals or name.rpartition("[")[0] in inputs.reals)
            kind = role if isinstance(given, float) else f"{role}_integer"
            found.append(DakotaVariable(_text(given), name, kind))
            continue
        role = "state"
        if law.labels:
            found.append(DakotaVariable(law.labels[int(value)], name, "label"))
        elif isinstance(law, Discrete):
            is_real = law.is_real or bool((law.atoms[0] % 1).any())
            kind = "real" if is_real else "integer"
            found.append(DakotaVariable(_text(plain(value, is_real)), name, kind))
        else:
            found.append(DakotaVariable(_text(value), name, _type_of(law), j))
    return sorted(found, key=lambda variable: PLACES[variable.type]) if sort else found


def _text(value: float) -> str:
    return f"{value:.16e}" if isinstance(value, float) else str(value)


def _type_of(law: Distribution) -> str:
    described = law.describe()
    described = described.get("base", described)  # of a truncated law
    name = described.get("name", described["law"])
    return name if name in PLACES else "other"


def parameters(variables: Sequence[DakotaVariable], job: Job, responses: Sequence[str]) -> str:
    varying = [(place, v.name) for place, v in enumerate(variables, 1) if v.column is not None]
    request = VALUE | GRADIENT if job.columns else VALUE
    lines = [
        (len(variables), "variables"),
        *((variable.text, variable.name) for variable in variables),
        (len(responses), "functions"),
        *((request, f"ASV_{k + 1}:{label}") for k, label in enumerate(responses)),
        (len(varying), "derivative_variables"),
        *((place, f"DVV_{k}:{name}") for k, (place, name) in enumerate(varying, 1)),
        (0, "analysis_components"),
        (job.number + 1, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in lines)


@dataclass(frozen=True, eq=False)
class DriverResults:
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
        """Return the derivatives, with a row for each value."""
        if [len(each) for each in self.gradients] != [variables] * len(self.values):
            raise InputError(
                f"its results lack a gradient of {variables} numbers in [ ] for each of their "
                f"{len(self.values)} values."
            )
        return np.array(self.gradients)


def results(text: str) -> DriverResults:
    if text.lstrip().casefold().startswith("fail"):
        first = text.split()[0]
        raise InputError(f"its results say {first[:40]!r}.")
    values: list[float] = []
    labels: list[str | None] = []
    for word in BRACKETS.sub(" ", text).split():
        if (value := real_number(word)) is not None:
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
            entries = [real_number(word) for word in found[1].split()]
            if None in entries:
                raise InputError(f"its results have the gradient {found[0][:60]!r}.")
            gradients.append(np.array(entries, float))
    return DriverResults(np.array(values), labels, gradients)
