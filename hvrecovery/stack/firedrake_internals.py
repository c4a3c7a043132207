"""Every private name of Firedrake, UFL and PyOP2 that hvrecovery relies on.

Upstream may rename these in any release. A default in the place of a missing one could silently
change a result, so each is an error here. Nothing is imported: only what is loaded is looked at.
"""

from __future__ import annotations

import re
import sys
import warnings
from functools import lru_cache
from importlib import metadata
from typing import Any

from ..errors import InputError
from .recipe import FIREDRAKE

TESTED = FIREDRAKE.partition("==")[2].rpartition(".")[0]  # the year and month of the release


def _required(owner: Any, name: str) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError:
        label = getattr(owner, "__name__", type(owner).__name__)
        raise _unsupported(f"its {label} has no {name}") from None


def _unsupported(reason: str) -> InputError:
    return InputError(
        f"Firedrake {_release()} cannot be used: {reason}. hvrecovery is tested with Firedrake "
        f"{TESTED}, which `hvrecovery with-stack` builds if no other is on the path."
    )


@lru_cache(maxsize=None)
def _release() -> str:
    try:
        return metadata.version("firedrake")
    except metadata.PackageNotFoundError:
        return "of an unknown release"


def check_release() -> str:
    """Refuse a loaded Firedrake that lacks what is needed. Return a warning if it is untested."""
    firedrake = sys.modules.get("firedrake")
    if firedrake is None:
        return ""
    if callable(getattr(firedrake.MeshGeometry, "geometric_dimension", None)):
        raise _unsupported("a mesh's geometric_dimension is a method, as it was up to 2025.10")
    _required(firedrake, "get_interpolator")
    if re.match(rf"{re.escape(TESTED)}(\.|$)", _release()):
        return ""
    return (
        f"This is Firedrake {_release()}, and hvrecovery is tested with {TESTED} only. "
        "`hvrecovery doctor` checks the basics."
    )


def boundary_value(condition: Any) -> Any:
    """A DirichletBC's value as the user gave it, before any interpolation."""
    return _required(condition, "_original_arg")


def boundary_components(condition: Any) -> Any:
    """Return which part of a mixed or vector space a boundary condition holds."""
    return _required(condition, "_indices")


def boundary_residual(condition: Any) -> Any:
    """The part of an EquationBC that has its residual form."""
    return _required(condition, "_F")


def attach_null_space(null_space: Any, matrix: Any) -> None:
    _required(null_space, "_apply")(matrix)


def solver_context(solver: Any) -> Any:
    """What a variational solver's callbacks and preconditioners need while it solves."""
    return _required(solver, "_ctx")


def solver_problem(solver: Any) -> Any:
    """The variational problem that a solver was made for."""
    return _required(solver, "_problem")


def hold_jacobian(solver: Any, is_held: bool) -> None:
    """Have a variational solver keep the matrix that it has, and so its factors, or stop that."""
    _required(problem := solver_problem(solver), "_constant_jacobian")
    problem._constant_jacobian = is_held


def form_cache(form: Any) -> dict[str, Any]:
    """The dict on a UFL form in which its users keep results."""
    return _required(form, "_cache")


def with_operands(node: Any, operands: Any) -> Any:
    """Return a UFL operator of the same kind, on other operands."""
    return _required(node, "_ufl_expr_reconstruct_")(*operands)


def whole_data(dat: Any) -> Any:
    """The data that a view of one component belongs to, or the data themselves."""
    is_view = isinstance(dat, _required(sys.modules["pyop2.op2"], "DatView"))
    return _required(dat, "_parent") if is_view else dat


def used_options(manager: Any) -> set[str]:
    """The options of one of petsctools' managers that PETSc has looked at, without their prefix."""
    return set(_required(manager, "_used_options"))


def gnu_compiler() -> Any:
    """PyOP2's class for GCC, with its property `bugfix_cflags`; None if PyOP2 is not loaded."""
    if "pyop2.compilation" not in sys.modules:
        return None
    compiler = _required(sys.modules["pyop2.compilation"], "LinuxGnuCompiler")
    _required(compiler, "bugfix_cflags")
    return compiler


def compiler_version(compiler: Any) -> Any:
    """None if PyOP2 could not find it out."""
    return _required(compiler, "_version")


def kernel_caching() -> Any:
    """PyOP2's module of caches; None if it is not loaded. Only speed depends on its names."""
    caching = sys.modules.get("pyop2.caching")
    for name in ("get_cache_entry", "as_hexdigest", "CACHE_MISS"):
        if caching is not None and not hasattr(caching, name):
            message = f"PyOP2's caching has no {name}, so every member compiles for itself."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return None
    return caching
