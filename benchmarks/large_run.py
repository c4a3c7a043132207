"""A 3-D problem of 250,000 unknowns and 200 samples on two ranks, and one of a tenth of that size.

The baseline for memory is a process that only solves. Both peaks are taken once the mesh is built.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py

from timing import table, timed

SAMPLES, RANKS = 200, 2


def problem(comm, mesh=62):
    """Diffusion with a log-normal coefficient of 20 terms, so that every solve assembles anew."""
    import firedrake as fd

    import hvrecovery as hv

    start = time.perf_counter()
    V = fd.FunctionSpace(fd.UnitCubeMesh(mesh, mesh, mesh, comm=comm), "CG", 1)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    y = hv.Parameters(y=[hv.Normal(0, 1)] * 20)
    waves = (fd.cos(fd.pi * (1 + j // 3) * x[j % 3]) * y["y"][j] / (4 + 2 * j) for j in range(20))
    F = fd.exp(sum(waves)) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx(degree=2) - v * fd.dx
    bcs = fd.DirichletBC(V, 0, "on_boundary")
    print(f"\nmesh {time.perf_counter() - start}", flush=True)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    return hv.Problem(F, u, y, bcs=bcs, norm="H10")


def report_peak():
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    time.sleep(0.1)
    print(f"\npeak {1024 * int(peak)}", flush=True)


def only_solve(cells):
    from firedrake import COMM_SELF

    from hvrecovery.inputs.designs import random_points
    from hvrecovery.pde.solve.solvers import solver_for

    stated = problem(COMM_SELF, cells)
    solver = solver_for(stated)
    for point in random_points(stated.inputs, 3):
        solver.solve(point)


def peak_of(*command):
    """The peak bytes of any rank, and the seconds that Firedrake took to build the mesh."""
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ)
    return [
        max(map(float, re.findall(rf"{key} ([\d.]+)", done.stdout))) for key in ("peak", "mesh")
    ]


def compare():
    row = table(
        *(
            "Unknowns",
            "Run, s",
            "Outside the solves, s",
            "Share of the run",
            "Of that the mesh, s",
            "Solver, MB",
        ),
        *("Beyond it, MB", "A rank's snapshots, MB", "Ratio", "Error", "Seconds by phase"),
    )
    for cells in (28, 62):
        solver, _ = peak_of(sys.executable, __file__, "solve", str(cells))
        with tempfile.TemporaryDirectory() as out:
            options = f"--mesh {cells} --samples {SAMPLES} --out".split()
            command = "mpirun", "-n", str(RANKS), sys.executable, __file__, "run", __file__
            seconds, (peak, meshing) = timed(lambda: peak_of(*command, *options, out))
            summary, solving = json.loads(Path(out, "summary.json").read_text()), 0.0
            for path in Path(out, "snapshots").glob("*.h5"):
                with h5py.File(path) as file:
                    solving += file["seconds"][()].sum() / RANKS
        share, outside = 8 * (cells + 1) ** 3 * SAMPLES / RANKS, seconds - solving
        row(
            *((cells + 1) ** 3, seconds, outside, outside / seconds, meshing, round(solver / 1e6)),
            *((peak - solver) / 1e6, share / 1e6, (peak - solver) / share, summary["error_vs_std"]),
            ", ".join(f"{phase} {spent:.1f}" for phase, spent in summary["seconds"].items()),
        )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(compare())
    if sys.argv[1] == "solve":
        only_solve(int(sys.argv[2]))
    else:
        from hvrecovery.cli import main

        if status := main():
            sys.exit(status)
    report_peak()
