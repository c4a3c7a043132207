"""Fits to the solves near a posterior, with the errors of those that were held out."""

from dataclasses import dataclass, replace

import numpy as np

from ...approximation.accuracy import Accuracy, Diagnostics
from ...approximation.approximation import Approximation
from ...approximation.response import Response
from ...approximation.validation import Tally
from ...fitting.adaptive.best_fit import best_fit
from ...fitting.enumeration import fit_by_enumeration
from ...fitting.kernels.local import fit_kernel
from ...fitting.surrogate_fit import constant_fit
from ...fitting.task import Fit, Task
from ...fitting.weighted_points import WeightedPoints
from ...hilbert.compression import compress_output
from ...hilbert.space import Space
from ...hilbert.vector import HilbertVector
from ...inputs.distributions import Distribution, LogNormal, Normal
from ...inputs.inputs import Inputs
from ...parallel.collective_errors import on_root
from ...types import Array

FOLDS = 10
GOOD = 1e-3  # of the spread: a polynomial with less error is not challenged
FEW_VALUES = 10  # of a discrete input, each of which is then a case of its own
BROAD = 0.7  # of the prior's spread, above which the prior's own polynomials serve


@dataclass(frozen=True, eq=False)
class LocalFit:
    """`errors` has the coordinates that each solve's prediction lacked when it was held out.

    Its rows are NaN for solves that never were.
    """

    output: Approximation
    errors: Array


def has_cases(law: Distribution) -> bool:
    return bool(law.labels or (law.atoms and len(law.atoms[0]) <= FEW_VALUES))


def local_inputs(prior: Inputs, points: Array) -> Inputs:
    """Independent laws that cover some points. Terms in them stay as sparse as the prior's."""
    laws: list[Distribution] = []
    for law, values in zip(prior.laws, points.T, strict=True):
        scores = law.score(values)
        is_broad = scores.std() > BROAD and abs(scores.mean()) < 1 - BROAD
        if has_cases(law) or is_broad or not np.ptp(values):
            laws.append(law)
        elif isinstance(law, LogNormal):
            logs = np.log(values)
            laws.append(LogNormal(mu=float(logs.mean()), sigma=min(float(logs.std()), 4)))
        else:
            laws.append(Normal(float(values.mean()), float(values.std())))
    return Inputs(
        prior.names, tuple(laws), groups=prior.groups, declared=prior.declared, fixed=prior.fixed
    )


def fit_locally(
    inputs: Inputs,
    points: Array,
    values: HilbertVector,
    space: Space,
    name: str,
    judged: np.ndarray,
    seed: int,
    *,
    convex: bool = False,
    anchors: tuple[Array, Array] | None = None,
) -> LocalFit:
    """Its stated error is that at the `judged` points. All ranks of the space call this.

    With `convex`, the slower LASSO is tried too. `anchors` are the points and values of other
    solves, for the kernel.
    """
    samples = WeightedPoints(inputs, points, "random")
    data = samples.centred(compress_output(values, space, name))
    task = samples.task(data, min(FOLDS, len(samples.points)), seed, space)
    fit = _fit(task, samples, convex=convex)
    fields = data.fields.block

    errors = np.full((len(samples.points), len(fields)), np.nan)
    is_held_out = np.zeros(len(samples.points), bool)
    held_out = np.arange(len(errors)) if fit.held_out is None else fit.held_out
    errors[held_out] = fit.gain * fit.errors / samples.scale[held_out, None]
    is_held_out[held_out] = True
    errors, is_held_out = errors[samples.group], is_held_out[samples.group]
    rows = is_held_out & judged if (is_held_out & judged).any() else is_held_out

    def local_fit(response: Response, errors: Array, diagnostics: Diagnostics) -> LocalFit:
        truth, tally = values.block[rows], Tally(space.inner)
        tally.add(truth, space.transform.changes(truth, -errors[rows] @ fields))
        nodal = np.sqrt(tally.nodal_squares())
        accuracy = Accuracy(
            tally.error(), nodal=nodal, diagnostics=replace(diagnostics, design="posterior")
        )
        return LocalFit(Approximation(name, response, fields, data.offset, space, accuracy), errors)

    plain, comm = local_fit(fit.response, errors, fit.diagnostics), space.comm
    if comm.bcast(plain.output.accuracy.estimate_vs_std < GOOD or samples.are_all):
        return plain
    folds = task.fold_of[samples.group]
    if anchors:
        anchors = anchors[0], space.inner.gram(anchors[1] - data.offset, fields)
    found = on_root(
        comm, lambda: fit_kernel(inputs, points, data.coordinates, rows, folds, anchors)
    )
    if found is None:
        return plain
    kernel, others = found
    if not comm.bcast(np.linalg.norm(others[rows]) < np.linalg.norm(errors[rows])):
        return plain
    return local_fit(kernel, others, Diagnostics("kernel"))


def _fit(task: Task, samples: WeightedPoints, *, convex: bool) -> Fit:
    if not task.data.any():
        return constant_fit(task, "constant")
    if samples.are_all:
        return fit_by_enumeration(task)
    return best_fit(task, convex=convex)
