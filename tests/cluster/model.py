"""A small PDE whose solves can be watched, held up and made fatal.

HVRECOVERY_TEST_FOLDER names a folder. Each solve adds a line to `solves` there, and obeys:

    pause     seconds that each solve takes
    hold      a rank, whose solves after its two trial ones last for as long as this file does
    fatal     a point, whose solve kills the process
"""

import os
import signal
import socket
import time
from itertools import count
from pathlib import Path

import firedrake as fd

import hvrecovery as hv


def obey(point, earlier_solves):
    folder, rank = Path(os.environ["HVRECOVERY_TEST_FOLDER"]), str(fd.COMM_WORLD.rank)

    def order(name):
        try:
            return (folder / name).read_text()
        except FileNotFoundError:
            return None

    with open(folder / "solves", "a") as log:
        log.write(f"{socket.gethostname()} {rank} {point}\n")
    time.sleep(float(order("pause") or 0))
    while earlier_solves >= 2 and order("hold") == rank:
        time.sleep(0.1)
    if order("fatal") == point:
        os.kill(os.getpid(), signal.SIGKILL)


def problem(comm):
    mesh = fd.UnitSquareMesh(8, 8, comm=comm)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, w, v = fd.Function(V), fd.TrialFunction(V), fd.TestFunction(V)
    y = hv.Parameters(left=hv.Uniform(1, 2), right=hv.Uniform(1, 3))
    a = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, y["left"], y["right"])
    equation = a * fd.inner(fd.grad(w), fd.grad(v)) * fd.dx == v * fd.dx
    solves = count()

    def solve(y):
        obey(f"{float(y['left'])},{float(y['right'])}", next(solves))
        fd.solve(equation, u, bcs=fd.DirichletBC(V, 0, "on_boundary"))
        return u

    return hv.Model(solve, y)
