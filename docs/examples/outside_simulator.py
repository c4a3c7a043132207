"""A study of a simulator that knows only files, from Python.

`python outside_simulator.py` keeps its runs in `aquifer-runs`, so a second call makes none. The
simulator and its template are in the folder `aquifer` beside this file.
"""

import sys
from pathlib import Path

import numpy as np

import hvrecovery as hv

inputs = {
    "west": hv.LogNormal(mean=20, std=4),  # transmissivities, m²/day
    "east": hv.LogNormal(mean=50, std=10),
    "recharge": hv.Uniform(0.2, 0.6),  # mm/day
    "pumping": hv.Truncated(hv.Normal(120, 20), lower=0),  # m³/day
}
model = hv.Simulator(
    [sys.executable, "groundwater.py", "deck.json"],
    inputs,
    {"head": {"file": "out.vtu:head", "missing": 1e30}},
    templates={"deck.json": "deck.tpl"},
    copy=["groundwater.py"],
    base=Path(__file__).with_name("aquifer"),
)

head = hv.recover(model, samples=30, jobs=2, store="aquifer-runs")
head.save("aquifer.h5")

print(f"The error is {head.error_vs_std:.1%} of the standard deviation.")
print(f"The head is least certain by {np.nanmax(head.std()):.2f} m.")
for name, share in zip(head.inputs.names, head.sobol().total, strict=True):
    print(f"{name:>10} causes {share:.0%} of its variance")
