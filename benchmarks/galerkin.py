"""The matrix-free Galerkin product against the assembled matrix, and a solve on two ranks."""

import os
import resource
import subprocess
import sys
import tracemalloc
from functools import partial

import firedrake as fd

import hvrecovery as hv
from hvrecovery.parallel.layout import RankGrid
from hvrecovery.pde.builtin.square import balanced_sum, diffusion
from hvrecovery.pde.galerkin.blocks import spatial_blocks
from hvrecovery.pde.galerkin.solver import GalerkinSystem
from hvrecovery.pde.solve.operator import LinearSystem
from timing import best_of, table, timed

ENVIRONMENT = dict(os.environ)


def slowly_decaying(comm, mesh, dim):
    """An affine coefficient whose terms fall as 1/j and fill the domain: none is negligible."""
    domain, y = fd.UnitSquareMesh(mesh, mesh, comm=comm), hv.Parameters(y=[hv.Uniform(-1, 1)] * dim)
    x = fd.SpatialCoordinate(domain)
    terms = [y["y"][j] * fd.cos((j // 2 + 1) * x[j % 2]) / (j + 1) for j in range(dim)]
    return diffusion(domain, y, 10 + balanced_sum(terms), 1)


def products(mesh, dim, order):
    grid = RankGrid(fd.COMM_SELF)
    system = LinearSystem(slowly_decaying(grid.space, mesh, dim))
    basis = hv.Basis(system.problem.inputs, hv.total_degree(dim, order))
    expanding, blocks = timed(lambda: spatial_blocks(system, grid, order, None))
    assert len(blocks.alphas) == dim + 1
    for assemble in (True, False):
        building, coupled = timed(
            lambda: GalerkinSystem(system, blocks, basis, grid, assemble=assemble)
        )
        x, y = coupled.matrix.createVecs()
        x.setRandom()
        product = best_of(5, lambda: coupled.matrix.mult(x, y))[0]
        tracemalloc.start()
        coupled.matrix.mult(x, y)
        extra = tracemalloc.get_traced_memory()[1] / (8 * x.size)
        tracemalloc.stop()
        yield product, extra, expanding + building + timed(lambda: coupled.solve({}))[0]
        coupled.matrix.destroy()


if sys.argv[1:] == ["ranks"]:
    s = hv.galerkin(partial(slowly_decaying, mesh=64, dim=100), order=2)
    seconds = s.info["seconds"]
    memory = fd.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
    if fd.COMM_WORLD.rank == 0:
        print(s.info["galerkin"]["unknowns"], sum(seconds.values()), memory)
    sys.exit()

row = table(
    "d, p, cells",
    "Assembled, ms",
    "Matrix-free, ms",
    "Extra vectors",
    "Their whole solves, s",
    "and s",
)
for mesh, dim, order in [(16, 100, 2), (32, 20, 3)]:
    stored, free = products(mesh, dim, order)
    row(f"{dim}, {order}, {mesh}²", 1e3 * stored[0], 1e3 * free[0], free[1], stored[2], free[2])

hv.galerkin(partial(slowly_decaying, mesh=64, dim=100), order=0)  # warms the kernel cache
runs = {1: [], 2: []}
for ranks in 3 * [1, 2]:  # in turn, so that a slow minute of the machine does not fall on one side
    command = ["mpirun", "-n", str(ranks), sys.executable, __file__, "ranks"]
    output = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=True)
    runs[ranks].append([float(word) for word in output.stdout.split()])
row = table("Ranks", "Unknowns", "Seconds", "Best", "Peak GB, all ranks", "Speed-up of the best")
for ranks, found in runs.items():
    unknowns, seconds, memory = min(found)
    each = ", ".join(f"{run[1]:.1f}" for run in found)
    row(ranks, int(unknowns), each, seconds, memory, min(runs[1])[1] / seconds)
