"""Null space certificates for the matrices that the rest of the package solves with.

The constant α_k is the same for Hilbert-valued signals as for numbers, so they apply as they stand.
"""

from collections.abc import Sequence
from typing import Any, Unpack

from ..data.points import check_range, read_points
from ..errors import InputError
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis
from ..polynomials.weights import term_weights
from ..sparse.nullspace.certificate import Certificate
from ..sparse.nullspace.certify import CertifyKeywords, certify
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


@checks_keywords
def certify_encoding(
    encoding: Any,
    basis: Any,
    *,
    grid: int | Sequence[int] | None = None,
    **options: Unpack[CertifyKeywords],
) -> Certificate:
    """Whether `decode` recovers, from exact data, all responses that k basis vectors span.

    This certifies ΦΨ. A certificate for Φ alone says nothing about another basis.

    Parameters
    ----------
    encoding : array
        Φ, of shape (q, p).
    basis
        Ψ with one vector a column, or a name for `source_basis`.
    grid : int or tuple, optional
        The shape of the sources' grid, for a named basis.
    **options
        The keywords of `certify`, such as `k`. The cost is as for it, too.

    Returns
    -------
    Certificate
        The verdict, the bounds on α_k, and a witness if recovery fails.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    return certify(encoded_matrix(encoding, basis, grid), **options)


@checks_keywords
def certify_sampling(
    points: Any, basis: Basis, *, weights: Any = "peak", **options: Unpack[CertifyKeywords]
) -> Certificate:
    """Whether exact samples at some points recover every sum of k terms of a basis.

    Parameters
    ----------
    points : array_like
        Of shape (m, d).
    basis : Basis
        The terms.
    weights
        Those of the ℓ¹ norm, as for `fit`. They divide the sampling matrix's columns.
    **options
        The keywords of `certify`, such as `k`. The cost is as for it, too.

    Returns
    -------
    Certificate
        The verdict, the bounds on α_k, and a witness if recovery fails.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    where = read_points(points, basis.inputs)
    check_range(where, basis.inputs)
    needed = 16.0 * len(where.values) * len(basis)
    require_memory(needed, SERIAL, "the sampling matrix", "Use fewer terms.")
    return certify(basis(where.values) / term_weights(weights, basis), **options)
