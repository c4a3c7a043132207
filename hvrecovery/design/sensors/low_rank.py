"""Low-rank factors of the whitened forward map, cut to a tolerance."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dgemm

from ...checks import check_positive
from ...errors import InputError
from ...parallel.collective_errors import errors_on_all_ranks
from ...parallel.memory import require_memory
from ...types import Array
from .candidates import Candidates, Chunks, condensed, squares, times
from .covariances import Prior, SensorNoise
from .factor import Factor

COMPRESSION = 1e-9
FEW_UNKNOWNS = 64  # then sketching saves nothing
Source = Callable[[slice], Array]  # the blocks of a run of candidates


def from_rows(
    source: Source,
    readings: int,
    chunks: Chunks,
    noise: SensorNoise,
    prior: Prior,
    compression: float,
) -> Factor:
    """Factor n × q × m blocks. Random sketches grow the basis until the residual is small."""
    rows = chunks.layout.total * readings
    m = prior.unknowns
    _require(24.0 * rows * m, chunks)
    with errors_on_all_ranks(chunks.layout.comm):
        whitened = (prior.whiten(noise.whiten(source(run), run)) for run in chunks.mine)
        rests = list(map(np.ascontiguousarray, whitened))  # so that BLAS can update them in place
    allowed = _allowed(rests, chunks, prior, compression)
    if m <= FEW_UNKNOWNS:
        return _cut(rests, np.eye(m), np.zeros(chunks.layout.total), chunks, prior, allowed)[0]
    randoms = [np.random.default_rng(run.start) for run in chunks.mine]
    basis = np.zeros((m, 0))
    pieces = [rest[:, :, :0] for rest in rests]
    while True:
        known = basis.shape[1]
        more = min(max(16, known), min(rows, m) - known)
        sketches = (
            rest.reshape(-1, m).T @ random.standard_normal((rest.size // m, more))
            for rest, random in zip(rests, randoms, strict=True)
        )
        new = np.linalg.qr(np.hstack([basis, sum(chunks.collect(sketches))]))[0][:, known:]
        basis = np.hstack([basis, new])
        for i, rest in enumerate(rests):
            part = times(rest, new)
            dgemm(-1, new, part.reshape(-1, more).T, 1, rest.reshape(-1, m).T, overwrite_c=True)
            pieces[i] = np.concatenate([pieces[i], part], axis=2)
        tails = np.concatenate(chunks.collect(map(squares, rests)))
        if tails.sum() <= allowed / 2 or known + more == min(rows, m):
            return _cut(pieces, basis, tails, chunks, prior, allowed)[0]


def from_product(
    left: Source,
    right: Array,
    readings: int,
    chunks: Chunks,
    noise: SensorNoise,
    prior: Prior,
    compression: float,
) -> tuple[Factor, Array]:
    """Factor the blocks `left` × `right`ᵀ. Also return the map from `left` to the factor.

    `right` is overwritten.
    """
    _require(16.0 * chunks.layout.total * readings * right.shape[1], chunks)
    basis, triangle = scipy.linalg.qr(
        prior.whiten(right.T).T, mode="economic", overwrite_a=True, check_finite=False
    )
    pieces = [times(noise.whiten(left(run), run), triangle.T) for run in chunks.mine]
    allowed = _allowed(pieces, chunks, prior, compression)
    problem, turn = _cut(pieces, basis, np.zeros(chunks.layout.total), chunks, prior, allowed)
    return problem, triangle.T @ turn


def _require(needed: float, chunks: Chunks) -> None:
    remedy = "Use fewer candidates or unknowns, or more nodes of a cluster."
    require_memory(needed, chunks.layout.comm, "the forward map", remedy)


def _allowed(pieces: list[Array], chunks: Chunks, prior: Prior, compression: float) -> float:
    """The squared norm that may be cut. With a general prior, A changes by its square root."""
    check_positive("compression", compression, or_zero=True)
    total = sum(chunks.collect([float(np.vdot(piece, piece)) for piece in pieces]))
    if not total < 1e100:
        raise InputError("the signal is over 1e50 times the noise; check their units.")
    return max(compression ** (1 if prior.isotropic else 2) * min(1, total), 1e-28 * total)


def _cut(
    pieces: list[Array], basis: Array, tails: Array, chunks: Chunks, prior: Prior, allowed: float
) -> tuple[Factor, Array]:
    """Keep the leading singular vectors, and shorten blocks that have more rows than that."""
    stack = condensed(np.vstack(chunks.collect(map(condensed, pieces))))
    _, singular, axes = np.linalg.svd(stack, full_matrices=False)
    rank = max(1, int((np.cumsum(singular[::-1] ** 2) > max(allowed - tails.sum(), 0)).sum()))
    height = min(rank, chunks.collect(piece.shape[1] for piece in pieces)[0])
    blocks = np.empty((chunks.layout.size, height, rank))
    cut = []
    for start in range(0, len(blocks), chunks.size):
        turned = times(pieces.pop(0), axes.T)
        kept = turned[:, :, :rank]
        shortened = np.linalg.qr(kept, mode="r") if kept.shape[1] > rank else kept
        blocks[start : start + chunks.size] = shortened
        cut.append(squares(turned[:, :, rank:]))
    tails = tails + np.concatenate(chunks.collect(cut))
    candidates = Candidates(chunks, blocks, np.arange(len(tails)))
    turn = axes[:rank].T
    return Factor(candidates, basis @ turn, prior, tails), turn
