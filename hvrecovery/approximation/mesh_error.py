"""What an output's finest mesh still misses, as far as solves on coarser ones tell."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cautions import Caution
from ..hilbert.space import Space
from ..types import Array

SMALL = 1e-3  # errors that call for no remedy


@dataclass(frozen=True, eq=False)
class MeshError:
    """The error e = u − u_h of the mesh's solution u_h, beside the exact u.

    `relative` is sqrt(E‖e‖² / E‖u_h‖²), and `versus_std` is sqrt(E‖e − Ee‖² / E‖u_h − Eu_h‖²). Each
    is infinite if it does not converge. The error falls as the cells' size to the power `rate`,
    which was either `observed` or assumed. `corrections` has the size of the change from each
    level to the next, relative to the whole, and `nodal` this rank's share of the error's map.
    """

    relative: float
    versus_std: float
    rate: float
    observed: bool
    corrections: list[float]
    samples: int
    nodal: Array

    @property
    def converges(self) -> bool:
        return math.isfinite(self.relative)

    def moved(self, old: Space, new: Space) -> "MeshError":
        """Return it for a space of the same nodes that may mask others. All ranks call this."""
        return replace(self, nodal=new.share(np.nan_to_num(old.present(self.nodal, local=False))))

    def describe(self) -> dict[str, Any]:
        """All but the map, as JSON can hold it: with None for an infinite error."""
        return {
            "error": self.relative if self.converges else None,
            "error_vs_std": self.versus_std if math.isfinite(self.versus_std) else None,
            "converges": self.converges,
            "rate": self.rate,
            "rate_is_observed": self.observed,
            "corrections": self.corrections,
            "samples": self.samples,
        }

    @classmethod
    def from_description(cls, about: dict[str, Any], nodal: Array) -> "MeshError":
        relative, versus_std = (
            math.inf if about[key] is None else float(about[key])
            for key in ("error", "error_vs_std")
        )
        return cls(
            relative,
            versus_std,
            float(about["rate"]),
            bool(about["rate_is_observed"]),
            [float(size) for size in about["corrections"]],
            int(about["samples"]),
            nodal,
        )

    def remedies(self, relative: float, versus_std: float | None) -> list[str]:
        """Return which of "solves" and "mesh" would help, beside a fit or a mean with those errors.

        An error that is under half of the other adds little to their root sum of squares.
        """
        ours = self.relative if versus_std is None else self.versus_std
        theirs = relative if versus_std is None else versus_std
        if max(ours, theirs, self.relative) < SMALL:
            return []
        found = ["solves"] if theirs > ours / 2 else []
        if self.converges and (self.relative > relative / 2 or not found):
            found.append("mesh")
        return found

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
