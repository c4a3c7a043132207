"""Let pickles of earlier releases find the classes whose modules have moved since.

A pickle names each class by its module. Like `stack`, this must run on Python 3.8.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "hvrecovery.files.geometry": "hvrecovery.hilbert.geometry",
    "hvrecovery.methods.ranges": "hvrecovery.methods.solve_samples",
    "hvrecovery.pde.outputs": "hvrecovery.sampling.outputs",
    "hvrecovery.pde.procedure": "hvrecovery.models.function",
    "hvrecovery.polynomials.copula": "hvrecovery.inputs.copula",
    "hvrecovery.polynomials.distributions": "hvrecovery.inputs.distributions",
    "hvrecovery.polynomials.families": "hvrecovery.inputs.families",
    "hvrecovery.polynomials.inputs": "hvrecovery.inputs.inputs",
    "hvrecovery.polynomials.other_laws": "hvrecovery.inputs.quantile_laws",
    "hvrecovery.surrogate.space": "hvrecovery.hilbert.space",
    # A pickled search may name a function, too.
    "hvrecovery.methods.arrays": "hvrecovery.methods.fit",
    "hvrecovery.methods.bpdn": "hvrecovery.sparse.api",
    "hvrecovery.methods.collocation": "hvrecovery.methods.collocate",
    "hvrecovery.methods.recovery": "hvrecovery.methods.recover",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`, which gives each old name its new module."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's default will do, since `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
