"""The surrogate that every polynomial method returns."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_count, real_array
from ..errors import AccuracyWarning, InputError
from ..files.atomic import PathLike
from ..hilbert.compression import BATCH
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.designs import design_points
from ..inputs.inputs import outside
from ..parallel.collective_errors import together
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis, Evaluator
from ..types import Array
from .cautions import cautions_about
from .estimate import Estimate
from .sobol import Sobol, nodal_energy
from .validation import Error, SampleMoments, Tally

DRAWS = 2**14
LEAST_HITS = 10  # draws in a tail, below which its probability is not resolved


class Surrogate(Estimate):
    """A polynomial in the `inputs` whose values are fields: call it, or ask for its statistics.

        ũ(y) = offset + Σ_ν Ψ_ν(y) Σ_k coefficients[ν, k] fields[k]

    `recover`, `fit`, `galerkin`, `collocate` and `load` make one. Both the polynomials Ψ_ν of its
    `basis` and the r `fields` are orthonormal, so the norm of a term's Hilbert-valued coefficient
    is the length of its row. Nothing forms the terms × nodes array: a field of n values costs
    O((terms + n) r) operations.

    Fields are NumPy arrays, the same on every rank, so all ranks must call a method that returns
    or measures one. With `local=True` each rank gets its own slice of the flattened field, without
    communication; `fields` and `offset` are such slices.

    `outputs` holds all outputs of the same solves by `name`, and `info` the settings, counts, times
    and warnings of the run. A surrogate on one rank can be pickled.
    """

    def __init__(
        self,
        basis: Basis,
        coefficients: Array,
        fields: Array,
        offset: Array,
        space: Space,
        *,
        name: str = "u",
    ) -> None:
        super().__init__(basis.inputs, space, name)
        self.basis, self.coefficients, self.fields, self.offset = (
            basis,
            coefficients,
            fields,
            offset,
        )
        self.validation: Error | None = None
        self.test: Error | None = None
        self.nodal_error: Array | None = None
        self.sample_moments: SampleMoments | None = None
        self.fit_info: dict[str, Any] = {}

    def __repr__(self) -> str:
        error = "" if self.error_vs_std is None else f", error_vs_std={self.error_vs_std:.2g}"
        return (
            f"<Surrogate {self.name!r}: {len(self.inputs)} inputs, {self.terms} terms, "
            f"shape {self.space.shape}{error}>"
        )

    @property
    def terms(self) -> int:
        """The number of polynomial terms."""
        return len(self.basis)

    @property
    def error_estimate(self) -> float | None:
        """An estimate of sqrt(E‖u − ũ‖² / E‖u‖²) under the inputs' law, if the method has one."""
        return self.validation.relative if self.validation else None

    @property
    def error_vs_std(self) -> float | None:
        """The same error relative to sqrt(E‖u − Eu‖²): at 1, the fit is no better than the mean."""
        return self.validation.versus_std if self.validation else None

    @property
    def test_error(self) -> float | None:
        """sqrt(E‖u − ũ‖² / E‖u‖²) on fresh solves, if any were made."""
        return self.test.relative if self.test else None

    @property
    def test_error_vs_std(self) -> float | None:
        """The same error relative to sqrt(E‖u − Eu‖²)."""
        return self.test.versus_std if self.test else None

    @property
    def worst_error_vs_std(self) -> float | None:
        """The greater of `error_vs_std` and `test_error_vs_std`, as far as there are any."""
        errors = [error.versus_std for error in (self.validation, self.test) if error]
        return max(errors, default=None)

    @property
    def is_rough(self) -> bool:
        return (self.worst_error_vs_std or 0) > 0.05

    @property
    def moments_from(self) -> str:
        """Whose mean and standard deviation to believe: "polynomial", or else "samples".

        `mean` and `std` are always the polynomial's. Reports and files give the better ones.
        """
        if self.sample_moments and self.sample_moments.beat(self.worst_error_vs_std or 0):
            return "samples"
        return "polynomial"

    def sample_mean(self, *, local: bool = False) -> Array:
        """The mean field of the samples themselves, which needs no fit."""
        return self.space.present(self._of_samples().mean, local)

    def sample_std(self, *, local: bool = False) -> Array:
        """The standard deviation of each nodal value over the samples themselves."""
        return self.space.present(np.sqrt(self._of_samples().variance), local)

    def _of_samples(self) -> SampleMoments:
        if self.sample_moments is None:
            raise InputError("this surrogate has no record of samples from the inputs' law.")
        return self.sample_moments

    def reported_moments(self) -> tuple[Array, Array]:
        if self.moments_from == "samples":
            return self.sample_mean(), self.sample_std()
        return self.mean(), self.std()

    def cautions_by_kind(self) -> dict[str, str]:
        return cautions_about(self)

    def measure(self, points: Array, truth: HilbertVector, weights: Array) -> Tally:
        """The sums for this surrogate's error at solves that it was not fitted to.

        `truth` may have values that are masked here, and NaN where a solve masked another.
        """
        tally, mask = Tally(self.space.inner), self.space.mask
        kept = slice(None) if mask is None else ~mask[truth.inner.layout.owned]
        for start in range(0, len(points), BATCH):
            rows = slice(start, start + BATCH)
            predicted = np.minimum(self(points[rows], local=True), 1e150)
            block = truth.block[rows][:, kept]
            block = np.where(np.isnan(block), predicted, block)
            tally.add(block, predicted - block, weights[rows])
        return tally

    def __call__(self, points: ArrayLike, *, local: bool = False) -> Array:
        """The field at one point of shape (d,), or the fields at (n, d) points."""
        checked = self._checked(points)
        block = self._reduced(np.atleast_2d(checked)) @ self.fields + self.offset
        return self.space.present(block if checked.ndim == 2 else block[0], local)

    def _reduced(self, points: Array) -> Array:
        """The (n, r) coordinates along `fields` at (n, d) points."""
        return self._reduced_at(self.inputs.to_standard(points))

    def _reduced_at(self, standard: Array) -> Array:
        """The same, at the points' standard variables."""
        result = np.empty((len(standard), self.coefficients.shape[1]))
        step = max(16, 2**22 // max(self.terms, len(self.inputs)))
        for start in range(0, len(standard), step):
            rows = slice(start, start + step)
            evaluate = Evaluator(self.inputs, standard[rows], tame=self.basis.tame)
            result[rows] = evaluate(self.basis.indices).T @ self.coefficients
        return result

    def _checked(self, points: ArrayLike) -> Array:
        checked, dimension = real_array("points", points, row="point"), len(self.inputs)
        if checked.ndim not in (1, 2) or checked.shape[-1] != dimension:
            raise InputError(
                f"points must have the shape ({dimension},) or (n, {dimension}), "
                f"not {checked.shape}."
            )
        sentence = outside(np.atleast_2d(checked), self.inputs)
        if sentence and self.space.inner.layout.comm.rank == 0:
            warnings.warn(f"{sentence} The surrogate extrapolates.", AccuracyWarning, stacklevel=3)
        return checked

    def _mean(self) -> Array:
        constant = self.coefficients[self.basis.indices.total_degrees == 0].sum(axis=0)
        return self.offset + constant @ self.fields

    def _variance(self) -> Array:
        return self._energy.copy()

    @cached_property
    def _energy(self) -> Array:
        """This rank's share of the polynomial's variance."""
        return nodal_energy(self.coefficients[self.basis.indices.total_degrees > 0], self.fields)

    def sobol(self, *, local: bool = False) -> Sobol:
        """Sobol indices of parameters, pairs and groups, as numbers and as fields."""
        return Sobol(self, Surrogate._mean(self), local)

    def gradient(self, points: ArrayLike, *, local: bool = False) -> Array:
        """∂ũ/∂yⱼ in physical units: one field for each input, at one point or at each of n."""
        checked = self._checked(points)
        slopes = [
            self.basis.gradient(point) @ self.coefficients for point in np.atleast_2d(checked)
        ]
        block = np.reshape(slopes, (*checked.shape, len(self.fields))) @ self.fields
        return self.space.present(block, local)

    def local_error(self, *, local: bool = False) -> Array:
        """The cross-validated root-mean-square error of each nodal value."""
        if self.nodal_error is None:
            raise InputError("this surrogate was not cross-validated, so it has no local error.")
        return self.space.present(self.nodal_error, local)

    def quantile(
        self, probabilities: ArrayLike, *, draws: int = DRAWS, local: bool = False
    ) -> Array:
        """The field of nodal quantiles for each probability, from `draws` of the surrogate."""
        levels = real_array("probabilities", probabilities)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise InputError("probabilities lie between 0 and 1; write 0.95 for 95%.")
        parts = [np.quantile(values, levels, axis=1) for _, values in self._drawn(draws)]
        tails = np.minimum(levels, 1 - levels).ravel()
        if tails.min(initial=1) * draws < LEAST_HITS:
            self._warn_of_resolution(f"the {levels.flat[tails.argmin()]:.12g} quantile", draws)
        return self.space.present(np.concatenate(parts, axis=-1), local)

    def exceedance(self, threshold: ArrayLike, *, draws: int = DRAWS, local: bool = False) -> Array:
        """The probability that each nodal value exceeds a number, or its own value in a field."""
        whole = np.ndim(threshold) > 0  # a field, which may have NaN where it is masked
        share = self.space.share(np.asarray(threshold)) if whole else threshold
        with together(self.space.inner.layout.comm):
            limit = np.broadcast_to(real_array("the threshold", share), self.offset.shape)
        parts = [
            np.mean(values > limit[nodes, None], axis=1) for nodes, values in self._drawn(draws)
        ]
        shares = np.concatenate(parts)
        # Most nodes of a map are far from the limit. It is unresolved if even the nearest are.
        varying = self.fields.any(axis=0)
        rarer = np.minimum(shares, 1 - shares)[varying].max(initial=-1)
        if not local:
            rarer = max(self.space.inner.layout.comm.allgather(rarer))
        if 0 <= rarer * draws < LEAST_HITS:
            limit_text = "the threshold" if whole else f"{float(np.asarray(threshold)):g}"
            self._warn_of_resolution(f"the probability of exceeding {limit_text}", draws)
        return self.space.present(shares, local)

    def _warn_of_resolution(self, what: str, draws: int) -> None:
        if self.space.inner.layout.comm.rank == 0:
            warnings.warn(
                f"{draws:,} draws do not resolve {what} of {self.name}: they tell no tail below "
                f"a probability of {LEAST_HITS / draws:.1g}. In Python, draws= takes more.",
                AccuracyWarning,
                stacklevel=3,
            )

    def draw(self, count: int, *, local: bool = False) -> Array:
        """The fields at `count` quasi-random points, always the same ones."""
        block = np.concatenate([values for _, values in self._drawn(count)]).T
        return self.space.present(block, local)

    def _drawn(self, count: int) -> Iterator[tuple[slice, Array]]:
        """A few nodes at a time, with one row of values for each."""
        check_count("draws", count, 1, 2**24)
        require_memory(16.0 * count * len(self.fields), SERIAL, f"{count:,} draws", "Take fewer.")
        design, step = (
            "sobol" if len(self.inputs) <= 1000 else "random",
            2**23 // max(1024, len(self.inputs)),
        )
        batches = ((min(step, count - start), start) for start in range(0, count, step))
        points = (
            design_points(self.inputs, n, design=design, seed=2**40, start=i) for n, i in batches
        )
        reduced = np.vstack([self._reduced(batch) for batch in points])
        step = max(1, 2**22 // count)
        for start in range(0, max(1, len(self.offset)), step):
            nodes = slice(start, start + step)
            yield nodes, self.fields[:, nodes].T @ reduced.T + self.offset[nodes, None]

    def save(self, path: PathLike) -> None:
        """Write this and the other outputs of its run to an HDF5 file, whole or not at all."""
        from .storage import save

        save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle carries the versioned file, and so nothing of PETSc, MPI or Firedrake."""
        from .storage import from_bytes, to_bytes

        return from_bytes, (to_bytes(self),)
