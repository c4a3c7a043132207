"""The shares of an output's variance that its inputs cause: exactly, or from draws."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from ..hilbert.space import Space
from ..inputs.designs import REPLICATES, replicated_points
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import allstack
from ..parallel.layout import Layout, in_runs
from ..polynomials.basis import Basis
from ..types import Array
from .draws import BLOCK
from .moments import nodal_energy
from .polynomial import Polynomial
from .response import Response
from .validation import ROUNDING

LEAST_DRAWS = 64
MOST_POINTS = 2**20
STANDARD_ERRORS = 3.5  # Student's t for 99%, from eight replicates
GOOD_CONTROL = 0.3  # of the standard deviation: a control with more error adds scatter of its own

Members: TypeAlias = tuple[int, ...]


class Shares(ABC):
    """The `first` and `total` Sobol index of each input. All ranks call each method together."""

    first: Array
    total: Array

    @abstractmethod
    def of_group(self, columns: Members) -> tuple[float, float]:
        """Return the first and the total index of these inputs together."""

    @abstractmethod
    def of_pairs(self) -> Array:
        """Return the symmetric matrix of the shares that two inputs cause only together."""

    @abstractmethod
    def nodal_variance(self, column: int | None = None, *, total: bool = True) -> Array:
        """Return this rank's share of the variance that an input causes, or of the whole."""

    def sampling_errors(self, indices: Array) -> Array:
        """Return how far the draws may have moved each of these indices, which it has given."""
        return np.zeros(indices.shape)


def error_of_replicates(misses: Array) -> float:
    """Return the greatest sampling error of some shares, from a row of misses a replicate."""
    return float(STANDARD_ERRORS * misses.std(axis=0, ddof=1).max() / np.sqrt(len(misses)))


def _rounding_noise(mean: Array, fields: Array, space: Space) -> float:
    """Return the variance below which an output of that mean is constant to rounding."""
    varying_mean = np.where(fields.any(axis=0), mean, 0)
    return float(ROUNDING * space.inner.norms(varying_mean[None])[0]) ** 2


class ExactShares(Shares):
    """Those of an orthonormal expansion, each a sum over coefficients."""

    def __init__(
        self, basis: Basis, coefficients: Array, fields: Array, mean: Array, space: Space
    ) -> None:
        varying = basis.indices.total_degrees > 0
        self._indices = basis.indices[varying]
        self._coefficients = coefficients[varying]
        self._fields = fields
        self._uses = self._indices.uses()
        self._interactions = self._indices.interactions
        energies = np.sum(self._coefficients**2, axis=1)
        self.variance = float(energies.sum())
        is_noise = self.variance <= _rounding_noise(mean, fields, space)
        self._shares = 0 * energies if is_noise else energies / self.variance
        self.first = self._uses @ (self._shares * (self._interactions == 1))
        self.total = self._uses @ self._shares

    def of_group(self, columns: Members) -> tuple[float, float]:
        inside = self._uses[list(columns)].sum(axis=0)
        return float(self._shares @ (inside == self._interactions)), float(
            self._shares @ (inside > 0)
        )

    def of_pairs(self) -> Array:
        pairs = self._interactions == 2
        second = np.zeros((len(self.total),) * 2)
        if pairs.any():
            np.add.at(second, tuple(self._indices.variables[pairs, :2].T), self._shares[pairs])
        return second + second.T

    def nodal_variance(self, column: int | None = None, *, total: bool = True) -> Array:
        if column is None:
            return nodal_energy(self._coefficients, self._fields)
        terms = self._uses.indices[self._uses.indptr[column] : self._uses.indptr[column + 1]]
        terms = terms if total else terms[self._interactions[terms] == 1]
        return nodal_energy(self._coefficients[terms], self._fields)


class Control(NamedTuple):
    """A polynomial that is close to a response: within `error` of its standard deviation."""

    polynomial: Polynomial
    shares: ExactShares
    error: float


class DrawnShares(Shares):
    """Those of any response, by picking and freezing on two sets of quasi-random points A and B.

    Let C be A with some inputs taken from B, and D(X, Y) half the mean of ‖u(X) − u(Y)‖². Then the
    variance is D(A, B), those inputs' total part of it is D(A, C), and their first-order part is
    D(A, B) − D(B, C) (Jansen, "Analysis of variance designs for model output"). Under a linear
    transform the norm is that of the coordinates, and otherwise fields are formed in blocks.

    With a good `control`, only the difference from its exact parts is sampled. The draws grow until
    no index is in doubt by more than the `tolerance`, or the `work` is spent, in the units of a
    response's cost.

    `picked` has the coordinates at each C so far, by the inputs that it takes from B. If the
    response is not attached, a file has kept those, and the control gives any other index.
    """

    def __init__(
        self,
        response: Response,
        fields: Array,
        offset: Array,
        space: Space,
        *,
        mean: Array,
        tolerance: float,
        work: float,
        control: Control | None = None,
        picked: dict[Members, Array] | None = None,
    ) -> None:
        self._response = response
        self._fields = fields
        self._offset = offset
        self._space = space
        self._work = work
        self._fallback = control
        self._control = control if control and control.error < GOOD_CONTROL else None
        self._noise = _rounding_noise(mean, fields, space)
        self._all = tuple(range(len(response.inputs)))
        self._errors: dict[float, float] = {}
        self.picked = picked or {}
        self._of_control: dict[Members, Array] = {}
        most = len(self.picked[()]) if picked else self._affordable(len(self._all) + 2)
        self._count = most if picked else max(LEAST_DRAWS, most // 64)
        while True:
            self._errors.clear()
            self.first, self.total = np.array([self.of_group((j,)) for j in self._all]).T
            if self._count == most or self.largest_error <= tolerance:
                break
            self._count = min(most, 4 * self._count)

    def _affordable(self, sets: int) -> int:
        """Return the power of two of draws that can be paid for, in so many sets of points."""
        cost = self._response.cost + (self._control.polynomial.cost if self._control else 0)
        if not self._space.transform.is_linear:
            cost += self._space.inner.layout.total * (4 + len(self._fields) / 20)
        points = min(self._work / cost, MOST_POINTS, 4 * BLOCK / max(len(self._fields), 1))
        return 2 ** int(np.log2(max(LEAST_DRAWS, points / sets)))

    @cached_property
    def _scores(self) -> Array:
        """The normal scores of A and B, as far as any draws may need them."""
        dimension = len(self._all)
        count = max(self._count, self._affordable(dimension + 2))
        design = "sobol" if dimension <= 500 else "latin"
        unit = replicated_points(2 * dimension, count, design, 2**41, total=count)
        return np.array([ndtri(unit[:, ::2]), ndtri(unit[:, 1::2])])

    def _at(
        self, response: Response, known: dict[Members, Array], columns: Members, count: int
    ) -> Array:
        """Return a response's coordinates at the first points of C. The ranks divide new ones."""
        have = known.get(columns, np.zeros((0, len(self._fields))))
        if len(have) < count:
            scores = self._scores[0, len(have) : count].copy()
            scores[:, list(columns)] = self._scores[1, len(have) : count][:, list(columns)]
            comm = self._space.comm
            if response.needs_mesh:
                new = response.at_scores(scores)
            else:
                with errors_on_all_ranks(comm):
                    mine = response.at_scores(scores[Layout.even(len(scores), comm).owned])
                new = allstack(comm, mine)
            have = known[columns] = np.vstack([have, new])
        return have[:count]

    def _halves(self, first: Array, second: Array, *, nodal: bool) -> Array:
        """Return half of ‖u(X) − u(Y)‖² for each draw, or if `nodal`, its mean at each node."""
        if self._space.transform.is_linear:
            if nodal:
                return nodal_energy(first - second, self._fields) / (2 * len(first))
            return np.sum((first - second) ** 2, axis=1) / 2
        values = self._space.transform.finite_values
        sums, squares = np.zeros(len(self._offset)), []
        for rows in in_runs(np.arange(len(first)), 1 + BLOCK // self._space.inner.layout.total):
            x, y = (values(each[rows] @ self._fields + self._offset) for each in (first, second))
            if nodal:
                sums += np.sum((x - y) ** 2, axis=0)
            else:
                squares.append(self._space.inner.norms(x - y) ** 2)
        return sums / (2 * len(first)) if nodal else np.concatenate(squares) / 2

    def _parts(self, columns: Members, count: int, *, nodal: bool = False) -> Array:
        """Return three rows: the variance, and these inputs' first-order and total part of it.

        A row has an estimate from each draw, or if `nodal`, one at each node.
        """

        def drawn(response: Response, known: dict[Members, Array]) -> Array:
            a, b, c = (self._at(response, known, each, count) for each in ((), self._all, columns))
            whole, rest, total = (self._halves(*xy, nodal=nodal) for xy in ((a, b), (b, c), (a, c)))
            return np.array([whole, whole - rest, total])

        parts = drawn(self._response, self.picked)
        if self._control is None:
            return parts
        shares = self._control.shares
        if nodal:
            own = [shares.nodal_variance(columns[0], total=total) for total in (False, True)]
            exact = np.array([shares.nodal_variance(), *own])
        else:
            exact = shares.variance * np.array([1, *shares.of_group(columns)])[:, None]
        return exact + parts - drawn(self._control.polynomial, self._of_control)

    def _share(self, parts: Array, variances: Array) -> tuple[float, float]:
        """Return the ratio of two means over the draws, and its error from their replicates."""
        variance = variances.mean()
        if not variance > self._noise:
            return 0.0, 0.0
        share = parts.mean() / variance
        misses = (parts - share * variances).reshape(-1, REPLICATES).mean(axis=0) / variance
        return float(share), error_of_replicates(misses)

    def _noted(self, share: float, error: float, most: float = 1.0) -> float:
        """Return a share within its bounds, and note its error."""
        share, error = self._space.comm.bcast((float(np.clip(share, 0, most)), error))
        self._errors[share] = max(error, self._errors.get(share, 0.0))
        return share

    def of_group(self, columns: Members) -> tuple[float, float]:
        if self._fallback and not self._response.is_attached and columns not in self.picked:
            first, total = self._fallback.shares.of_group(columns)
            return self._noted(first, self._fallback.error), self._noted(
                total, self._fallback.error
            )
        variances, firsts, totals = self._parts(columns, self._count)
        total = self._noted(*self._share(totals, variances))
        first, error = self._share(firsts, variances)
        return self._noted(first, error, most=total), total

    def of_pairs(self) -> Array:
        if self._fallback and not self._response.is_attached:
            pairs = self._fallback.shares.of_pairs()
            self._errors |= dict.fromkeys(pairs.ravel().tolist(), self._fallback.error)
            return pairs
        pairs = np.zeros((len(self._all),) * 2)
        rows, columns = np.triu_indices(len(self._all), 1)
        count = min(self._count, self._affordable(max(len(rows), 1)))
        alone = [self._parts((j,), count)[1] for j in self._all]
        for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
            was_picked = (i, j) in self.picked
            variances, both, _ = self._parts((i, j), count)
            share, error = self._share(both - alone[i] - alone[j], variances)
            pairs[i, j] = pairs[j, i] = self._noted(share, error, self.total[[i, j]].min())
            if not was_picked:
                del self.picked[i, j]
                self._of_control.pop((i, j), None)
        return pairs

    def nodal_variance(self, column: int | None = None, *, total: bool = True) -> Array:
        whole, first, both = self._parts((column or 0,), self._count, nodal=True)
        whole = np.maximum(whole, 0)
        both = np.clip(both, 0, whole)
        return whole if column is None else both if total else np.clip(first, 0, both)

    @property
    def largest_error(self) -> float:
        return max(self._errors.values())

    def sampling_errors(self, indices: Array) -> Array:
        largest = self.largest_error
        errors = [self._errors.get(index, largest) for index in indices.ravel().tolist()]
        return np.reshape(errors, indices.shape)
