"""What the finest level misses, by Richardson's extrapolation from the last two corrections.

Let the error of a level with cells of size h have the norm e = C hᵖ. A number's errors on all
levels point the same way, so a correction has the size d = e_coarse − e_fine. In the energy norm
of nested meshes, the finer error is orthogonal to the correction: d² = e_coarse² − e_fine². Both
are dᵐ = e_coarseᵐ − e_fineᵐ, where m is 2 less the cosine of the angle between two corrections.
The ratio of their sizes then gives p, and so e.

A correction is known only at the finer mesh's nodes. That distorts it if linear elements lie on
meshes that are not nested, by the map's `smoothing` s. Let r be the ratio of the cells' sizes.

- In a norm of gradients, the coarse field's kinks are cut off. In one dimension that takes the
  share 2 s / (1 + r) from d². It also makes two corrections look aligned, though they are not.
- In a norm of values, the finer field's error between its nodes is not seen, so it is not taken
  from the coarser one's: d = e_coarse − (1 − β s) e_fine, where β is that error's share.

Both are undone. `benchmarks/multilevel.py meshes` shows how well.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, sparse

from ...approximation.mesh_error import MeshError
from ...approximation.validation import USELESS
from ...hilbert.inner import InnerProduct, Weighted
from ...hilbert.space import Space
from ...parallel.comm import allsum
from ...types import Array, Indices
from .hierarchy import Hierarchy, has_steps

ASSUMED_RATE = 1.0  # where none can be observed
LEAST_RATE = 0.3  # below it, convergence cannot be told from a logarithm's growth
MOST_RATE = 5.0  # above it, a rate is more likely an accident, unless a further level confirms it
USUAL_RATE = 2.0  # which then counts
NOISE = 1e-7  # of the whole; corrections below this may be the solvers' own, and need not shrink
SMOOTHED = 1.8  # for the 2 above: skew cells lose less
BETWEEN_NODES = 0.6  # β, as it is for the Laplacian
LEAST_PAIRS = 3
LEAST_JUMPS = 10  # samples that must change, if most are the same on two levels
HELD = 2**23  # values of the samples that are compared, beyond the first 32


@dataclass(frozen=True)
class Trend:
    """The sizes of the corrections from coarse to fine, and the cosine between the last two."""

    sizes: list[float]
    cosine: float


@dataclass(frozen=True)
class Extrapolated:
    """The finest level's error is `factor` times the last correction."""

    factor: float
    rate: float
    observed: bool


def mesh_error(hierarchy: Hierarchy, resolutions: Sequence[float] | None) -> MeshError | None:
    """None if the samples cannot tell. Without `resolutions`, each level is twice as fine."""
    levels = list(range(hierarchy.finest + 1))[-4:]
    while len(numbers := hierarchy.shared(*levels)) < LEAST_PAIRS:
        levels = levels[1:]
        if len(levels) < 2:
            return None
    space = hierarchy.space
    comm = space.inner.layout.comm
    numbers = numbers[: max(32, HELD // space.inner.layout.total)]
    weights = hierarchy.weights(hierarchy.finest, numbers)
    values = hierarchy.values(hierarchy.finest, numbers)
    fineness = [2.0**level if resolutions is None else resolutions[level] for level in levels]
    corrections = [
        _correction(hierarchy, level, numbers, finer / coarser)
        for level, (coarser, finer) in zip(levels[1:], itertools.pairwise(fineness), strict=True)
    ]
    last = corrections[-1].block
    if comm.bcast(_rests_on_few_jumps(space.inner.norms(values), space.inner.norms(last))):
        return None

    def whole(block: Array) -> Array:
        return np.sqrt(weights)[:, None] * block

    def fluctuation(block: Array) -> Array:
        return whole(block - weights @ block)

    def trend(part: Callable[[Array], Array], *, nodal: bool = False) -> Trend:
        return comm.bcast(_trend(hierarchy, corrections, part, nodal=nodal))

    size, spread = comm.bcast([_norm(space.inner, part(values)) for part in (whole, fluctuation)])
    extrapolate = partial(extrapolated, resolutions=fineness, noise=NOISE * size)
    of_whole, of_fluctuation = trend(whole), trend(fluctuation)
    if resolutions is None and len(levels) == 2 and of_fluctuation.sizes[-1] > USELESS * spread > 0:
        return None  # nothing says that the cheaper level is a coarser version of the other
    found = extrapolate(of_whole)
    error = found.factor * of_whole.sizes[-1]
    # The fluctuation has the finer features, so its own rate is less sure. Its error is part of
    # the whole, even if its own corrections shrink slowly.
    factor = extrapolate(of_fluctuation).factor
    factor = max(factor, min(found.factor, 2 * factor))
    varying_error = min(factor * of_fluctuation.sizes[-1], error)
    at_nodes = extrapolate(trend(whole, nodal=True), noise=0.0).factor
    squares = _around_nodes(space, weights @ last**2)
    squares *= corrections[-1].nodal_scale ** 2 * space.inner.layout.total
    return MeshError(
        relative=_share(error, size),
        versus_std=_share(varying_error, spread) if spread > 1e-14 * size else 0.0,
        rate=found.rate,
        observed=found.observed,
        corrections=[_share(each, size) for each in of_whole.sizes],
        samples=len(numbers),
        nodal=np.sqrt(squares) * (at_nodes if math.isfinite(at_nodes) else 1.0),
    )


def extrapolated(trend: Trend, resolutions: Sequence[float], noise: float) -> Extrapolated:
    """There is one resolution more than there are corrections."""
    if trend.sizes[-1] <= noise:
        return Extrapolated(1.0, ASSUMED_RATE, observed=False)
    power = 2 - min(max(trend.cosine, 0.0), 1.0)
    rates = [
        observed_rate(trend.sizes[k : k + 2], resolutions[k : k + 3], power)
        for k in range(len(trend.sizes) - 1)
    ]
    if rates and rates[-1] < LEAST_RATE:
        return Extrapolated(math.inf, rates[-1], observed=True)
    if not rates or trend.cosine < -0.5:  # corrections that change their sign show no rate
        rate = min([ASSUMED_RATE, *rates[-1:]])
    elif rates[-1] <= MOST_RATE:
        rate = rates[-1]
    else:
        rate = max(min(rates[-2:]), USUAL_RATE) if len(rates) > 1 else USUAL_RATE
    fall = (resolutions[-1] / resolutions[-2]) ** (power * rate)
    return Extrapolated((fall - 1) ** (-1 / power), rate, observed=rate in rates)


def observed_rate(sizes: Sequence[float], resolutions: Sequence[float], power: float) -> float:
    """The p at which two corrections have these sizes, from -20 to 20."""
    first, second = power * np.diff(np.log(resolutions))
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = power * np.log(np.divide(sizes[0], sizes[1]))

    def miss(rate: float) -> float:
        rate = rate or 1e-12
        return float(np.log(np.expm1(rate * first) / -np.expm1(-rate * second)) - wanted)

    if not miss(-20) < 0:
        return -20.0
    return 20.0 if miss(20) < 0 else float(optimize.brentq(miss, -20, 20))


@dataclass(frozen=True, eq=False)
class Correction:
    """Some samples of the change up to a `level`, on its own mesh.

    Its norm there, times `scale`, is about the size that it should have in the finest level's.
    """

    level: int
    block: Array
    scale: float
    nodal_scale: float  # the same for the Euclidean norm, which it makes a mean over the nodes
    cut_kinks: float  # the map's smoothing, if the norm is one of gradients


def _correction(hierarchy: Hierarchy, level: int, numbers: Indices, ratio: float) -> Correction:
    """The level is finer than the one before by that `ratio`."""
    values = hierarchy.values(level, numbers)
    block = values - hierarchy.lift(hierarchy.values(level - 1, numbers), level - 1, level)
    inner = hierarchy.levels[level].space.inner
    own = _norm(inner, values[:4])
    lifted = _norm(hierarchy.space.inner, hierarchy.lift(values[:4], level, hierarchy.finest))
    scale = lifted / own if own else 1.0
    smoothing = hierarchy.prolongations[level - 1].smoothing
    of_values = 1 / (1 + BETWEEN_NODES * smoothing / (ratio**2 - 1))
    nodal_scale = of_values * inner.layout.total**-0.5
    if not _measures_gradients(inner):
        return Correction(level, block, scale * of_values, nodal_scale, cut_kinks=0.0)
    scale /= math.sqrt(1 - SMOOTHED * smoothing / (1 + ratio))
    return Correction(level, block, scale, nodal_scale, cut_kinks=smoothing)


def _measures_gradients(inner: InnerProduct) -> bool:
    """Whether a constant is small in this norm, beside values that change from node to node."""
    constant = _norm(inner, np.ones((1, inner.layout.size)))
    return bool(constant**2 < 0.2 * allsum(inner.layout.comm, inner.diagonal().sum()))


def _trend(
    hierarchy: Hierarchy,
    corrections: list[Correction],
    part: Callable[[Array], Array],
    *,
    nodal: bool,
) -> Trend:
    """Return the trend of a `part` of the corrections, in the output's norm or in the mean over the
    nodes.
    """
    sizes = []
    for each in corrections:
        inner = hierarchy.levels[each.level].space.inner
        scale = each.scale
        if nodal:
            inner = Weighted(inner.layout)
            scale = each.nodal_scale
        sizes.append(scale * _norm(inner, part(each.block)))
    if len(corrections) == 1:
        return Trend(sizes, 1.0)
    later = part(corrections[-1].block)
    earlier = hierarchy.lift(part(corrections[-2].block), corrections[-2].level, hierarchy.finest)
    first, second, both = (_norm(inner, block) for block in (earlier, later, earlier + later))
    cosine = (both**2 - first**2 - second**2) / (2 * first * second) if first * second else 1.0
    if not nodal:
        cosine *= max(0.0, 1 - 2 * max(each.cut_kinks for each in corrections[-2:]))
    return Trend(sizes, cosine)


def _norm(inner: InnerProduct, block: Array) -> float:
    return float(np.linalg.norm(inner.norms(block)))


def _share(part: float, whole: float) -> float:
    return part / whole if whole else float(part > 0)


def _rests_on_few_jumps(values: Array, changes: Array) -> bool:
    """Whether the output moves in steps, as a count or a flag does, and few samples made one."""
    jumps = np.count_nonzero(changes)
    return has_steps(values) and bool(jumps < min(LEAST_JUMPS, len(values) / 2))


def _around_nodes(space: Space, squares: Array) -> Array:
    """The mean over the cells around each node.

    A correction nearly vanishes at the nodes that the coarser mesh has too, though the error beside
    them is no smaller.
    """
    geometry = space.geometry
    if geometry is None or geometry.vertices is not None or space.mask is not None:
        return squares
    cells = geometry.cells
    nodes = len(geometry.coordinates)
    owners = np.repeat(np.arange(len(cells)), cells.shape[1])
    touching = sparse.csr_array((np.ones(cells.size), (owners, cells.ravel())), (len(cells), nodes))
    counts = np.maximum(touching.sum(axis=0), 1)[:, None] * cells.shape[1]
    steps = math.prod(space.shape[: space.series])
    fields = space.inner.layout.gather(squares).reshape(steps, nodes, -1)
    return space.share(np.array([touching.T @ (touching @ field) / counts for field in fields]))
