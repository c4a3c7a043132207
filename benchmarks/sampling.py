"""Time a solve against a plain loop over one LinearVariationalSolver, and two ranks against one."""

import os
import subprocess
import sys
from functools import partial

import firedrake as fd
import ufl

from hvrecovery.inputs.designs import random_points
from hvrecovery.pde.builtin import affine, log_kl
from hvrecovery.sampling.sampler import Sampler
from timing import best_of, table, timed

ENVIRONMENT = dict(os.environ)


def plain_loop(make, points):
    problem = make(fd.COMM_SELF)
    u = problem.u
    a, L = fd.system(ufl.replace(problem.F, {u: fd.TrialFunction(u.function_space())}))
    solver = fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, L, u, bcs=problem.bcs))

    def loop(points):
        snapshots = []
        for point in points:
            problem.parameters.assign(point)
            solver.solve()
            snapshots.append(u.dat.data_ro.copy())

    loop(points[:1])
    return best_of(2, lambda: loop(points))[0] / len(points)


def sampled(make, count, comm):
    """Seconds to assemble the terms, seconds for all solves, and the points."""
    sampler = Sampler(make, comm)
    points = random_points(sampler.inputs, count)
    sampler.solve(points[: comm.size])
    comm.Barrier()
    terms = timed(lambda: sampler.prepare(count))[0]
    return terms, best_of(2, lambda: sampler.solve(points))[0], points


if sys.argv[1:] == ["ranks"]:
    times = sampled(partial(affine, mesh=64), 644, fd.COMM_WORLD)[:2]
    if fd.COMM_WORLD.rank == 0:
        print(*times)
    sys.exit()

row = table("Problem", "Cells", "Plain loop, ms", "Ours, ms", "Ratio", "With the terms, 644 solves")
for make, cells, count in [
    (affine, 16, 644),
    (affine, 128, 110),
    (log_kl, 16, 300),
    (log_kl, 128, 20),
]:
    problem = partial(make, mesh=cells)
    terms, solves, points = sampled(problem, count, fd.COMM_SELF)
    ours, plain = solves / count, plain_loop(problem, points[: count // 5])
    row(
        make.__name__,
        f"{cells}²",
        1e3 * plain,
        1e3 * ours,
        plain / ours,
        plain / (ours + terms / 644),
    )

row, seconds = (
    table("Ranks", "Terms, s", "644 solves on 64² cells, s", "Speed-up of the solves"),
    {},
)
for ranks in (1, 2):
    command = ["mpirun", "-n", str(ranks), sys.executable, __file__, "ranks"]
    output = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=True)
    terms, seconds[ranks] = map(float, output.stdout.split())
    row(ranks, terms, seconds[ranks], seconds[1] / seconds[ranks])
