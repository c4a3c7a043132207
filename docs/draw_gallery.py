"""Draw the pictures of gallery.md: `./with-stack python docs/draw_gallery.py`.

The cantilever needs CalculiX.
"""

import runpy
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import hvrecovery as hv

DOCS = Path(__file__).resolve().parent


def example(name):
    return runpy.run_path(str(DOCS / "examples" / f"{name}.py"), run_name="__main__")


def save(name, figure):
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=75)


with TemporaryDirectory() as folder, chdir(folder):
    sink = hv.recover(example("heat_sink")["problem"], samples=60, design="weighted")
    sink.plot("sobol").savefig(DOCS / "images/heat-sink-sobol.png", dpi=100)
    save("nonlinear-diffusion", example("nonlinear_diffusion")["s"].plot("std"))
    save("thermoelasticity", example("thermoelasticity")["s"]["von Mises"].plot("std"))
    save("stokes", example("stokes")["s"]["velocity"].plot("std"))
    save("darcy", example("darcy")["s"].plot("std"))
    save("heat", example("heat")["s"].plot("std"))
    save("slab-in-fire", example("slab_in_fire")["s"].plot("std"))
    save("plate-with-hole", example("plate_with_hole")["confirmed"].plot("inputs"))
    save("aquifer", example("outside_simulator")["head"].plot("sobol"))
    cantilever = hv.read_study(DOCS / "examples/cantilever/study.toml")
    save("cantilever", hv.recover(cantilever, samples=60, jobs=2).plot("sobol"))
