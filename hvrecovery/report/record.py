"""All that reports show of one output, gathered once. Drawing it then needs no communication."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..approximation.accuracy import Accuracy
from ..approximation.approximation import Approximation
from ..approximation.findings import advice_on
from ..approximation.sobol import Sobol
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..types import Array, Indices
from .ranking import ranking

LEADING = 4  # inputs whose Sobol fields are drawn


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Sobol indices by input, with their intervals if the error is known, and those of groups."""

    first: Array
    total: Array
    first_intervals: Array | None
    total_intervals: Array | None
    groups: dict[str, dict[str, object]]
    leading_fields: dict[str, Array]  # of total indices, by input
    shapley: Array | None  # of correlated inputs
    shapley_intervals: Array | None


@dataclass(eq=False)
class Record:
    """One output's results. What its method does not give is None, or empty.

    `numbers` has the plain figures under their names in summary.json. `stacks` has arrays with a
    field for each entry of another, such as `quantiles` and `probabilities`.
    """

    name: str
    inputs: Inputs
    space: Space
    accuracy: Accuracy
    mean: Array
    std: Array
    numbers: dict[str, Any]
    approximation: Approximation | None = None  # for the page's sliders
    error: Array | None = None
    standard_error: Array | None = None
    mesh_error: Array | None = None
    sensitivity: Sensitivity | None = None
    term_norms: Array | None = None  # of the coefficients, with their `term_degrees`
    term_degrees: Indices | None = None
    absolute_error: float | None = None
    draws: Array | None = None  # of a number
    stacks: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # that came up in gathering

    @property
    def arrays(self) -> dict[str, Array]:
        """The statistics under their names in files."""
        fields = {"mean": self.mean, "std": self.std, "error": self.error}
        fields |= {"standard_error": self.standard_error, "mesh_error": self.mesh_error}
        return {name: each for name, each in fields.items() if each is not None} | self.stacks

    def add_mesh(self, other: tuple[float, float | None] | None) -> None:
        """Set the mesh's error beside the `other`, which more solves would lower, if there is one.

        That is relative to the whole, and to the standard deviation. All ranks call this.
        """
        if mesh := self.accuracy.mesh:
            about = mesh.describe()
            self.mesh_error = self.space.present(mesh.nodal, local=False)
            self.numbers |= {
                "mesh_error": about.pop("error"),
                "mesh_error_vs_std": about.pop("error_vs_std"),
                "mesh": about | {"would_help": mesh.remedies(*other) if other else None},
            }

    def add_approximation(self, output: Approximation, *, all_sobol_fields: bool) -> None:
        """Add its errors, its indices and the terms of any polynomial. All ranks call this."""
        self.approximation, self.accuracy = output, output.accuracy
        accuracy, main = output.usable.accuracy, output.stand_in or output
        validation, test = accuracy.validation, accuracy.test
        self.numbers |= {
            "response": output.response.kind,
            "error_estimate": validation and validation.relative,
            "error_vs_std": validation and validation.versus_std,
            "test_error": test and test.relative,
            "test_error_vs_std": test and test.versus_std,
            "fit": main.accuracy.diagnostics.describe(),
            "advice": advice_on(output),
        }
        if sampling := output.statistics.sampling_error:
            self.numbers["sampling_error"] = sampling
        if output.stand_in:
            self.numbers["polynomial_error_vs_std"] = output.stand_in.accuracy.estimate_vs_std
        if expansion := main.response.expansion:
            self.numbers["terms"] = len(expansion[0])
            self.term_norms = np.linalg.norm(expansion[1], axis=1)
            self.term_degrees = expansion[0].indices.total_degrees
        self.absolute_error = validation.absolute if validation else None
        if accuracy.nodal is not None:
            self.error = self.space.present(accuracy.nodal, local=False)
        worst = max(accuracy.measures, key=lambda each: each.versus_std, default=None)
        self.add_mesh((worst.relative, worst.versus_std) if worst else None)
        sobol = output.statistics.sobol()
        self.sensitivity = _sensitivity(output, sobol)
        if all_sobol_fields:
            self.stacks |= {
                "parameters": np.array(self.inputs.names),
                "sobol_first": sobol.first,
                "sobol_total": sobol.total,
                "sobol_first_field": sobol.first_field,
                "sobol_total_field": sobol.total_field,
            }


def _sensitivity(output: Approximation, sobol: Sobol) -> Sensitivity:
    first_intervals = total_intervals = None
    has_error = bool(output.accuracy.measures)
    if has_error:
        first_intervals = sobol.interval(sobol.first)
        total_intervals = sobol.interval(sobol.total)
    groups: dict[str, dict[str, object]] = {}
    for name, group in sobol.groups.items():
        groups[name] = {**group._asdict(), "size": len(output.inputs.groups[name])}
        if has_error:
            groups[name]["first_interval"] = sobol.interval(group.first).tolist()
            groups[name]["total_interval"] = sobol.interval(group.total).tolist()
    leading = []
    if output.space.shape:
        leading = list(ranking(sobol.total, total_intervals, LEADING).shown)
    names = [output.inputs.names[j] for j in leading]
    fields = dict(zip(names, sobol.fields(leading, total=True), strict=True))
    shapley = ends = None
    if output.inputs.correlations:
        shapley, error = output.statistics.shapley
        if has_error:
            error += output.statistics.error_vs_std
            ends = np.clip(shapley[:, None] + [-error, error], 0, 1)
    intervals = first_intervals, total_intervals
    return Sensitivity(sobol.first, sobol.total, *intervals, groups, fields, shapley, ends)
