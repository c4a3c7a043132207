"""All that reports show of one output, gathered once. Drawing it then needs no communication."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..approximation.accuracy import Accuracy
from ..approximation.approximation import Approximation
from ..approximation.findings import advice_on
from ..approximation.lengths import Lengths, lengths_of
from ..approximation.nodal_shares import shapley_fields
from ..approximation.sobol import Sobol
from ..approximation.witnesses.solves import WINDOW
from ..hilbert.places import place_of
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..types import Array, Indices
from .ranking import ranking

LEADING = 4  # inputs whose shares are drawn as fields
LEVELS = (0.05, 0.5, 0.95)  # of the quantiles that are given of a number


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Sobol indices by input, with their intervals if the error is known, and those of groups."""

    first: Array
    total: Array
    first_intervals: Array | None
    total_intervals: Array | None
    groups: dict[str, dict[str, object]]
    leading_fields: dict[str, Array]  # of Shapley effects, or else of total indices, by input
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
    missing: Array | None = None  # each value's chance of that
    ends: dict[str, Array] = field(default_factory=dict)  # of the moments' intervals, by name
    lengths: Lengths | None = None  # of a vector field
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
        fields |= {**self.ends, "chance_missing": self.missing}
        return {name: each for name, each in fields.items() if each is not None} | self.stacks

    def bins(self, most: int) -> int:
        """Return how many a histogram can have, without showing the scatter of the solves."""
        worth, error = self.accuracy.solves_are_worth, min(self.accuracy.worst_vs_std, 1)
        if not self.accuracy.solves or error * np.sqrt(worth) <= WINDOW / 2:
            return most
        return int(np.clip(2.5 * (worth / error) ** (1 / 3), 8, most))

    def _headline_maps(self) -> tuple[Array, Array, int]:
        """Return the mean and the std that are told in words, and the values in each entry."""
        if self.lengths:
            return self.lengths.maps["mean"], self.lengths.maps["std"], self.space.components
        return self.mean, self.std, 1

    def extreme_places(self) -> list[int]:
        """Return where in the flattened field the mean is least, and it and the std greatest."""
        mean, std, width = self._headline_maps()
        return [width * int(k) for k in (np.nanargmin(mean), np.nanargmax(mean), np.nanargmax(std))]

    def extremes(self) -> dict[str, Any]:
        """Return a field's headline: those values, with their places and their greatest errors."""
        mean, std, width = self._headline_maps()
        least, greatest, widest = (k // width for k in self.extreme_places())
        places = [place_of(self.space, width * k) for k in (greatest, widest)]
        if self.lengths:
            places = [replace(each, component=None) for each in places]
        found = {
            "of_length": bool(self.lengths),
            "mean": [float(mean.flat[least]), float(mean.flat[greatest])],
            "largest_mean_at": str(places[0]),
            "std": float(std.flat[widest]),
            "largest_std_at": str(places[1]),
            "mean_there": float(mean.flat[widest]),
        }
        for key, own in (("mean", self.mean), ("std", self.std)) if self.ends else ():
            reaches = [own - self.ends[f"{key}_low"], self.ends[f"{key}_high"] - own]
            found[f"{key}_within"] = float(np.nanmax(reaches))
        if self.standard_error is not None:
            found["standard_error"] = float(np.nanmax(self.standard_error))
        if self.missing is not None:
            found["chance_missing"] = float(np.nanmax(self.missing))
        return found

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
                **{f"step_{k}": v for k, v in about.get("step", {}).items() if k != "rate"},
                "mesh": about | {"would_help": mesh.remedies(*other) if other else None},
            }

    def add_approximation(self, output: Approximation, *, all_sobol_fields: bool) -> None:
        """Add its errors, its indices and the terms of any polynomial. All ranks call this."""
        self.approximation, self.accuracy = output, output.accuracy
        accuracy, main = output.accuracy, output.stand_in or output
        validation, test = accuracy.stated(accuracy.validation), accuracy.stated(accuracy.test)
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
        if accuracy.failed:
            self.numbers["failed_error_vs_std"] = accuracy.failed.versus_std
        if (nodal := accuracy.stated_nodal) is not None:
            self.error = self.space.present(nodal, local=False)
        worst = max(accuracy.measures, key=lambda each: each.versus_std, default=None)
        self.add_mesh((worst.relative, worst.versus_std) if worst else None)
        sobol = output.statistics.sobol()
        self.sensitivity = _sensitivity(output, sobol)
        if self.space.components > 1:
            leading = [self.inputs.names.index(name) for name in self.sensitivity.leading_fields]
            levels = (list(self.stacks.get(key, ())) for key in ("probabilities", "thresholds"))
            self.lengths = lengths_of(output, leading, *levels)
        if all_sobol_fields and self.sensitivity.shapley is not None:
            every = shapley_fields(output, range(len(self.inputs)))
            self.stacks |= {
                "parameters": np.array(self.inputs.names),
                "shapley": self.sensitivity.shapley,
                "shapley_field": self.space.present(every, local=False),
            }
        elif all_sobol_fields:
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
    leading = list(ranking(sobol.total, total_intervals, LEADING).shown)
    shapley = ends = None
    if output.inputs.correlations:
        shapley, error = output.statistics.shapley
        if has_error:
            error += output.statistics.error_vs_std
            ends = np.clip(shapley[:, None] + [-error, error], 0, 1)
        leading = np.argsort(-shapley, kind="stable")[:LEADING].tolist()
    fields = {}
    if output.space.shape:
        if shapley is None:
            maps = sobol.fields(leading, total=True)
        else:
            maps = output.space.present(shapley_fields(output, leading), local=False)
        fields = dict(zip([output.inputs.names[j] for j in leading], maps, strict=True))
    intervals = first_intervals, total_intervals
    return Sensitivity(sobol.first, sobol.total, *intervals, groups, fields, shapley, ends)
