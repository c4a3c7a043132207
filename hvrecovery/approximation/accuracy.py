"""Every error of one output, and what its fit has reported."""

from dataclasses import dataclass, field, fields
from typing import Any, Self, TypedDict

import numpy as np

from ..types import Array
from .mesh_error import MeshError
from .validation import USELESS, ErrorMeasure, SampleMoments
from .witnesses.failures import FailedSolves
from .witnesses.solves import KeptSolves


class LevelReport(TypedDict):
    """What a grid's levels of one input resolve, and the error that may lie between them."""

    count: int
    highest_degree: int
    error_vs_std: float


class DerivativeReport(TypedDict):
    """What a fit made of its derivatives. docs/derivatives.md explains the keys."""

    rows: int
    missing: int
    beyond_the_limit: int
    disagree: list[str]
    unchecked: list[str]
    error_vs_std_with: float | None
    error_vs_std_without: float


@dataclass(eq=False)
class Diagnostics:
    """What a fit says of itself. None stands for all that does not apply to it.

    The `details` are a solver's own figures, which are shown and stored, and never acted on.
    """

    solver: str | None = None
    design: str | None = None  # of its points, or "posterior" if they lie near one
    estimates: dict[str, float] | None = None  # of each rival's `error_vs_std`
    verdict: str | None = None  # what won among those, and why
    converged: bool | None = None
    message: str | None = None  # of the solver, on how it ended
    quantities: dict[str, float] | None = None  # the `error_vs_std` of each, if it has unlike ones
    derived_from: list[str] | None = None  # the outputs that it is a function of
    missing_vs_std: float | None = None  # the size of the fit's values where there are none
    missing_spread: float | None = None  # the greatest std, which may be that of a rare value
    masks_gaps: bool | None = None  # whether it has left out values that some runs had
    beyond_samples: float | None = None  # the share of the squared error that lies there
    log_error_vs_std: float | None = None  # of the fitted values, under a transform
    error_growth: float | None = None  # by a change of the inputs' laws
    unseen_values: dict[str, list[object]] | None = None  # of discrete inputs
    levels: dict[str, LevelReport] | None = None  # of the inputs that lie on a grid
    unresolved_pairs: list[list[str]] | None = None  # of inputs that never vary together
    unresolved_order: int | None = None  # the least number of inputs that hardly do
    derivatives: DerivativeReport | None = None
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def is_near_posterior(self) -> bool:
        """Whether the fit holds only there, so that the moments under its inputs mean nothing."""
        return self.design == "posterior"

    def describe(self) -> dict[str, Any]:
        """Return all that applies as plain data, as `fit_info` and the files have it."""
        own = {name: value for name, value in vars(self).items() if value is not None}
        return own | own.pop("details")

    @classmethod
    def from_description(cls, about: dict[str, Any]) -> Self:
        names = {each.name for each in fields(cls)} - {"details"}
        details = {name: value for name, value in about.items() if name not in names}
        return cls(**{name: about[name] for name in names & about.keys()}, details=details)


@dataclass(eq=False)
class Accuracy:
    """The errors are in the output's own values. An array over nodes is this rank's share.

    They are the fit's, which more solves would lower. Users get them as `stated`.
    """

    validation: ErrorMeasure | None = None  # the method's estimate
    test: ErrorMeasure | None = None  # on fresh solves
    nodal: Array | None = None  # the estimate, at each node
    samples: SampleMoments | None = None
    solves: KeptSolves | None = None
    failed: FailedSolves | None = None  # if those are related to the inputs
    mesh: MeshError | None = None  # if coarser levels were solved too
    held_out: Array | None = None  # some `held_out_pairs`
    test_pairs: Array | None = None  # true and predicted values of a user's test set
    parts: list[dict[str, Any]] = field(default_factory=list)  # of a multilevel sum
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    @property
    def measures(self) -> list[ErrorMeasure]:
        """The estimate and the test's error, as far as there are any."""
        return [each for each in (self.validation, self.test) if each]

    @property
    def estimate_vs_std(self) -> float:
        """The estimate over the standard deviation, or 0 if there is none."""
        return self.validation.versus_std if self.validation else 0.0

    @property
    def worst_vs_std(self) -> float:
        """The greatest of the `measures` over the standard deviation, or 0 if there is none."""
        return max((each.versus_std for each in self.measures), default=0.0)

    @property
    def worst_norm(self) -> float:
        """The same in the output's unit."""
        return max((each.absolute for each in self.measures), default=0.0)

    @property
    def worst_fitted_vs_std(self) -> float:
        """The same for the fitted values, if the fit has measured those apart."""
        fitted = self.diagnostics.log_error_vs_std
        if fitted is None or not self.estimate_vs_std:
            return self.worst_vs_std
        return fitted * self.worst_vs_std / self.estimate_vs_std

    def stated(self, measure: ErrorMeasure | None) -> ErrorMeasure | None:
        """Return one of its `measures` with all that failed solves leave unknown."""
        return (
            measure.with_unseen(self.failed.versus_std**2) if measure and self.failed else measure
        )

    @property
    def stated_nodal(self) -> Array | None:
        if self.nodal is None or not self.failed:
            return self.nodal
        return np.hypot(self.nodal, self.failed.error)

    @property
    def unknown_vs_std(self) -> float:
        """What failed solves and missing values may add to the error of a share of the variance."""
        failed = self.failed.versus_std if self.failed else 0.0
        return float(np.hypot(failed, self.diagnostics.missing_vs_std or 0))

    @property
    def solves_are_worth(self) -> float:
        """The number of plain draws that tell a statistic as well as the solves do.

        An average over n levels of an input errs by about 2 / (n − 2) standard deviations.
        """
        if self.samples is None:
            return 0.0
        counts = [each["count"] for each in (self.diagnostics.levels or {}).values()]
        return min([self.samples.count, *(max((n - 2) ** 2 / 4, 1.0) for n in counts)])

    @property
    def samples_are_better(self) -> bool:
        """Whether the moments are the samples' own throughout, since the fit is useless."""
        return self.samples is not None and self.worst_vs_std > USELESS
