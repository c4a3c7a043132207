"""Error and time against solves, beside spgl1, OpenTURNS and Tasmanian.

`benchmarks/run peers affine|log-kl [PLOT]`. Every package fits the same compressed coordinates. The
peers' settings are picked on the test set, and two of them are told how much each input matters,
which a user would pay two solves an input to learn. Derivatives and reduced models need the forms,
so they make their own solves, at the same points; their seconds are those outside the solves.
"""

import itertools
import sys
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import openturns as ot
import spgl1
import Tasmanian
from mpi4py import MPI

import hvrecovery as hv
from hvrecovery.hilbert.compression import compress
from hvrecovery.inputs.designs import Stream, random_points
from hvrecovery.pde.builtin import affine, log_kl
from hvrecovery.report.figures import figure
from hvrecovery.sampling.sampler import Sampler
from timing import table, timed


@dataclass(frozen=True)
class Case:
    """spgl1 gets the total `degree`, and it and OpenTURNS so many `modes`."""

    problem: partial
    budgets: tuple[int, ...]
    degree: int
    modes: int


case = {
    "affine": Case(partial(affine, mesh=16), (160, 320, 644), degree=2, modes=30),
    "log-kl": Case(partial(log_kl, mesh=28), (40, 80, 160, 320, 749), degree=4, modes=60),
}[sys.argv[1]]
MOST_REDUCED = 320  # solves, by which a reduced model is as accurate as the solves themselves

sampler = Sampler(case.problem, MPI.COMM_SELF)
sampler.prepare(10_000)
inputs, tests = sampler.inputs, random_points(sampler.inputs, 1000, stream=Stream.TEST)
truth = sampler.solve(tests).outputs["u"]
modes = compress(truth, tolerance=1e-6)


def coordinates(points):
    fields = sampler.solve(points).outputs["u"]
    return fields.inner.gram(fields.block - modes.offset, modes.fields.block)


STEPS = np.eye(len(inputs))
SLOPES = np.linalg.norm(coordinates(STEPS) - coordinates(-STEPS), axis=1)


def ours(points, data):
    yield timed(lambda: hv.fit(points, data, inputs=inputs))


def by_spgl1(points, data):
    basis = hv.Basis(inputs, hv.total_degree(len(inputs), case.degree))
    scale = 100 / np.linalg.norm(data)
    U = scale * data[:, : case.modes]
    A = basis(points) / (basis.peaks() * np.sqrt(len(points)))
    for eta in (10, 3, 1, 0.3):
        seconds, (C, *_) = timed(lambda: spgl1.spg_mmv(A, U, eta, iter_lim=200))
        C = C / (basis.peaks()[:, None] * np.sqrt(len(points)) * scale)
        yield seconds, lambda y, C=C: basis(y) @ C


def by_openturns(points, data):
    """LARS on an anisotropic basis. It is told which inputs matter, and how much."""
    ot.ResourceMap.SetAsString("LeastSquaresMetaModelSelection-DecompositionMethod", "Cholesky")
    kept, z = np.argsort(-SLOPES)[:20], inputs.to_standard(points)
    law = ot.JointDistribution([ot.Uniform()] * len(kept))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    weights = 1 + 0.3 * np.log(SLOPES.max() / SLOPES[kept])
    order = ot.HyperbolicAnisotropicEnumerateFunction(weights, 1.0)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(kept), order)
    for terms in (len(points) // 5, len(points) // 3):
        strategies = ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
        arrays = z[:, kept], data[:, : case.modes]
        samples = (ot.Sample(np.ascontiguousarray(each)) for each in arrays)
        chaos = ot.FunctionalChaosAlgorithm(*samples, law, *strategies)
        seconds = timed(chaos.run)[0]
        model = chaos.getResult().getMetaModel()
        yield seconds, lambda y: np.array(model(inputs.to_standard(y)[:, kept].tolist()))


def by_tasmanian(points, data):
    """Leja grids within the budget, fixed and adaptive, told of the inputs as OpenTURNS is.

    It chooses its own points, whose solves are not timed.
    """
    kept = np.flatnonzero(1e-4 * SLOPES.max() < SLOPES)
    for offset, refinement in itertools.product((1.5, 2, 2.5, 3), (None, "iptotal")):
        weights = np.round(4 * (offset + np.log(SLOPES.max() / SLOPES[kept]))).astype(int).tolist()
        shape, start = (len(kept), data.shape[1]), len(points) / (2 if refinement else 1)
        grids = (Tasmanian.makeSequenceGrid(*shape, k, "level", "leja", weights) for k in range(99))
        *_, grid = itertools.takewhile(lambda grid: grid.getNumPoints() <= start, grids)
        seconds = 0.0
        while 0 < grid.getNumNeeded() <= len(points) - grid.getNumLoaded():
            standard = np.zeros((grid.getNumNeeded(), len(inputs)))
            standard[:, kept] = grid.getNeededPoints()
            values = coordinates(inputs.from_standard(standard))
            seconds += timed(lambda: grid.loadNeededPoints(values))[0]
            if refinement:
                seconds += timed(lambda: grid.setAnisotropicRefinement(refinement, 10, -1))[0]
        yield seconds, lambda y: grid.evaluateBatch(inputs.to_standard(y)[:, kept].copy())


def error(predict):
    found = predict(tests)
    found = np.pad(found, [(0, 0), (0, modes.coordinates.shape[1] - found.shape[1])])
    return np.linalg.norm(found - modes.coordinates) / truth.norm()


def from_values(fits, budget):
    """The least error among a package's fits, and that fit's seconds."""
    points = random_points(inputs, budget)
    return min((error(predict), seconds) for seconds, predict in fits(points, coordinates(points)))


def from_forms(method, budget):
    s = method(case.problem, samples=budget, test_samples=len(tests))
    phases = ("compression", "recovery", "reduction", "statistics")
    return s.test_error, sum(s.info["seconds"].get(phase, 0) for phase in phases)


METHODS = {
    "spgl1": partial(from_values, by_spgl1),
    "OpenTURNS, told": partial(from_values, by_openturns),
    "Tasmanian, told": partial(from_values, by_tasmanian),
    "hvrecovery": partial(from_values, ours),
    "hvrecovery, derivatives": partial(from_forms, partial(hv.recover, derivatives=True)),
    "hvrecovery, reduced model": partial(from_forms, hv.reduce),
}

warnings.simplefilter("ignore")
row = table("Method", "Solves", "Test error", "Seconds")
errors = {name: {} for name in METHODS}
for name, measure in METHODS.items():
    for budget in case.budgets:
        if "reduced" not in name or budget <= MOST_REDUCED:
            errors[name][budget], seconds = measure(budget)
            row(name, budget, errors[name][budget], seconds)

for path in sys.argv[2:]:
    with figure(Path(path), 6.5, 4.2) as canvas:
        axes = canvas.add_subplot(xlabel="PDE solves", ylabel="relative H¹₀ error")
        for name, values in errors.items():
            style = "o-" if name.startswith("hvrecovery") else ".--"
            axes.loglog(list(values), list(values.values()), style, label=name)
        axes.set_xticks(case.budgets, map(str, case.budgets))
        axes.set_xticks([], minor=True)
        axes.legend()
