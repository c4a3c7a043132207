"""Notice when the value of an input's constant is read, by any of Firedrake's means."""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import firedrake as fd

from ..sampling.failures import line_of_user


@contextmanager
def watching(constants: Mapping[str, fd.Constant], reads: dict[str, str]) -> Iterator[None]:
    """Enter the user's line, and the input's name, for each read within the body.

    Interpolation, assembly, `assign` and `float` all go through a constant's `dat`. A property of
    the class comes before that attribute, and leaves the constants themselves as they are.
    """
    names = {id(constant): name for name, constant in constants.items()}
    outer = vars(fd.Constant).get("dat")

    def read(constant: Any) -> Any:
        if id(constant) in names:
            frames = list(traceback.walk_stack(inspect.currentframe()))
            if not any(_is_harmless(frame.f_code) for frame, _ in frames):
                places = [(frame.f_code.co_filename, number) for frame, number in frames[::-1]]
                reads.setdefault(
                    line_of_user(places) or "at a line that is not known", names[id(constant)]
                )
        return outer.fget(constant) if outer else vars(constant)["dat"]

    def write(constant: Any, data: Any) -> None:
        vars(constant)["dat"] = data

    fd.Constant.dat = property(read, write)
    try:
        yield
    finally:
        if outer:
            fd.Constant.dat = outer
        else:
            del fd.Constant.dat


def _is_harmless(code: Any) -> bool:
    """Printing, our own assignment, and a Dirichlet condition, which reads anew at each solve."""
    is_condition = code.co_qualname.startswith("DirichletBC.")
    return is_condition or code.co_qualname in (
        "Constant.__repr__",
        "Constant.__str__",
        "Parameters.assign",
    )
