"""`hvrecovery fit` on a file of snapshots of rank 100, against one Gram product in memory.

Arguments are the numbers of values in a snapshot; the default, a million, makes a file of 4 GB in
the temporary folder. The times are of the whole command, with the file in the system's cache.
A first argument of netcdf3 or netcdf4 takes that format for NumPy's.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray

from timing import table, timed

SAMPLES, INPUTS, RANK = 500, 8, 100
PHASES = ("setup", "compression", "recovery", "output")
# A child's own high-water mark: its resource usage would include this process's from before exec.
COMMAND = """
import re, sys
from hvrecovery.cli import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""

ENGINES = {"netcdf3": "scipy", "netcdf4": "h5netcdf"}

engine = ENGINES[sys.argv.pop(1)] if ENGINES.keys() & sys.argv[1:2] else None
row = table("GB", "Gram, s", "fit, s", "ratio", "peak GB", *(f"{phase}, s" for phase in PHASES))
for size in map(int, sys.argv[1:] or [10**6]):
    random = np.random.default_rng(0)
    points = random.uniform(-1, 1, (SAMPLES, INPUTS))
    weights = random.uniform(-1, 1, (INPUTS, RANK)) / np.arange(1, INPUTS + 1)[:, None]
    modes = 1 / (3 + points @ weights) / np.arange(1, RANK + 1)
    snapshots = modes @ random.random((RANK, size))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "y.npy", points)
        path = folder / ("u.nc" if engine else "u.npy")
        if engine:
            dataset = xarray.Dataset({"u": (("run", "node"), snapshots)})
            dataset.to_netcdf(
                path, engine=engine, unlimited_dims=["run"] if engine == "scipy" else []
            )
            del dataset
        else:
            np.save(path, snapshots)
        gram, _ = timed(lambda: snapshots @ snapshots.T)
        snapshots = None
        words = ["fit", folder / "y.npy", path, "--uniform", "-1", "1", "--out", folder]
        seconds, said = timed(
            lambda: subprocess.check_output([sys.executable, "-c", COMMAND, *words], text=True)
        )
        phases = json.loads((folder / "summary.json").read_text())["seconds"]
    peak = int(said.split()[-1]) * 1024 / 1e9
    row(8e-9 * SAMPLES * size, gram, seconds, seconds / gram, peak, *(phases[p] for p in PHASES))
