"""The MODEL argument: the name of a built-in problem, or a Python file."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..sampling.failures import is_the_machines, users_line
from ..sampling.sampler import require_firedrake

BUILT_IN = {"affine": 644, "log-kl": 749, "polynomial": 200, "inclusions": 500}  # and their samples


@contextmanager
def blamed_on(model: str) -> Iterator[None]:
    """Show an error that passed through the model's file with the user's own line."""
    try:
        yield
    except Exception as error:
        files = {frame.filename for frame in traceback.extract_tb(error.__traceback__)}
        if is_the_machines(error):
            raise
        if model not in files | {getattr(error, "filename", None)} or not users_line(error):
            raise
        if isinstance(error, ModuleNotFoundError) and error.name == "firedrake":
            require_firedrake()
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{kind}{error}\n  {users_line(error)}") from None


def load_model(model: str, options: dict[str, Any]) -> partial[Any]:
    """The function `problem(comm)`, given those `options` that it has as keywords."""
    if model in BUILT_IN:
        require_firedrake()
        problem = getattr(import_module("hvrecovery.pde.builtin"), model.replace("-", "_"))
    elif Path(model).is_file():
        sys.path.insert(0, str(Path(model).resolve().parent))
        problem = runpy.run_path(model, run_name="hvrecovery_model").get("problem")
        if not callable(problem):
            raise InputError(f"{model} must define a function problem(comm).")
    else:
        raise InputError(f"the model {model!r} is neither a file nor one of {', '.join(BUILT_IN)}.")
    keywords = list(inspect.signature(problem).parameters.values())[1:]
    defaults = {p.name: p.default for p in keywords if isinstance(p.default, int | float)}
    for name in sorted(options.keys() - {keyword.name for keyword in keywords}):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {model}; drop it.")
    return partial(problem, **defaults | options)
