"""What an output's mesh and time step still miss, as far as solves with other ones tell."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cautions import Caution
from ..hilbert.space import Space
from ..types import Array

SMALL = 1e-3  # errors that call for no remedy


@dataclass(frozen=True)
class StepError:
    """The error of the time step, with the meanings that `MeshError` gives these names."""

    relative: float
    versus_std: float
    rate: float

    def describe(self) -> dict[str, Any]:
        return _described(self.relative, self.versus_std) | {"rate": self.rate}


def _described(relative: float, versus_std: float) -> dict[str, Any]:
    """JSON has no infinity, so that is None."""
    errors = {"error": relative, "error_vs_std": versus_std}
    return {name: each if math.isfinite(each) else None for name, each in errors.items()}


def _errors_in(about: dict[str, Any]) -> tuple[float, float]:
    relative, versus_std = (
        math.inf if about[key] is None else float(about[key]) for key in ("error", "error_vs_std")
    )
    return relative, versus_std


@dataclass(frozen=True, eq=False)
class MeshError:
    """The error e = u − u_h of the mesh's solution u_h, beside the exact u.

    `relative` is sqrt(E‖e‖² / E‖u_h‖²), and `versus_std` is sqrt(E‖e − Ee‖² / E‖u_h − Eu_h‖²). Each
    is infinite if it does not converge. The error falls as the cells' size to the power `rate`,
    which was either `observed` or assumed. `corrections` has the size of the change from each
    level to the next, relative to the whole, and `nodal` this rank's share of the error's map.
    All meshes share a time step, whose own error may be known as `step`.
    """

    relative: float
    versus_std: float
    rate: float
    observed: bool
    corrections: list[float]
    samples: int
    nodal: Array
    step: StepError | None = None

    @property
    def converges(self) -> bool:
        return math.isfinite(self.relative)

    def moved(self, old: Space, new: Space) -> "MeshError":
        """Return it for a space of the same nodes that may mask others. All ranks call this."""
        return replace(self, nodal=new.share(np.nan_to_num(old.present(self.nodal, local=False))))

    def describe(self) -> dict[str, Any]:
        """All but the map, as JSON can hold it."""
        return {
            **_described(self.relative, self.versus_std),
            "converges": self.converges,
            "rate": self.rate,
            "rate_is_observed": self.observed,
            "corrections": self.corrections,
            "samples": self.samples,
        } | ({"step": self.step.describe()} if self.step else {})

    @classmethod
    def from_description(cls, about: dict[str, Any], nodal: Array) -> "MeshError":
        step = about.get("step")
        return cls(
            *_errors_in(about),
            float(about["rate"]),
            bool(about["rate_is_observed"]),
            [float(size) for size in about["corrections"]],
            int(about["samples"]),
            nodal,
            StepError(*_errors_in(step), float(step["rate"])) if step else None,
        )

    def remedies(self, relative: float, versus_std: float | None) -> list[str]:
        """Return which of "solves", "mesh" and "step" would help, beside a fit or a mean with those
        errors.

        An error that is under half of another adds little to their root sum of squares.
        """
        grids: dict[str, MeshError | StepError] = {"mesh": self}
        grids |= {"step": self.step} if self.step else {}
        whole = max(each.relative for each in grids.values())
        ours = whole if versus_std is None else max(each.versus_std for each in grids.values())
        theirs = relative if versus_std is None else versus_std
        if max(ours, theirs, whole) < SMALL:
            return []
        found = ["solves"] if theirs > ours / 2 else []
        if whole > relative / 2 or not found:
            found += [name for name, each in grids.items() if each.relative >= whole / 2]
        return [name for name in found if name != "mesh" or self.converges]

    def cautions(self) -> list[Caution]:
        if self.converges:
            return []
        earlier, later = (f"{100 * size:.2g}%" for size in self.corrections[-2:])
        return [
            Caution(
                "mesh",
                f"The output does not converge: the last two refinements changed it by {earlier} "
                f"and then {later}. Its statistics are those of this mesh alone. If it is taken at "
                "a singularity, such as a sharp corner or a point load, average it over a region. "
                "Otherwise the levels are too coarse to tell, or out of order.",
            )
        ]
