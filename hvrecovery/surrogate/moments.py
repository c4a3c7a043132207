"""A sample's mean and variance, accumulated in one stable pass, or added up from levels."""

import numpy as np
from scipy.special import stdtrit

from ..approximation.witnesses.solves import STANDARD_ERRORS
from ..cautions import Caution
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..report.record import Record
from ..types import Array, Indices
from .estimate import Estimate

TINY = 1e-300  # the weight of a value that no sample has


class Moments(Estimate):
    """The mean and variance of an output over `count` samples, as `monte_carlo` returns them.

    It has the fields, `outputs` and `info` of a `Surrogate`, and no polynomial. The sums are
    updated a batch at a time by the formulas of Chan, Golub and LeVeque. Samples are independent,
    or sample i belongs to replicate i mod `replicates`, and those are. A value's statistics are of
    the samples that have it; or if it `masks`, they are NaN once any lacks it.
    """

    def __init__(
        self, inputs: Inputs, space: Space, name: str, replicates: int = 0, *, masks: bool = False
    ) -> None:
        super().__init__(inputs, space, name)
        size = space.inner.layout.size
        self.count = 0
        self.missing = np.zeros(size)  # each value's chance of that
        self._masks = masks
        self._has_weights = False
        self._weight = np.zeros(size)
        self._squared_weights = np.zeros(size)
        self._origin = np.zeros(size)  # a sample's values, which all sums are taken from
        self._centre = np.zeros(size)
        self._squares = np.zeros(size)
        self._fourths = np.zeros(size)  # about the mean so far, and with squared weights
        self._energy = 0.0
        self._sums = np.zeros((replicates, size))
        self._counts = np.zeros((replicates, size))  # the replicates' weights
        self._distinct: set[float] = set()  # up to three of the values that occur

    def __repr__(self) -> str:
        shape = self.space.shape
        what = f"shape {shape}"
        if not shape and self.count and self.space.inner.layout.comm.size == 1:
            what = f"mean {self.mean():.6g} ± {self.standard_error():.2g}, std {self.std():.4g}"
        return f"<Moments {self.name!r}: {self.count:,} samples, {what}>"

    def errors_by_name(self) -> dict[str, float | None]:
        return {"standard_error": self.mean_error()} | super().errors_by_name()

    def error_maps(self) -> dict[str, Array]:
        return {"standard_error": self.standard_error()} | super().error_maps()

    def add(self, block: Array, numbers: Indices, weights: Array | None = None) -> None:
        """Take in this rank's share of the samples with these numbers."""
        if not len(block):
            return
        weights = np.ones(len(block)) if weights is None else weights
        if not self.count:
            self._origin = np.nan_to_num(np.fmax.reduce(block))
        if len(self._distinct) < 3:
            mine = np.unique(block[~np.isnan(block)])[:3].tolist()
            self._distinct.update(*self.space.inner.layout.comm.allgather(mine))
        block = block - self._origin
        self._has_weights |= bool(np.any(weights != 1))
        weights = weights[:, None]
        if not self._masks and (gaps := np.isnan(block)).any():
            weights, block[gaps] = weights * ~gaps, 0
        for replicate in range(len(self._sums)):
            members = numbers % len(self._sums) == replicate
            self._sums[replicate] += np.sum(weights[members] * block[members], axis=0)
            self._counts[replicate] += weights[members].sum(axis=0)
        added = weights.sum(axis=0)
        total = np.maximum(self._weight + added, TINY)
        centre = np.einsum("ij,ij->j", weights, block) / np.maximum(added, TINY)
        shift = centre - self._centre
        within = np.sqrt(weights) * (block - centre)
        deviations = np.vstack([within, shift * np.sqrt(self._weight * added / total)])
        self._squares += np.einsum("ij,ij->j", deviations, deviations)
        deviations[:, np.isnan(self._squares)] = 0  # values that some sample has masked
        self._energy += np.sum(self.space.inner.norms(deviations) ** 2)
        self._centre += shift * added / total
        block -= self._centre
        with np.errstate(over="ignore"):
            block *= weights * block
            self._fourths += np.einsum("ij,ij->j", block, block)
        self._weight += added
        self._squared_weights += np.sum(weights**2, axis=0)
        self.count += len(block)

    def leave_out(self, cells: np.ndarray) -> None:
        """Mask these of this rank's values, once all samples are in. All ranks call this."""
        self.space = self.space.without(cells)
        for name, each in vars(self).items():
            if isinstance(each, np.ndarray):
                setattr(self, name, each[..., ~cells])

    def _chance_missing(self) -> Array:
        return self.missing

    def _mean(self) -> Array:
        return self._origin + self._centre

    def _variance(self) -> Array:
        freedom = self._weight - self._squared_weights / np.maximum(self._weight, TINY)
        return self._squares / np.where(freedom > 1e-9 * self._weight, freedom, 1)

    def _moment_ends(self) -> tuple[Array, Array] | None:
        """The std's interval is symmetric in its logarithm, since a tail may not have been met."""
        sides, variance = np.array([[-1], [1]]), self._variance()
        count = max(len(self._sums) or self.count, 2)
        reach = max(STANDARD_ERRORS, stdtrit(count - 1, 0.975))
        mean_ends = self._mean() + sides * reach * self._errors()
        scatter = np.maximum(self._fourths - variance**2 * self._squared_weights, 0)
        errors = np.fmin(np.sqrt(scatter) / np.maximum(2 * variance * self._weight, TINY), 1)
        std_ends = np.sqrt(variance) * np.exp(sides * STANDARD_ERRORS * errors * [[1], [1.3]])
        if failed := self.accuracy.failed:
            return failed.widened(self._mean(), mean_ends, std_ends)
        return mean_ends, std_ends

    def _replicate_deviations(self) -> Array:
        """Fields whose squares add up to the variance of the mean."""
        groups = np.count_nonzero(self._counts, axis=0)
        deviations = (self._sums - self._counts * self._centre) / np.maximum(self._weight, TINY)
        return deviations * np.sqrt(groups / np.maximum(1, groups - 1))

    def _resolution(self) -> float:
        """If the output marks an event, what one more sample would change its mean by; else 0.

        The scatter says nothing of an event that no sample met, or that each replicate met
        equally often. An output that is 0 or 1 throughout is taken to mark one.
        """
        if len(self._distinct) == 2:
            return (max(self._distinct) - min(self._distinct)) / self.count
        return 1 / self.count if self._distinct <= {0.0, 1.0} else 0.0

    def standard_error(self, *, local: bool = False) -> Array:
        """The standard deviation of the error of each nodal mean.

        It includes half of how far failed solves may move that, if they depend on the inputs.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.
        """
        return self.space.present(np.hypot(self._errors(), self._of_failures()), local)

    def _of_failures(self) -> Array:
        failed = self.accuracy.failed
        return (
            failed.mean_shifts().max(axis=0) / 2
            if failed
            else np.zeros(self.space.inner.layout.size)
        )

    def _errors(self) -> Array:
        """Return this rank's share of the standard errors that the samples' scatter gives."""
        if len(self._sums):
            errors = np.linalg.norm(self._replicate_deviations(), axis=0)
        else:
            errors = np.sqrt(self._variance() * self._squared_weights) / np.maximum(
                self._weight, TINY
            )
        floor = np.full(len(errors), self._resolution())
        if self._has_weights and len(self._distinct) == 2:
            # Each hit of a rare event has a small weight. Once they are many, their scatter tells.
            rarer = np.abs(self._mean()[:, None] - list(self._distinct)).min(axis=1)
            floor[(errors > 0) & (errors < rarer / 4)] = 0
        return np.maximum(errors, floor)

    def mean_error(self) -> float:
        """The root-mean-square error of the mean field, in the problem's norm."""
        (unknown,) = self.space.inner.norms(self._of_failures()[None])
        return float(np.hypot(self._norm_of_errors(), unknown))

    def _norm_of_errors(self) -> float:
        inner = self.space.inner
        if self._resolution():
            return float(inner.norms(self._errors()[None])[0])
        if len(self._sums):
            return float(np.linalg.norm(inner.norms(self._replicate_deviations())))
        return float(np.sqrt(self._energy / max(1, self.count - 1) / self.count))

    def fluctuation(self) -> float:
        """sqrt(E‖u − Eu‖²), in the problem's norm."""
        return float(np.sqrt(self._energy / max(1, self.count - 1)))

    def jump(self) -> float:
        """Return the step between the two values of an output that marks an event; else 0."""
        return self._resolution() * self.count

    def cautions(self) -> list[Caution]:
        return [*super().cautions(), *self.unseen_values()]

    def unseen_values(self) -> list[Caution]:
        """Return a caution if all samples gave one value."""
        if len(self._distinct) > 1:
            return []
        text = (
            f"All {self.count:,} samples gave {min(self._distinct):g}. Other values may "
            f"still have a probability of up to {min(1, 3 / self.count):.1g}. Use more samples."
        )
        return [Caution("unseen", text)]

    def record(self) -> Record:
        record = super().record()
        record.standard_error = self.standard_error()
        record.numbers["standard_error"] = error = self.mean_error()
        if self.accuracy.mesh:  # its error is that of the mean, so the whole counts
            size = np.hypot(self.norm(record.mean), self.fluctuation())
            record.add_mesh((error / (size or 1), None))
        return record


class MultilevelMoments(Moments):
    """Finished `Moments` in the finest level's space, whose `count` is the coarsest level's.

    The arrays are this rank's shares, and `errors` has the standard error of each nodal mean.
    """

    def __init__(
        self,
        coarsest: Moments,
        space: Space,
        *,
        mean: Array,
        variance: Array,
        errors: Array,
        mean_error: float,
        fluctuation: float,
    ) -> None:
        super().__init__(coarsest.inputs, space, coarsest.name)
        self.count = coarsest.count
        self.missing = np.zeros(len(mean))
        self._coarsest = coarsest
        self._fields = np.array([mean, variance, errors])
        self._mean_error = mean_error
        self._fluctuation = fluctuation

    def leave_out(self, cells: np.ndarray) -> None:
        self.space = self.space.without(cells)
        self._fields, self.missing = self._fields[:, ~cells], self.missing[~cells]

    def _mean(self) -> Array:
        return self._fields[0].copy()

    def _variance(self) -> Array:
        return self._fields[1].copy()

    def _moment_ends(self) -> None:
        """The levels' sums do not tell the error of a variance."""

    def _errors(self) -> Array:
        if not self._fluctuation and not self.space.shape:  # an event that no sample met
            return self._coarsest.standard_error(local=True)
        return self._fields[2].copy()

    def _norm_of_errors(self) -> float:
        return self._mean_error or self._coarsest.mean_error()

    def fluctuation(self) -> float:
        return self._fluctuation

    def unseen_values(self) -> list[Caution]:
        return [] if self._fluctuation else self._coarsest.unseen_values()
