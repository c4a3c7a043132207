"""All p responses from q ≪ p encoded experiments, by Hilbert-valued basis pursuit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..cautions import warn
from ..checks import check_choice, check_count, check_positive
from ..errors import InputError
from ..hilbert.inner import inner_product
from ..inputs.designs import Stream, generator
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL, Comm
from ..parallel.layout import spread
from ..parallel.memory import require_memory
from ..sparse.alternating import alternating_directions, orthonormal_rows
from ..sparse.arguments import checked_matrix, finite_array, in_coordinates
from ..sparse.columns import Columns
from ..sparse.convex import ConvexSolver
from ..sparse.cross_validation import fold_labels
from ..sparse.objectives import Constrained
from ..sparse.result import Result
from ..types import Array
from .encoding_bases import CANDIDATES, checked_grid, source_basis

SOLVERS = ("newton", "adm")
MISFITS = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 3e-3, 1e-3, 1e-4, 0.0)  # tried, relative to the data
LEAST_HELD = 5  # experiments needed to hold some out


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Decoded(Result):
    """A `Result` whose `solution` has one source's response a row.

    `basis` is the name of the one that was used, or "given", and `noise_std` the noise that was
    allowed for. `error_estimate` is that of all responses together, relative to their norm, from
    experiments that were held out. `scores` has it for each basis tried.
    """

    basis: str = ""
    noise_std: float = 0.0
    error_estimate: float | None = None
    scores: Mapping[str, float] = field(default_factory=dict)


@checks_keywords
def decode(
    encoding: Any,
    data: ArrayLike,
    *,
    basis: Any = "auto",
    grid: int | Sequence[int] | None = None,
    gram: Any = None,
    noise_std: float | str = 0.0,
    folds: int = 10,
    solver: str = "newton",
    tolerance: float = 1e-6,
    max_iterations: int = 20_000,
    comm: Comm | None = None,
) -> Decoded:
    """Recover every source's response from the results of mixed experiments.

    The responses are the Y = ΨC that minimise Σ ‖Cᵢ‖ subject to ΦY = `data`, within the noise.
    After one compression of the data, the cost does not depend on the size of a field.

    Parameters
    ----------
    encoding : array
        Φ, of shape (q, p).
    data : array_like
        One experiment's field a row, of any shape, real or complex.
    basis
        Ψ with one vector a column, a name for `source_basis`, a list of names, or "auto".
    grid : int or tuple, optional
        The shape of the sources' grid, for a named basis.
    gram : array, optional
        The matrix of the fields' norm, or its diagonal.
    noise_std : float or "auto"
        The standard deviation of a measured value.
    folds : int
        Holding out each of so many groups of experiments makes the open choices, and estimates the
        error. 0 skips that.
    solver : str
        "newton", or for exact data "adm".
    tolerance : float
        The relative duality gap at which to stop.
    max_iterations : int
        The limit. A solver that reaches it gives a `ConvergenceWarning`.
    comm : communicator, optional
        All its ranks give the same arguments, and share the work. By default, the calling process
        works alone.

    Returns
    -------
    Decoded
        The responses, with the choices and the error estimate.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    comm = comm or SERIAL
    check_choice("the solver", solver, SOLVERS)
    check_positive("tolerance", tolerance)
    check_count("max_iterations", max_iterations, 1)
    check_count("folds", folds, 2 if folds else 0)
    if noise_std != "auto":
        check_positive("noise_std", noise_std, or_zero=True)  # type: ignore[arg-type]
    if noise_std and solver == "adm":
        raise InputError("the solver adm takes the data as exact; use newton for noisy data.")
    mixes = _dense("the encoding", encoding)
    fields = finite_array("data", data)
    if fields.shape[:1] != mixes.shape[:1] or not fields.size:
        raise InputError(
            f"the encoding has shape {mixes.shape} and the data {fields.shape}: "
            "each needs one row for each experiment."
        )
    experiments, sources = mixes.shape
    values = fields[0].size
    needed = 2 * fields.itemsize * values * sources
    require_memory(needed * comm.size, comm, "the responses", "Decode parts of the fields in turn.")
    _check_mixes(mixes)
    bases = _bases(basis, grid, sources)
    folds = min(folds, experiments) if experiments >= LEAST_HELD else 0
    if not folds and (len(bases) > 1 or noise_std == "auto"):
        raise InputError(
            f"choosing the basis or the noise needs folds, and {LEAST_HELD} experiments; give them."
        )
    # Noise of this level in each value has about this norm in all the data.
    noise_norm = math.sqrt(experiments * inner_product(gram, values).diagonal().sum())
    block = np.ascontiguousarray(fields).reshape(experiments, -1).view(float)
    if np.iscomplexobj(fields) and gram is not None:
        gram = sparse.kron(inner_product(gram, values).rows(), sparse.eye_array(2))

    def solve(coordinates: Array) -> Decoded:
        size = float(np.linalg.norm(coordinates))
        etas = (
            [size * share for share in MISFITS]
            if noise_std == "auto"
            else [float(noise_std) * noise_norm]
        )
        if etas == [0]:
            _check_consistent(mixes, coordinates)
        name = next(iter(bases))
        eta = etas[-1]
        errors = None
        if folds and size:
            errors = _held_out_errors(mixes, coordinates, bases, etas, folds, comm)
            best = np.unravel_index(errors.argmin(), errors.shape)
            name = list(bases)[best[0]]
            eta = etas[best[1]]
        matrix = mixes @ bases[name]
        fit = next(_fits(matrix, coordinates, [eta], solver, tolerance, max_iterations))
        responses = bases[name] @ fit.solution
        residual = float(np.linalg.norm(mixes @ responses - coordinates))
        scores = {}
        if errors is not None:
            whole = float(np.linalg.norm(responses)) or float(errors.min())
            scores = dict(zip(bases, (errors.min(axis=1) / whole).tolist(), strict=True))
        fit = replace(fit, solution=responses, residual=residual)
        level = eta / noise_norm if eta else 0.0
        return Decoded(
            **vars(fit), basis=name, noise_std=level, error_estimate=scores.get(name), scores=scores
        )

    result = in_coordinates(solve, mixes.shape, block, gram)
    if (result.error_estimate or 0) > 0.3:
        warn(
            f"the estimated error is {result.error_estimate:.0%}: run more experiments, or find a "
            "basis or grid in which the responses are sparser."
        )
    solution = result.solution.view(fields.dtype).reshape(sources, *fields.shape[1:])
    return replace(result, solution=solution)


def _fits(
    matrix: Array, data: Array, etas: list[float], solver: str, tolerance: float, steps: int
) -> Iterator[Result]:
    """The coefficients for each of the falling bounds on the residual."""
    convex = ConvexSolver(Columns.of(matrix), data)
    change, rows = orthonormal_rows(matrix)
    least = np.linalg.norm(data - matrix @ (rows.T @ (change @ data)))
    for eta in etas:
        if eta > 1.01 * least:
            yield convex.solve(Constrained(eta), tolerance=tolerance, max_iterations=steps)
        elif solver == "adm":
            yield alternating_directions(
                rows, change @ data, tolerance=tolerance, max_iterations=steps
            )
        else:  # an exact fit, or least squares where repeated experiments disagree
            exact = ConvexSolver(Columns.of(rows), change @ data)
            yield exact.solve(Constrained(0), tolerance=tolerance, max_iterations=steps)


def _held_out_errors(
    mixes: Array, data: Array, bases: dict[str, Array], etas: list[float], folds: int, comm: Comm
) -> Array:
    """An estimate of the error's norm for each basis and eta.

    After an exact fit, the error lies where the training mixes see nothing. The part of a held-out
    mix that points there samples it, and so gives the error for each direction that stays unseen.
    With noise the error lies in all p directions, and the whole mix samples it.
    """
    labels = fold_labels(len(mixes), folds, generator(0, Stream.FOLDS))

    def hold_out(fold: int, team: Comm) -> tuple[Array, float]:
        held = labels == fold
        misses = np.empty((len(bases), len(etas)))
        bounds = [eta * math.sqrt(np.mean(~held)) for eta in etas]
        for row, basis in zip(misses, bases.values(), strict=True):
            matrix = mixes @ basis
            fits = _fits(matrix[~held], data[~held], bounds, "newton", 1e-3, 500)
            row[:] = [np.sum((matrix[held] @ fit.solution - data[held]) ** 2) for fit in fits]
        seen = orthonormal_rows(mixes[~held])[1]
        return misses, float(np.sum((mixes[held] - mixes[held] @ seen.T @ seen) ** 2))

    misses, novelty = (
        np.sum(part, axis=0) for part in zip(*spread(hold_out, range(folds), comm), strict=True)
    )
    sources = mixes.shape[1]
    energy = np.sum(mixes**2)
    unseen = sources - len(orthonormal_rows(mixes)[1])
    if etas == [0] and novelty > 1e-10 * energy:
        return np.sqrt(misses * unseen / novelty)
    return np.sqrt(misses * sources / energy)


def _dense(name: str, matrix: Any) -> Array:
    if np.iscomplexobj(matrix):
        raise InputError(f"{name} is complex; only the data may be.")
    matrix = checked_matrix(name, matrix)
    if not isinstance(matrix, np.ndarray):
        raise InputError(f"{name} is too large, at {matrix.shape}; encode the sources in groups.")
    return matrix


def _check_mixes(mixes: Array) -> None:
    if not mixes.any():
        raise InputError("the encoding is zero: no experiment uses any source.")
    if len(idle := np.flatnonzero(~mixes.any(axis=0))):
        warn(
            f"no experiment uses {len(idle)} of the sources, the first being source {idle[0]}; "
            "their responses come from the basis alone, and the error estimate cannot see them."
        )


def _check_consistent(mixes: Array, data: Array) -> None:
    change, rows = orthonormal_rows(mixes)
    misfit = np.linalg.norm(data - mixes @ (rows.T @ (change @ data)))
    if misfit > 1e-5 * np.linalg.norm(data):
        raise InputError(
            f"the encoding has {len(mixes)} rows but rank {len(rows)}, and its dependent "
            f"experiments disagree by {misfit / np.linalg.norm(data):.2g} of the data. "
            "Give the noise's standard deviation, or auto."
        )


def _bases(basis: Any, grid: int | Sequence[int] | None, sources: int) -> dict[str, Array]:
    shape = checked_grid(sources if grid is None else grid)
    if math.prod(shape) != sources:
        raise InputError(f"the grid has shape {shape}, but the encoding has {sources} sources.")
    if isinstance(basis, str):
        basis = CANDIDATES if basis == "auto" else [basis]
    if isinstance(basis, list | tuple) and basis and all(isinstance(name, str) for name in basis):
        return {name: source_basis(name, shape) for name in basis}
    matrix = _dense("the basis", basis)
    if len(matrix) != sources:
        raise InputError(
            f"the basis has shape {matrix.shape}, but the encoding has {sources} sources: "
            "it needs one row a source, and one column a vector."
        )
    if (rank := np.linalg.matrix_rank(matrix)) < sources:
        raise InputError(f"the basis is singular: its rank is {rank}, for {sources} sources.")
    return {"given": matrix}
