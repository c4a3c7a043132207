"""The thermal block, beside pyMOR's greedy reduced basis with its hand-written affine terms.

Both have the same mesh, and are tested at the same points in H¹₀. pyMOR's time is that of its own
discretisation and of a greedy search that stops at the first basis as accurate as ours. Our time
includes the error estimate and the statistics, which pyMOR does not compute.
"""

import itertools
import warnings
from functools import partial

import firedrake as fd
import numpy as np
from pymor.algorithms.greedy import rb_greedy
from pymor.analyticalproblems.thermalblock import thermal_block_problem
from pymor.core.logger import set_log_levels
from pymor.discretizers.builtin import discretize_stationary_cg
from pymor.parameters.functionals import ExpressionParameterFunctional
from pymor.reductors.coercive import CoerciveRBReductor

import hvrecovery as hv
from hvrecovery.inputs.designs import Stream, random_points
from timing import table, timed

CELLS = 96
TRAINING = 1000  # points among which the greedy search chooses
TESTS = 100
CONDUCTIVITY = hv.Uniform(0.1, 1)


def thermal_block(comm, *, blocks):
    mesh = fd.UnitSquareMesh(CELLS, CELLS, diagonal="crossed", comm=comm)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v, x = fd.Function(V), fd.TestFunction(V), blocks * fd.SpatialCoordinate(mesh)
    y = hv.Parameters(k=[CONDUCTIVITY] * blocks**2)
    k = 0
    for n, (j, i) in enumerate(itertools.product(range(blocks), repeat=2)):
        distance = fd.max_value(abs(x[0] - i - 0.5), abs(x[1] - j - 0.5))
        k += fd.conditional(distance < 0.5, y["k"][n], 0)
    F = (k * fd.inner(fd.grad(u), fd.grad(v)) - v) * fd.dx
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), norm="H10")


def greedy(blocks, solves):
    problem = thermal_block_problem((blocks, blocks))
    full, _ = discretize_stationary_cg(problem, diameter=1 / CELLS)
    assert full.solution_space.dim == (CELLS + 1) ** 2 + CELLS**2
    coercivity = ExpressionParameterFunctional("min(diffusion)", full.parameters)
    reductor = CoerciveRBReductor(
        full, product=full.h1_0_semi_product, coercivity_estimator=coercivity
    )
    points = random_points(hv.Inputs.of([CONDUCTIVITY] * blocks**2), TRAINING)
    rb_greedy(full, reductor, list(map(full.parameters.parse, points)), max_extensions=solves)
    return full, reductor


def solves_of_pymor(blocks, points, error, most):
    """The fewest that give this relative error at the points."""
    full, reductor = greedy(blocks, most)
    norm = full.h1_0_semi_norm
    truth = [full.solve(point) for point in points]
    size = np.linalg.norm([norm(each) for each in truth])
    for solves in range(1, most + 1):
        reduced = reductor.reduce(solves)
        found = (reductor.reconstruct(reduced.solve(point)) for point in points)
        misses = [norm(each - true) for each, true in zip(found, truth, strict=True)]
        if np.linalg.norm(misses) <= error * size:
            return solves
    raise RuntimeError(f"pyMOR needs over {most} solves")


set_log_levels({"pymor": "ERROR"})
warnings.simplefilter("ignore")
row = table("Blocks", "Test error", "Solves", "pyMOR's", "Seconds", "pyMOR's")
for blocks, tolerance in (2, 1e-4), (3, 1e-4):  # with 4 a side, pyMOR takes over 5 minutes
    reduce = partial(hv.reduce, partial(thermal_block, blocks=blocks), tolerance=tolerance)
    tested = reduce(test_samples=TESTS)  # which also compiles
    seconds = timed(reduce)[0]
    ours = tested.info["samples"]
    points = random_points(tested.inputs, TESTS, stream=Stream.TEST)
    theirs = solves_of_pymor(blocks, points, tested.test_error, ours + 10)
    row(
        blocks**2,
        tested.test_error,
        ours,
        theirs,
        seconds,
        timed(partial(greedy, blocks, theirs))[0],
    )
