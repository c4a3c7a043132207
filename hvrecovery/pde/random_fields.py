"""Karhunen-Loève expansions of stationary random fields on a user's mesh."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc
from scipy import special
from scipy.spatial.distance import cdist
from slepc4py import SLEPc

from ..checks import check_choice, check_count, check_positive, real_array
from ..errors import InputError, SolveError
from ..inputs.distributions import Distribution, Normal
from ..keywords import checks_keywords
from ..notebook import BriefFields
from ..parallel.collective_errors import on_root
from ..parallel.comm import allstack
from ..sampling.construction import current_construction
from ..types import Array
from .fields.nodes import Nodes

LANDMARKS = 4096  # quadrature points of the covariance operator, at most
MOST_TERMS = 1000


def _matern(distance: Array, smoothness: float) -> Array:
    r = np.maximum(np.sqrt(2 * smoothness) * distance, 1e-12)
    if smoothness in (0.5, 1.5, 2.5):
        return np.exp(-r) * (1 + (smoothness > 1) * r + (smoothness > 2) * r**2 / 3)
    scale = (1 - smoothness) * np.log(2) - special.gammaln(smoothness)
    return np.minimum(np.exp(scale + smoothness * np.log(r) - r) * special.kve(smoothness, r), 1)


COVARIANCES = {
    "exponential": lambda distance, _: np.exp(-distance),
    "gaussian": lambda distance, _: np.exp(-(distance**2)),
    "matern": _matern,
}


@dataclass(frozen=True, eq=False, repr=False)
class RandomField(BriefFields):
    """Σ √λₖ φₖ(x) ξₖ. Give `laws` a name in `Parameters`, and call this with that parameter.

    `modes` has the components √λₖ φₖ, and `captured` is their share of the field's variance.
    """

    modes: fd.Function
    eigenvalues: Array
    captured: float

    @property
    def laws(self) -> list[Distribution]:
        return [Normal(0, 1)] * len(self.eigenvalues)

    def __call__(self, xi: Any) -> Any:
        """The field for some values of its inputs.

        Parameters
        ----------
        xi : UFL vector
            A value for each term, such as a vector of `Parameters` with the field's `laws`.

        Returns
        -------
        UFL expression
            For use in forms.
        """
        self.report()
        return fd.dot(self.modes, xi)

    def report(self) -> None:
        """Have the run that is building its model say how much of the field its terms hold."""
        construction = current_construction()
        if construction and not any(each is self for each in construction.watched):
            construction.watched.append(self)
            record = {"terms": len(self.eigenvalues), "captured": float(self.captured)}
            construction.random_fields.append(record)

    def __post_init__(self) -> None:
        self.report()


@checks_keywords
def random_field(
    mesh: Any,
    *,
    terms: int,
    length: ArrayLike,
    std: float = 1.0,
    covariance: str = "exponential",
    smoothness: float | None = None,
) -> RandomField:
    """The leading Karhunen-Loève terms of a random field of mean zero, in linear elements.

    The eigenproblem is solved by Nyström's method, on the vertices or on 4096 clusters of them. The
    modes do not depend on the partition.

    Parameters
    ----------
    mesh : mesh
        Where the field lives.
    terms : int
        How many terms to keep.
    length : float or sequence
        The correlation length, or one for each axis. Below, r is a distance in these units.
    std : float
        The whole field's standard deviation at a point.
    covariance : str
        The correlation is exp(−r) for "exponential", and exp(−r²) for "gaussian". For "matern" it
        is that of √(2 smoothness) r.
    smoothness : float, optional
        Of "matern"; 3/2 by default.

    Returns
    -------
    RandomField
        Call it on a vector input that has its `laws`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    check_choice("the covariance", covariance, COVARIANCES)
    check_count("terms", terms, 1, MOST_TERMS)
    check_positive("std", std)
    if smoothness is not None and (covariance != "matern" or not 0 < smoothness <= 20):
        raise InputError("a smoothness belongs to the matern covariance, and lies in (0, 20].")
    lengths = real_array("length", length)
    if lengths.shape not in ((), (mesh.geometric_dimension,)) or lengths.min() <= 0:
        raise InputError("length must be a positive number, or one for each axis.")
    space = fd.FunctionSpace(mesh, "CG", 1)
    nodes = Nodes(space)
    weights = np.empty(space.dim())
    weights[nodes.place] = allstack(
        mesh.comm, fd.assemble(fd.TestFunction(space) * fd.dx).dat.data_ro
    )
    if terms > len(weights):
        raise InputError(f"{terms} terms need a mesh with as many vertices, not {len(weights)}.")
    points = nodes.coordinates / lengths
    landmarks, masses = _clusters(points, weights)

    def kernel(rows: Array) -> Array:
        return COVARIANCES[covariance](cdist(rows, landmarks), smoothness or 1.5) * np.sqrt(masses)

    values, vectors = on_root(
        mesh.comm, lambda: _leading(np.sqrt(masses)[:, None] * kernel(landmarks), terms)
    )
    modes = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=terms), name="modes")
    data = modes.dat.data_wo.reshape(-1, terms)
    mine = points[nodes.owned]
    for start in range(0, len(mine), 1024):
        data[start : start + 1024] = kernel(mine[start : start + 1024]) @ (
            vectors * std / np.sqrt(values)
        )
    return RandomField(modes, std**2 * values, float(values.sum() / weights.sum()))


def _clusters(points: Array, weights: Array) -> tuple[Array, Array]:
    """The centres and masses of clusters, made by halving each along its longest side."""
    groups = [np.arange(len(points))]
    if len(points) <= LANDMARKS:
        return points, weights
    cells = np.round((points - points.min(axis=0)) / np.ptp(points) * 2**20 + 0.3)  # above rounding
    while 2 * len(groups) <= LANDMARKS:
        ordered = [
            g[np.argsort(cells[g, np.ptp(cells[g], axis=0).argmax()], kind="stable")]
            for g in groups
        ]
        groups = [half for group in ordered for half in np.array_split(group, 2)]
    centres = [np.average(points[group], axis=0, weights=weights[group]) for group in groups]
    return np.array(centres), np.array([weights[group].sum() for group in groups])


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues, with eigenvectors whose choice does not rest on rounding errors."""
    size = len(matrix)
    random = np.random.default_rng(0)
    operator = PETSc.Mat().createDense(size, array=matrix.T, comm=PETSc.COMM_SELF)
    values: list[float] = []
    vectors: list[PETSc.Vec] = []
    # A Krylov method can miss a repeated eigenvalue's twins, so it looks again beyond its finds.
    while len(values) < size:
        eps = SLEPc.EPS().create(PETSc.COMM_SELF)
        eps.setOperators(operator)
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setDimensions(max(1, count - len(values)))
        eps.setTolerances(1e-13, 2000)
        eps.setConvergenceTest(SLEPc.EPS.Conv.NORM)
        if whole := size <= 4 * count + 100:
            eps.setType("lapack")
        else:
            eps.setInitialSpace(
                PETSc.Vec().createWithArray(random.standard_normal(size), comm=PETSc.COMM_SELF)
            )
            eps.setDeflationSpace(vectors)
        eps.solve()
        if not eps.getConverged():
            raise SolveError("SLEPc did not converge to the modes of the random field.")
        found = [operator.createVecRight() for _ in range(eps.getConverged())]
        new = [float(np.real(eps.getEigenpair(k, vector))) for k, vector in enumerate(found)]
        eps.destroy()
        if len(values) >= count and max(new) < max(
            0.999 * sorted(values)[-count], 1e-11 * max(values)
        ):
            break
        values = values + new
        vectors = vectors + found
        if whole:
            break
    order = np.argsort(values)[::-1]
    sorted_values = np.array(values)[order]
    columns = np.array([vectors[k].array_r for k in order]).T
    if (resolved := np.count_nonzero(sorted_values > 1e-10 * sorted_values[0])) < count:
        raise InputError(
            f"this field is so smooth that {resolved} terms hold all of it; use those."
        )
    # Within each cluster of eigenvalues, take the basis that is triangular to some fixed vectors.
    probes = np.random.default_rng(1).standard_normal((size, 16))
    edges = np.flatnonzero(np.r_[True, sorted_values[1:] < (1 - 1e-7) * sorted_values[:-1], True])
    for start, stop in zip(edges[edges < count], edges[1:], strict=False):
        q, r = np.linalg.qr(columns[:, start:stop].T @ np.resize(probes.T, (stop - start, size)).T)
        columns[:, start:stop] = columns[:, start:stop] @ (q * np.copysign(1, np.diagonal(r)))
    return sorted_values[:count], columns[:, :count]
