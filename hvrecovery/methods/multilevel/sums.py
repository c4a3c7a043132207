"""Add the fits of a level and of its corrections, and add their errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...approximation.accuracy import Accuracy, Diagnostics
from ...approximation.approximation import Approximation
from ...approximation.composite import sum_of
from ...approximation.response import Response
from ...approximation.validation import ErrorMeasure, Tally
from ...fitting.adaptive.candidates import needed_tame
from ...fitting.law_error import wide_draws
from ...hilbert.compression import compress
from ...hilbert.vector import HilbertVector
from ...parallel.comm import allsum
from ...types import Array
from .hierarchy import Hierarchy

NEGLIGIBLE = 0.01  # of the error: what may be cut from the sum's fields


class Link(NamedTuple):
    """The level `fine` minus the level `coarse`; without that, the level itself."""

    coarse: int | None
    fine: int

    @property
    def levels(self) -> list[int]:
        return [self.fine] if self.coarse is None else [self.coarse, self.fine]

    def describe(self, labels: list[str], samples: int, error_vs_std: float) -> dict[str, Any]:
        """Describe it as an entry of a result's `parts`."""
        return {
            "level": labels[self.fine],
            "minus": None if self.coarse is None else labels[self.coarse],
            "samples": samples,
            "error_vs_std": error_vs_std,
        }


@dataclass(frozen=True, eq=False)
class Part:
    """The fit of one link, on its own mesh.

    Its `error`, and the `spread` of what it fits, are in the finest level's norm. The `shapes` are
    the error's leading directions there, and their squared norms add up to 1.
    """

    link: Link
    samples: int
    fit: Approximation
    error: float
    spread: float
    shapes: Array


class Sum:
    """A level's fit, followed by those of corrections up to some level. All ranks use it alike."""

    def __init__(self, hierarchy: Hierarchy, parts: list[Part]) -> None:
        self.hierarchy = hierarchy
        self.parts = parts
        self._inner = hierarchy.space.inner
        self._comm = self._inner.layout.comm

    @property
    def tame(self) -> float | None:
        """The functions that a further correction must use; None if any will do."""
        expansions = filter(None, (part.fit.response.expansion for part in self.parts))
        scales = [needed_tame(basis) for basis, _ in expansions]
        return next((scale for scale in scales if scale is not None), None)

    @cached_property
    def errors(self) -> Array:
        """The errors of the parts, in the output's unit."""
        errors = np.array([part.error for part in self.parts])
        if not self.hierarchy.space.transform.is_linear and len(errors) > 1:
            errors[1:] *= self._per_logarithm
        return errors

    @cached_property
    def alignments(self) -> Array:
        """The greatest correlation that the shapes of each two parts' errors allow.

        The parts share their points, and often lack the same terms, so their errors are not
        independent. The bound is 1 for numbers, and near 0 for corrections that are orthogonal.
        """
        bounds = np.eye(len(self.parts))
        for k, later in enumerate(self.parts):
            for j, earlier in enumerate(self.parts[:k]):
                bounds[j, k] = bounds[k, j] = 1.0
                if len(earlier.shapes) and len(later.shapes):
                    products = self._inner.gram(earlier.shapes, later.shapes)
                    bounds[j, k] = bounds[k, j] = min(float(np.linalg.norm(products, "nuc")), 1.0)
        return self._comm.bcast(bounds)

    @property
    def error(self) -> float:
        return float(np.sqrt(self.errors @ self.alignments @ self.errors))

    @cached_property
    def validation(self) -> ErrorMeasure:
        """The first part has the most samples, so it tells the output's size and fluctuation best.

        The samples that the finest level shares with it tell how those change on the way up.
        """
        first = self.parts[0].fit.accuracy.validation
        assert first is not None
        hierarchy = self.hierarchy
        level = self.parts[0].link.fine
        if level == hierarchy.finest:
            return self._comm.bcast(first)
        numbers = hierarchy.shared(level, hierarchy.finest)
        found = self._finest.error()
        if len(numbers) > 1:
            coarse = hierarchy.tally(level, numbers).error()
            fine = found
            if len(numbers) < self._finest.count:
                fine = hierarchy.tally(hierarchy.finest, numbers).error()
            if coarse.fluctuation and fine.fluctuation:
                fluctuation = first.fluctuation * fine.fluctuation / coarse.fluctuation
                size = max(first.size * fine.size / coarse.size, fluctuation)
                found = replace(found, size=size, fluctuation=fluctuation)
        shares = (self.errors / (self.error or 1)) * (self.alignments @ self.errors)
        doubts = [each.doubt for part in self.parts if (each := part.fit.accuracy.validation)]
        doubt = float(np.linalg.norm(shares * doubts) / (self.error or 1))
        return self._comm.bcast(replace(found, absolute=self.error, doubt=doubt))

    @cached_property
    def _finest(self) -> Tally:
        finest = self.hierarchy.finest
        return self.hierarchy.tally(finest, self.hierarchy.shared(finest))

    @cached_property
    def _nodal_sizes(self) -> tuple[Array, float]:
        """The output's root mean square at each of this rank's values, and over all."""
        moments = self._finest.moments()
        squares = moments.mean**2 + moments.variance
        weights = self._inner.diagonal()
        energy, volume = allsum(self._comm, [weights @ squares, weights.sum()])
        return np.sqrt(squares), float(np.sqrt(energy / volume))

    @property
    def _first_log_error(self) -> float:
        first = self.parts[0]
        return (first.fit.accuracy.diagnostics.log_error_vs_std or 0) * first.spread

    @cached_property
    def _per_logarithm(self) -> float:
        """The error of an output for each unit of error in its logarithm.

        That is at least the output's size. It is more if the errors lie where the output is large,
        which the first part's fit has measured.
        """
        first = self.parts[0]
        assert first.fit.accuracy.validation is not None
        least = self._nodal_sizes[1]
        if first.spread:
            least = max(least, first.fit.accuracy.validation.fluctuation / first.spread)
        measured = first.error / self._first_log_error if self._first_log_error else least
        return self._comm.bcast(float(np.clip(measured, least, 10 * least)))

    def approximation(self, labels: list[str]) -> Approximation:
        """The sum as one response on the finest level, which lists its `parts`."""
        first = self.parts[0].fit
        result = first if self.parts[0].link.fine == self.hierarchy.finest else self._added()
        fluctuation = self.validation.fluctuation or 1.0
        result.accuracy.parts = [
            part.link.describe(labels, part.samples, float(error / fluctuation))
            for part, error in zip(self.parts, self.errors, strict=True)
        ]
        return result

    def _added(self) -> Approximation:
        hierarchy = self.hierarchy
        space = hierarchy.space
        allowed = NEGLIGIBLE * (self.error if space.transform.is_linear else self._log_error())
        offset = np.zeros(self._inner.layout.size)
        maps = []  # from each part's coordinates to those of its lifted fields
        lifted = []
        for part in self.parts:
            fitted = part.fit
            # Only the directions that matter beside the error go to the finest mesh.
            _, sigma, right = self._comm.bcast(
                np.linalg.svd(_typical(fitted.response), full_matrices=False)
            )
            kept = np.cumsum(sigma[::-1] ** 2)[::-1] > allowed**2 / len(self.parts)
            own = np.vstack([fitted.offset, (sigma[kept, None] * right[kept]) @ fitted.fields])
            block = hierarchy.lift(own, part.link.fine, hierarchy.finest)
            offset += block[0]
            lifted.append(block[1:])
            maps.append(right[kept].T / sigma[kept])
        fields = np.vstack(lifted)
        del lifted, block
        matrix = block_diag(*maps)
        if len(fields):
            size = float(np.linalg.norm(self._inner.norms(fields)))
            tolerance = float(np.clip(allowed / size, 1e-12, NEGLIGIBLE)) if size else 0.0
            data = compress(HilbertVector(fields, self._inner), tolerance=tolerance, centre=False)
            fields, matrix = data.fields.block, matrix @ data.coordinates
        accuracy = Accuracy(
            self.validation,
            nodal=self._nodal_error(),
            samples=self._finest.moments(),
            diagnostics=self._diagnostics(),
        )
        response = sum_of(hierarchy.inputs, [part.fit.response for part in self.parts], matrix)
        return Approximation(hierarchy.name, response, fields, offset, space, accuracy)

    def _log_error(self) -> float:
        errors = np.array([self._first_log_error, *(part.error for part in self.parts[1:])])
        return self._comm.bcast(float(np.sqrt(errors @ self.alignments @ errors)))

    def _nodal_error(self) -> Array:
        maps = np.array([np.linalg.norm(part.shapes, axis=0) for part in self.parts])
        maps *= self.errors[:, None]
        nodal = np.sqrt(np.einsum("jn,jk,kn->n", maps, self.alignments, maps))
        if not self.hierarchy.space.transform.is_linear:
            sizes, typical = self._nodal_sizes
            nodal *= sizes / typical
        return nodal

    def _diagnostics(self) -> Diagnostics:
        """Return the first part's, with any other's failure to converge."""
        each = [part.fit.accuracy.diagnostics for part in self.parts]
        beyond = each[self.errors.argmax()].beyond_samples or 0.0
        joined = replace(each[0], estimates=None, verdict=None, beyond_samples=beyond)
        for other in each[1:]:
            if other.converged is False:
                joined.converged, joined.message = False, other.message
        if not self.hierarchy.space.transform.is_linear:
            joined.log_error_vs_std = self._log_error() / (self.parts[0].spread or 1.0)
        return joined


def _typical(response: Response) -> Array:
    """Return rows whose outer products add up to the mean one of the response's coordinates."""
    if expansion := response.expansion:
        return expansion[1]
    standard, roots, _ = wide_draws(response.inputs, 1024)
    return roots * response.in_batches(standard)
