"""Inputs that are all discrete, and samples at every combination of their values."""

import math

import numpy as np

from ..approximation.accuracy import Diagnostics
from ..approximation.polynomial import Polynomial
from ..inputs.inputs import Inputs
from ..polynomials.basis import Basis
from ..polynomials.index_sets import IndexSet
from ..types import Array
from .task import Fit, Task

MOST_COMBINATIONS = 4000


def are_all_combinations(inputs: Inputs, points: Array) -> bool:
    """Whether some distinct points are all that the inputs can be."""
    if len(inputs.discrete) < len(inputs) or len(points) > MOST_COMBINATIONS:
        return False
    counts = [len(law.atoms[0]) for law in inputs.discrete.values()]
    if math.prod(counts) != len(points) or (inputs.highest_degrees + 1 < counts).any():
        return False
    return all(law.is_atom(points[:, j]).all() for j, law in inputs.discrete.items())


def fit_by_enumeration(task: Task) -> Fit[Polynomial]:
    """The interpolant, which has nowhere to err."""
    degrees = np.array(list(np.ndindex(*(task.inputs.highest_degrees + 1))))
    basis = Basis(task.inputs, IndexSet.from_dense(degrees))
    probabilities = np.exp(task.inputs.log_density(task.points))
    coefficients = (basis(task.points).T * probabilities) @ (task.data / task.scale[:, None])
    errors = np.zeros_like(task.data)
    response = Polynomial(basis, coefficients)
    return Fit(response, errors, [response], Diagnostics("enumeration"))
