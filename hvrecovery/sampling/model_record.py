"""A model's identity, and whether a store holds its solves."""

import os
from pathlib import Path

from ..errors import InputError
from ..inputs.inputs import Inputs, stored_inputs
from ..parallel.collective_errors import on_root
from ..parallel.layout import RankGrid
from ..store.differences import (
    ModelDifference,
    conflicting_outputs,
    differ_in_laws,
    differences,
    rewritten_otherwise,
    with_noise_margin,
)
from ..store.digests import as_json, digests
from ..store.identity import Identity, Kind, kind_of
from ..store.joining import joined
from ..store.origin import parts_of
from ..wording import listed
from .interface import AnyModel, Solver

UNCHECKED = "no stored sample was run again to check them"


class ModelRecord:
    """All ranks call each method together.

    With `reuse`, a store under other laws fits too, and stays that of its own laws.
    """

    def __init__(
        self, model: AnyModel, solver: Solver, grid: RankGrid, seed: int, *, reuse: bool = False
    ) -> None:
        self._solver = solver
        self._comm = grid.comm
        self._reuse = reuse
        described = as_json(model.inputs.describe())
        self._general: Identity = {
            "seed": seed,
            "doubts": [],
            "inputs": {k: v for k, v in described.items() if k not in ("groups", "declared")},
            "data_files": on_root(grid.comm, lambda: digests(model.data_files)),
            "space_ranks": grid.space.size,
            "array": os.environ.get("SLURM_ARRAY_JOB_ID"),
        }

    def other_inputs(self, old: Identity | None) -> Inputs | None:
        """The inputs of a store, if they differ from the model's in their laws alone."""
        if old and differ_in_laws(old["inputs"], self._general["inputs"]):
            return stored_inputs(old["inputs"])
        return None

    def identity(
        self, folder: Path = Path(), old: Identity | None = None, *, anew: bool = False
    ) -> Identity:
        """The record for a store in that folder, which has the `old` one."""
        found = self._general | {"folder": str(folder.resolve())}
        if old and self._reuse and self.other_inputs(old):
            found["inputs"] = old["inputs"]
        found |= self._solver.state.identity(old, anew=anew)
        return self._comm.bcast(as_json(found | self._solver.sources.record()))

    def fits(self, folder: Path, old: Identity) -> bool:
        """Whether a store is plainly this model's, whatever a program's outputs are."""
        new = self.identity(folder, old)
        if kind_of(new) is Kind.PROGRAM:
            new["outputs"] = {}
        return not self._differences(old, new)

    def _differences(self, old: Identity, new: Identity) -> list[ModelDifference]:
        return on_root(self._comm, lambda: differences(old, new))

    def joined(self, folder: Path, old: Identity, *, trust: bool) -> Identity:
        """The record of a store that holds solves, unless they are another model's."""
        new = self.identity(folder, old)
        if conflicting_outputs(old, new) or rewritten_otherwise(old, new):  # perhaps by noise
            repeats = [self.identity(folder, old, anew=True) for _ in range(2)]
            new = with_noise_margin(new, repeats)
        unlike = self._differences(old, new)
        is_final = any(each.final for each in unlike)
        if unlike and (is_final or not trust):
            hint = ""
            if self.other_inputs(old) and not self._reuse:
                hint = " --reuse takes those that suit the new laws."
            raise refusal(folder, listed(unlike, 5, "; "), hint, may_trust=not is_final)
        vouched = list(map(str, unlike))
        if trust and kind_of(new) is Kind.PROGRAM:
            vouched = vouched or [UNCHECKED]
        both = on_root(self._comm, lambda: joined(old, new, vouched))
        if unlike:  # so that results from before and after are of one model
            both["first_parts"] = old.get("first_parts") or parts_of(old)
        merged = "the merged parts differ in {!r} by more than its noise"
        conflicts = [] if unlike else conflicting_outputs(old, new)
        return both | {
            "doubts": list(dict.fromkeys([*both["doubts"], *map(merged.format, conflicts)]))
        }


def refusal(folder: Path, why: str, hint: str = "", *, may_trust: bool = True) -> InputError:
    if may_trust:
        hint += " If the change has no effect on the results, --trust-store vouches for that."
    return InputError(
        f"the solves in {folder} are of another problem: {why}. Choose another folder, or pass "
        f"--fresh to set them aside.{hint}"
    )


def cautions_of(identity: Identity) -> list[str]:
    """What every result from a store must say of it."""
    again = "--fresh would make them again."
    cautions = [
        f"Between the stored solves, {each}. All were used; {again}" for each in identity["doubts"]
    ]
    if trusted := listed(identity.get("trusted", ()), 5, "; "):
        cautions.append(f"Stored solves were taken on trust, by --trust-store: {trusted}. {again}")
    return cautions
