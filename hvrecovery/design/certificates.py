"""Null space certificates for the matrices that the rest of the package solves with.

The constant α_k is the same for Hilbert-valued signals as for numbers, so they apply as they stand.
"""

from collections.abc import Sequence
from typing import Any

from ..data.points import check_range, read_points
from ..errors import InputError
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis
from ..polynomials.weights import term_weights
from ..sparse.nullspace.certificate import Certificate
from ..sparse.nullspace.certify import certify
from ..sparse.nullspace.space import dense_matrix
from ..types import Array
from .encoding_bases import source_basis


def encoded_matrix(encoding: Any, basis: Any, grid: int | Sequence[int] | None = None) -> Array:
    """ΦΨ, for a basis given by its name or with one vector a column."""
    mixes = dense_matrix(encoding)
    sources = mixes.shape[1]
    named = isinstance(basis, str)
    vectors = (
        source_basis(basis, sources if grid is None else grid) if named else dense_matrix(basis)
    )
    if len(vectors) != sources:
        raise InputError(
            f"the encoding has {sources} sources, but the {'grid' if named else 'basis'} "
            f"is for {len(vectors)}."
        )
    return mixes @ vectors


def certify_encoding(
    encoding: Any, basis: Any, *, grid: int | Sequence[int] | None = None, **options: Any
) -> Certificate:
    """Whether `decode` recovers all responses that k vectors of `basis` span, from exact data.

    This certifies ΦΨ, for the (q, p) `encoding` Φ: a certificate for Φ alone says nothing about
    another basis. `basis` is Ψ with one vector a column, or a name for `source_basis` on the
    sources' `grid`. The `options`, such as `k`, and the cost are those of `certify`.
    """
    return certify(encoded_matrix(encoding, basis, grid), **options)


def certify_sampling(
    points: Any, basis: Basis, *, weights: Any = "peak", **options: Any
) -> Certificate:
    """Whether exact samples at the (m, d) `points` recover every sum of k terms of `basis`.

    The points and the `weights` of the ℓ¹ norm, which divide the sampling matrix's columns, are as
    for `fit`. The `options`, such as `k`, and the cost are those of `certify`.
    """
    where = read_points(points, basis.inputs)
    check_range(where, basis.inputs)
    needed = 16.0 * len(where.values) * len(basis)
    require_memory(needed, SERIAL, "the sampling matrix", "Use fewer terms.")
    return certify(basis(where.values) / term_weights(weights, basis), **options)
