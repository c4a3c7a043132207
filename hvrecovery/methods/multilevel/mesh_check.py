"""The mesh's error beside any method on one mesh, from a few solves on coarser ones."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...approximation.mesh_error import MeshError
from ...cautions import worded
from ...checks import check_count
from ...errors import InputError
from ...sampling.interface import AnyModel
from ...surrogate.estimate import Estimate
from ...types import Array
from ..run_options import RunOptions
from .extrapolation import LEAST_PAIRS, mesh_error
from .levels import studying_levels
from .step_check import check_step

MOST_SOLVES = 1000


@dataclass(frozen=True, eq=False)
class MeshCheck:
    """Each output's mesh error, with its map as a whole field."""

    errors: dict[str, tuple[MeshError, Array]]
    levels: list[dict[str, Any]]
    cautions: list[str]
    seconds: float

    def add_to(self, result: Estimate) -> None:
        """Give a result on the same mesh these errors, and add to its record."""
        found = []
        for name, output in result.outputs.items():
            if name in self.errors:
                error, field = self.errors[name]
                output.accuracy.mesh = replace(error, nodal=output.space.share(field))
                found += [replace(each, output=name) for each in error.cautions()]
        result.info["mesh_check"] = self.levels
        result.info["seconds"]["mesh check"] = self.seconds
        several = len(result.outputs) > 1
        result.info["warnings"] += [*self.cautions, *worded(found, named=several)]


def check_mesh(
    problem: partial[AnyModel],
    solves: int,
    design: str | None,
    options: RunOptions,
    *,
    for_tails: bool,
) -> MeshCheck:
    """Solve the design's first points on the problem's `mesh`, and on a half and a quarter of it.

    A transient problem is also solved with shorter steps.

    The finest solves go to the run's own store, where the method then finds them.
    """
    check_count("the solves of --check-mesh", solves, LEAST_PAIRS, MOST_SOLVES)
    mesh = problem.keywords.get("mesh")
    if not isinstance(mesh, int) or mesh < 4:
        raise InputError(
            "--check-mesh solves on coarser meshes too, so it needs a `problem` with a keyword "
            "`mesh`, and a --mesh of 4 or more."
        )
    coarser = [size for size in (mesh // 4, mesh // 2) if size >= 2]
    models = [*(partial(problem, mesh=size) for size in coarser), problem]
    names = [*(f"mesh-{size}" for size in coarser), ""]
    design = "random" if design == "latin" else design
    options = replace(options, test_samples=0)
    with studying_levels(models, names, options, design, for_tails=for_tails) as levels:
        levels.prepare(solves, [*coarser, mesh])
        levels.run_pilot(solves, 2 * solves)
        errors = {}
        with levels.finest.phase("recovery"):
            for name, hierarchy in levels.hierarchies().items():
                if error := mesh_error(hierarchy, levels.resolutions):
                    field = hierarchy.space.present(error.nodal, local=False)
                    errors[name] = error, np.nan_to_num(field)
        described = levels.describe()
        described[-1]["name"] = f"mesh {mesh}"
        seconds = levels.finest.comm.bcast(sum(levels.finest.clock.seconds.values()))
        cautions = levels.cautions()
    if levels.finest.sampler.model.shorten_steps(1):
        left = options.time_limit and max(options.time_limit - seconds, 1e-3)
        steps, more, spent = check_step(problem, levels.all[-1], replace(options, time_limit=left))
        errors = {k: (replace(v, step=steps.get(k)), field) for k, (v, field) in errors.items()}
        cautions, seconds = cautions + more, seconds + spent
    elif levels.finest.sampler.model.is_transient:
        cautions.append("The time step's error was not checked, since the problem has no step=.")
    return MeshCheck(errors, described, cautions, seconds)
