"""Error and time against solves on the affine problem, beside spgl1, OpenTURNS and Tasmanian.

Every package fits the same compressed coordinates. The peers' settings are picked on the test set,
and two of them are told how much each input matters, which a user would pay 200 solves to learn.
With a file name, the plot of error against solves is written there.
"""

import itertools
import sys
import warnings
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
from hvrecovery.pde.builtin import affine
from hvrecovery.report.figures import figure
from hvrecovery.sampling.sampler import Sampler
from thesis_data import recovery_problem, spgl1_seconds
from timing import table, timed

BUDGETS = 160, 320, 644

sampler = Sampler(partial(affine, mesh=16), MPI.COMM_SELF)
sampler.prepare(10_000)
inputs, tests = sampler.inputs, random_points(sampler.inputs, 1000, stream=Stream.TEST)
truth = sampler.solve(tests).outputs["u"]
modes = compress(truth, tolerance=1e-6)


def coordinates(points):
    fields = sampler.solve(points).outputs["u"]
    return fields.inner.gram(fields.block - modes.offset, modes.fields.block)


SLOPES = np.linalg.norm(coordinates(np.eye(100)) - coordinates(-np.eye(100)), axis=1)


def ours(points, data):
    yield timed(lambda: hv.fit(points, data, inputs=inputs))


def by_spgl1(points, data):
    basis, scale = hv.Basis(inputs, hv.total_degree(100, 2)), 100 / np.linalg.norm(data)
    A = basis(points) / (basis.peaks() * np.sqrt(len(points)))
    for eta in (1, 0.3):
        seconds, (C, *_) = timed(lambda: spgl1.spg_mmv(A, scale * data[:, :30], eta, iter_lim=200))
        C = C / (basis.peaks()[:, None] * np.sqrt(len(points)) * scale)
        yield seconds, lambda y, C=C: basis(y) @ C


def by_openturns(points, data):
    """LARS on 20 modes and an anisotropic basis. It is told which inputs matter, and how much."""
    ot.ResourceMap.SetAsString("LeastSquaresMetaModelSelection-DecompositionMethod", "Cholesky")
    kept, z = np.argsort(-SLOPES)[:20], inputs.to_standard(points)
    law = ot.JointDistribution([ot.Uniform()] * len(kept))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    weights = 1 + 0.3 * np.log(SLOPES.max() / SLOPES[kept])
    order = ot.HyperbolicAnisotropicEnumerateFunction(weights, 1.0)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(kept), order)
    for terms in (len(points) // 5, len(points) // 3):
        strategies = ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
        samples = (ot.Sample(np.ascontiguousarray(a)) for a in (z[:, kept], data[:, :20]))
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
            standard = np.zeros((grid.getNumNeeded(), 100))
            standard[:, kept] = grid.getNeededPoints()
            values = coordinates(inputs.from_standard(standard))
            seconds += timed(lambda: grid.loadNeededPoints(values))[0]
            if refinement:
                seconds += timed(lambda: grid.setAnisotropicRefinement(refinement, 10, -1))[0]
        yield seconds, lambda y: grid.evaluateBatch(inputs.to_standard(y)[:, kept].copy())


PACKAGES = {
    "hvrecovery": ours,
    "spgl1": by_spgl1,
    "OpenTURNS, told": by_openturns,
    "Tasmanian, told": by_tasmanian,
}


def error(predict):
    found = predict(tests)
    found = np.pad(found, [(0, 0), (0, modes.coordinates.shape[1] - found.shape[1])])
    return np.linalg.norm(found - modes.coordinates) / truth.norm()


warnings.simplefilter("ignore")
row, errors = table("Package", "Solves", "Test error", "Seconds"), {name: [] for name in PACKAGES}
for budget in BUDGETS:
    points = random_points(inputs, budget)
    data = coordinates(points)
    for name, fits in PACKAGES.items():
        least, seconds = min((error(predict), seconds) for seconds, predict in fits(points, data))
        errors[name].append(least)
        row(name, budget, least, seconds)

A, U = recovery_problem(affine, 16, 644, 2)
unit = spgl1_seconds(A, U, 0.01, 1e-4, 30)
row = table("auto on 644 solves", "Seconds", "spg_mmv solves to a gap of 1e-4")
for mesh in (16, 64):
    seconds = hv.recover(partial(affine, mesh=mesh), samples=644).info["seconds"]["recovery"]
    row(f"{mesh}² cells", seconds, seconds / unit)

for path in sys.argv[1:]:
    with figure(Path(path), 5.5, 3.8) as canvas:
        axes = canvas.add_subplot(xlabel="PDE solves", ylabel="relative H¹₀ error", yscale="log")
        for name, values in errors.items():
            axes.plot(
                BUDGETS, values, "o-", label=name, linewidth=2.5 if name == "hvrecovery" else 1
            )
        axes.legend()
