"""Bases Ψ in which the responses to neighbouring sources are sparse."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pywt
from scipy.fft import idct

from ..checks import check_count
from ..errors import InputError
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..types import Array

NAMED = ("identity", "cosine", "polynomial")
CANDIDATES = (*NAMED, "haar", "db2", "sym4")


def is_basis_name(name: str) -> bool:
    return name in NAMED or name in pywt.wavelist(kind="discrete")


def source_basis(name: str, grid: int | Sequence[int]) -> Array:
    """A basis for sources on a line or a grid.

    Parameters
    ----------
    name : str
        "identity", "cosine", "polynomial", or a discrete wavelet of PyWavelets, such as "haar",
        "db2" or "sym4".
    grid : int or tuple
        The number p of sources, or their grid's shape, with the last axis fastest.

    Returns
    -------
    ndarray
        p × p, with one vector a column. It is orthonormal, unless the wavelet is biorthogonal.

    Raises
    ------
    InputError
        If the name is unknown.
    """
    shape = checked_grid(grid)
    if not is_basis_name(name):
        raise InputError(
            f"the basis {name!r} is unknown; choose from {', '.join(CANDIDATES)}, "
            "or another discrete wavelet of PyWavelets."
        )
    count = math.prod(shape)
    require_memory(
        32 * count**2, SERIAL, f"a basis for {count:,} sources", "Encode them in groups."
    )
    if name == "identity":
        return np.eye(count)
    if name == "cosine":
        return reduce(np.kron, [idct(np.eye(size), axis=0, norm="ortho") for size in shape])
    if name == "polynomial":
        return reduce(np.kron, [_polynomials(size) for size in shape])
    return _wavelets(name, shape)


def checked_grid(grid: int | Sequence[int]) -> tuple[int, ...]:
    shape = tuple(np.ravel(grid).tolist())
    for size in shape or [None]:
        check_count("the number of sources", size, 1)
    return shape


def _polynomials(size: int) -> np.ndarray:
    """Polynomials of rising degree, orthonormal on equally spaced points, by Arnoldi's process."""
    x = np.linspace(-1, 1, size)
    rows = np.full((size, size), size**-0.5)
    for degree in range(1, size):
        new = x * rows[degree - 1]
        for _ in range(2):
            new -= (rows[:degree] @ new) @ rows[:degree]
        rows[degree] = new / np.linalg.norm(new)
    return rows.T


def _wavelets(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """The periodic pyramid, down to two coarse values an axis. An odd one out stays coarse."""
    count = math.prod(shape)
    analysis = np.eye(count).reshape(*shape, count)
    coarse = list(shape)
    while max(coarse) > 2:
        block = analysis[tuple(map(slice, coarse))]
        for axis, size in enumerate(coarse):
            if size > 2:
                lines = np.moveaxis(block, axis, 0)
                even = size - size % 2
                smooth, detail = pywt.dwt(lines[:even], name, mode="periodization", axis=0)
                lines[:] = np.concatenate([smooth, lines[even:], detail])
                coarse[axis] = size - size // 2
    return np.linalg.inv(analysis.reshape(count, count))
