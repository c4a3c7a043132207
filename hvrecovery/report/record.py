"""All that reports show of one output, gathered once. Drawing it then needs no communication."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import AccuracyWarning
from ..surrogate.cautions import advice_on
from ..surrogate.estimate import Estimate
from ..surrogate.mesh_error import MeshError
from ..surrogate.moments import Moments
from ..surrogate.reduced.model import ReducedModel
from ..surrogate.sobol import Sobol
from ..surrogate.surrogate import Surrogate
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
    shapley: Array | None = None  # of correlated inputs


@dataclass(eq=False)
class Record:
    """One output's results. What its method does not give is None, or empty.

    `numbers` has the plain figures under their names in summary.json. `stacks` has arrays with a
    field for each entry of another, such as `quantiles` and `probabilities`.
    """

    output: Estimate  # for its names and space only
    mean: Array
    std: Array
    numbers: dict[str, object]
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


def gather(
    output: Estimate,
    *,
    probabilities: Sequence[float] = (),
    thresholds: Sequence[float] = (),
    draws: int | None = None,
    all_sobol_fields: bool = False,
) -> Record:
    """The record of an output, with those quantile and exceedance maps. All ranks call this."""
    mean, std = output.reported_moments()
    numbers: dict[str, object] = {"mean_norm": output.norm(mean), "std_norm": output.norm(std)}
    if output.space.shape == ():
        numbers |= {"mean": float(mean), "std": float(std)}
    record = Record(output, mean, std, numbers)
    if isinstance(output, Moments):
        record.standard_error = output.standard_error()
        numbers["standard_error"] = output.mean_error()
    if isinstance(output, Surrogate):
        _add_fit(record, output)
        _add_tails(record, output, probabilities, thresholds, draws)
        sobol = output.sobol()
        record.sensitivity = _sensitivity(output, sobol)
        if all_sobol_fields:
            record.stacks |= {
                "parameters": np.array(output.inputs.names),
                "sobol_first": sobol.first,
                "sobol_total": sobol.total,
                "sobol_first_field": sobol.first_field,
                "sobol_total_field": sobol.total_field,
            }
    if output.space.shape == ():
        record.draws = output.histogram_values()
    if output.parts:
        numbers["parts"] = output.parts
    if output.convergence:
        _add_mesh(record, output, output.convergence)
    return record


def _add_mesh(record: Record, output: Estimate, mesh: MeshError) -> None:
    """Beside the mesh's error stands the one that more solves would lower, if there is one."""
    sampling: tuple[float, float | None] | None = None
    if isinstance(output, Surrogate) and (
        errors := [e for e in (output.validation, output.test) if e]
    ):
        worst = max(errors, key=lambda each: each.versus_std)
        sampling = worst.relative, worst.versus_std
    elif isinstance(output, Moments):  # whose error is that of the mean, so the whole counts
        size = np.hypot(output.norm(record.mean), output.fluctuation())
        sampling = output.mean_error() / (size or 1), None
    about = mesh.describe()
    record.mesh_error = output.local_mesh_error()
    record.numbers |= {
        "mesh_error": about.pop("error"),
        "mesh_error_vs_std": about.pop("error_vs_std"),
        "mesh": about | {"would_help": mesh.remedies(*sampling) if sampling else None},
    }


def _add_fit(record: Record, output: Surrogate) -> None:
    record.numbers |= {
        "terms": output.terms,
        "error_estimate": output.error_estimate,
        "error_vs_std": output.error_vs_std,
        "test_error": output.test_error,
        "test_error_vs_std": output.test_error_vs_std,
        "fit": output.polynomial.fit_info,
        "moments_from": output.moments_from,
        "advice": advice_on(output),
    }
    if isinstance(output, ReducedModel):
        record.numbers |= {
            "sampling_error": output.sampling_error,
            "polynomial_error_vs_std": output.polynomial.error_vs_std,
        }
    record.term_norms = np.linalg.norm(output.coefficients, axis=1)
    record.term_degrees = output.basis.indices.total_degrees
    if output.validation:
        record.absolute_error = output.validation.absolute
    if output.nodal_error is not None:
        record.error = output.local_error()


def _add_tails(
    record: Record,
    output: Surrogate,
    probabilities: Sequence[float],
    thresholds: Sequence[float],
    draws: int | None,
) -> None:
    count = output.usual_draws if draws is None else draws
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        if probabilities:
            record.stacks["probabilities"] = np.array(probabilities)
            record.stacks["quantiles"] = output.quantile(probabilities, draws=count)
        if thresholds:
            record.stacks["thresholds"] = np.array(thresholds)
            record.stacks["exceedance"] = np.array(
                [output.exceedance(x, draws=count) for x in thresholds]
            )
    texts = [str(each.message) for each in caught if each.category is AccuracyWarning]
    record.warnings = output.space.inner.layout.comm.bcast(texts)


def _sensitivity(output: Surrogate, sobol: Sobol) -> Sensitivity:
    first_intervals = total_intervals = None
    has_error = output.worst_error_vs_std is not None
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
    shapley = None
    if output.inputs.correlations:
        shapley = output.space.inner.layout.comm.bcast(output.shapley())
    intervals = first_intervals, total_intervals
    return Sensitivity(sobol.first, sobol.total, *intervals, groups, fields, shapley)
