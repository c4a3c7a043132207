"""Sampling each example, against a careful loop over one Firedrake solver that is built once."""

import runpy
from pathlib import Path

import firedrake as fd
import ufl
from firedrake.assemble import get_assembler

import hvrecovery as hv
from hvrecovery.inputs.designs import random_points
from hvrecovery.sampling.sampler import Sampler
from timing import table, timed


def careful_loop(problem):
    """A function that solves at a point and copies the same outputs."""
    if isinstance(problem, hv.Model):
        inputs = problem.inputs
        return lambda y: [u.dat.data_ro.copy() for u in problem.solve(problem.argument(inputs, y))]
    equation = fd.NonlinearVariationalProblem(problem.F, problem.u, bcs=problem.bcs)
    newton = {"snes_type": "ksponly"} if problem.is_linear else {"snes_rtol": 1e-10}
    solver = fd.NonlinearVariationalSolver(equation, solver_parameters=newton)
    derived = [
        get_assembler(out.value)
        if isinstance(out.value, ufl.Form)
        else fd.get_interpolator(fd.interpolate(out.value, out.space))
        for out in problem.outputs.values()
        if not isinstance(out.value, fd.Function)
    ]

    def solve(point):
        problem.parameters.assign(point)
        problem.u.dat.zero()
        solver.solve()
        return [part.dat.data_ro.copy() for part in problem.u.subfunctions], [
            each.assemble() for each in derived
        ]

    return solve


row = table("Example", "Loop, ms", "Ours, ms", "Ratio")
for path in sorted(Path(__file__).parents[1].glob("docs/examples/*.py")):
    if (make := runpy.run_path(str(path)).get("problem")) is None:
        continue
    sampler, solve = Sampler(make, fd.COMM_SELF), careful_loop(make(fd.COMM_SELF))
    sampler.prepare(200)
    points = random_points(sampler.inputs, 15)
    turns = [  # in turn, so that a slow moment of the machine does not fall on one side
        (timed(lambda: [solve(y) for y in points])[0], timed(lambda: sampler.solve(points))[0])
        for _ in range(15)
    ]
    theirs, ours = (min(times) / len(points) for times in zip(*turns, strict=True))
    row(path.stem, 1e3 * theirs, 1e3 * ours, theirs / ours)
