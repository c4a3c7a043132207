"""The norms in which fields are measured."""

from typing import Any

import firedrake as fd
import ufl

from ...checks import check_choice
from ...errors import InputError

NORMS = {
    "L2": lambda u, v: fd.inner(u, v) * fd.dx,
    "H1": lambda u, v: (fd.inner(u, v) + fd.inner(fd.grad(u), fd.grad(v))) * fd.dx,
    "H10": lambda u, v: fd.inner(fd.grad(u), fd.grad(v)) * fd.dx,
}


def check_norm(norm: Any) -> None:
    if isinstance(norm, str):
        check_choice("the norm", norm, NORMS)
    elif isinstance(norm, ufl.Form) and len(norm.arguments()) != 2:
        raise InputError("a norm given as a form must have a TrialFunction and a TestFunction.")
    elif norm is not None and not callable(norm):
        raise InputError(f"the norm must be {', '.join(NORMS)} or a bilinear form, not {norm!r}.")


def norm_form(norm: Any, space: Any) -> tuple[str, ufl.Form]:
    """The name of a norm, and its bilinear form on a function space."""
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    if norm is None:
        norm = "H1" if space.ufl_element() in ufl.H1 else "L2"
    if isinstance(norm, str):
        return norm, NORMS[norm](u, v)
    if isinstance(norm, ufl.Form):
        return "given", ufl.replace(norm, dict(zip(norm.arguments(), (v, u), strict=True)))
    return "given", norm(u, v)
