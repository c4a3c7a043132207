"""Fit values and derivatives together, once the derivatives are checked against the values."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ..approximation.accuracy import DerivativeReport
from ..approximation.polynomial import Polynomial
from ..errors import InputError
from ..wording import listed
from .adaptive.best_fit import best_fit
from .law_error import Parseval, law_error, measure_for
from .registry import check_fit, fitter_for
from .settings import FitSettings
from .slope_check import Conflict, can_check, conflicts
from .slopes import Slopes, with_slopes
from .task import Fit, Task

CLEARLY_BETTER = 0.8  # of the error with derivatives, for the values alone to be fitted instead
ROUNDING = 1e-12


class OnConflict(Enum):
    """What becomes of an input's derivatives if they disagree with the values."""

    REFUSE = auto()
    LEAVE_OUT = auto()
    ACCEPT = auto()


@dataclass(frozen=True, eq=False)
class Derivatives:
    """An output's `slopes`, and what messages call them. Others are `missing`, or `surplus`."""

    slopes: Slopes
    missing: int
    surplus: int
    label: str
    on_conflict: OnConflict


def fit_with_derivatives(
    task: Task, derivatives: Derivatives, settings: FitSettings, plain: Fit | None = None
) -> Fit:
    """A fitter that finds its own terms keeps to the values if they alone do clearly better.

    `plain` is its fit to those, if that has been made.
    """
    fitter = fitter_for(settings)
    names = task.inputs.names
    if plain is None:
        plain = fitter.fit(task, settings) if fitter.finds_terms else best_fit(task, convex=False)
    plain_error = _error_of(task, plain)
    slopes = derivatives.slopes
    wrong = []
    unchecked = []
    if derivatives.on_conflict is not OnConflict.ACCEPT and len(slopes):
        guide = plain if plain.response.expansion else best_fit(task, convex=False)
        expansion = guide.response.expansion
        assert expansion is not None
        as_fitted = law_error(task, guide, Parseval(task)).versus_std
        wrong = conflicts(with_slopes(task, slopes), Polynomial(*expansion), as_fitted)
        unchecked = [j for j in np.unique(slopes.along) if not can_check(task, j)]
    if wrong and derivatives.on_conflict is OnConflict.REFUSE:
        raise InputError(_refusal(task, derivatives.label, wrong))
    used = slopes.where(~np.isin(slopes.along, [each.column for each in wrong]))
    record: DerivativeReport = {
        "rows": len(used),
        "missing": derivatives.missing,
        "beyond_the_limit": derivatives.surplus,
        "disagree": [names[each.column] for each in wrong],
        "unchecked": [names[j] for j in unchecked],
        "error_vs_std_with": None,
        "error_vs_std_without": plain_error,
    }
    if not len(used) or settings.align:  # an aligned fit has no use for them
        record["rows"] = 0
        fit = plain if fitter.finds_terms else fitter.fit(task, settings)
    else:
        check_fit(settings, task.inputs, len(task.data) + len(used), task.comm)
        fit = fitter.fit(with_slopes(task, used), replace(settings, align=False))
        record["error_vs_std_with"] = error = _error_of(task, fit)
        if fitter.finds_terms and plain_error + ROUNDING < CLEARLY_BETTER * error:
            fit = plain
            record["rows"] = 0
            if plain.fields:  # which won by being aligned, and says nothing against them
                record["error_vs_std_with"] = None
    return replace(fit, diagnostics=replace(fit.diagnostics, derivatives=record))


def _error_of(task: Task, fit: Fit) -> float:
    """Return the error of the output itself, as a share of its standard deviation."""
    error = fit.error or law_error(task, fit, measure_for(task, fit.fields))
    return task.comm.bcast(error.versus_std)


def _refusal(task: Task, label: str, wrong: list[Conflict]) -> str:
    names = [repr(task.inputs.names[each.column]) for each in wrong]
    finding = ""
    if (factor := wrong[0].factor) is not None:
        finding = f" Those in {names[0]} are about {factor:.2g} times what the values show."
    tied = {j for pair in task.inputs.correlations for j in pair[:2]}
    if tied.intersection(each.column for each in wrong):
        finding = " The fault may lie in an input that is correlated with those."
    return (
        f"{label} disagree with the values in {listed(names, 10)}.{finding} Check their signs, "
        "their units and the order of the inputs, and that the output has no jump. --no-check "
        "accepts them."
    )
