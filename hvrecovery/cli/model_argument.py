"""The MODEL argument: the name of a built-in problem, a Python file, or a study's TOML file."""

import inspect
import runpy
import sys
import traceback
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..inputs.designs import design_points, usual_design
from ..parallel.collective_errors import on_root
from ..parallel.comm import SERIAL, Comm, world
from ..sampling.failures import is_environment_error, users_line
from ..sampling.interface import AnyModel, ModelLike
from ..sampling.sampler import Sampler
from ..wording import listed
from .shell import print_warnings, show

BUILT_IN = {"affine": 644, "log-kl": 749, "polynomial": 200, "inclusions": 500}  # and their samples
MODELS = f"a Python file that defines problem(comm), a study's TOML file, or {', '.join(BUILT_IN)}"


@contextmanager
def showing_users_line(model: str) -> Iterator[None]:
    """Show an error that passed through the model's file with the user's own line."""
    try:
        yield
    except Exception as error:
        files = {frame.filename for frame in traceback.extract_tb(error.__traceback__)}
        if is_environment_error(error):
            raise
        if model not in files | {getattr(error, "filename", None)} or not users_line(error):
            raise
        if isinstance(error, ModuleNotFoundError) and error.name == "firedrake":
            require_firedrake()
        text = str(error)
        if not isinstance(error, InputError):
            text = f"{type(error).__name__}: {text}" if text else type(error).__name__
        raise InputError(f"{text}\n  {users_line(error)}") from None


def require_firedrake() -> None:
    if find_spec("firedrake") is None:
        raise InputError(
            "solving a PDE needs Firedrake. Run the command in the stack, as in "
            "`hvrecovery with-stack mpirun -n 2 hvrecovery run`."
        )


def from_python(path: str) -> Callable[..., AnyModel]:
    """The function `problem` that a Python file defines."""
    if zipfile.is_zipfile(path):  # as an .npz file is; Python would look for a program in it
        raise InputError(f"{path} holds data, and no model. Give a Python file or a study file.")
    sys.path.insert(0, str(Path(path).resolve().parent))
    problem = runpy.run_path(path, run_name="hvrecovery_model").get("problem")
    if not callable(problem):
        raise InputError(f"{path} must define a function problem(comm).")
    return problem


def from_study(path: str) -> Callable[..., AnyModel]:
    """The same for a study's TOML file."""
    from ..models.study_file import read_study

    model = read_study(path)

    def problem(comm: Comm) -> AnyModel:
        return model

    return problem


#: By a file's suffix: what makes `problem(comm)` from it. Any other file is taken for Python.
MODEL_FILES: dict[str, Callable[[str], Callable[..., AnyModel]]] = {
    ".py": from_python,
    ".toml": from_study,
}


def load_model(model: str, options: dict[str, Any]) -> partial[AnyModel]:
    """The function `problem(comm)`, given those `options` that it has as keywords."""
    if model in BUILT_IN:
        require_firedrake()
        problem = getattr(import_module("hvrecovery.pde.builtin"), model.replace("-", "_"))
    elif Path(model).is_file():
        problem = MODEL_FILES.get(Path(model).suffix.lower(), from_python)(model)
    elif stored := sorted(Path(model).glob("*.h5")):
        raise InputError(
            f"{model} is a folder. Give a model's file, or a result such as {stored[0]}."
        )
    else:
        raise InputError(f"the model {model!r} is neither a file nor one of {', '.join(BUILT_IN)}.")
    keywords = list(inspect.signature(problem).parameters.values())[1:]
    defaults = {p.name: p.default for p in keywords if isinstance(p.default, int | float)}
    if unknown := sorted(options.keys() - {keyword.name for keyword in keywords}):
        if unknown[0] == "mesh":
            raise InputError(
                f"{model} takes no keyword mesh, which --mesh and --meshes need. For other levels, "
                "such as a coarse and a fine deck, give the models to hv.multilevel."
            )
        raise InputError(f"--{unknown[0].replace('_', '-')} does not apply to {model}; drop it.")
    return partial(problem, **defaults | options)


def as_subject(problem: partial[AnyModel], model: str) -> ModelLike:
    """What a method is given. A study file builds no mesh, so MPI is not started for it."""
    return problem(SERIAL) if Path(model).suffix.lower() == ".toml" else problem


def show_dry_run(
    problem: ModelLike, options: dict[str, Any], out: Path, *, for_tails: bool
) -> None:
    """Write the folder of the first sample, and say what would be run and read."""
    comm = world()
    with closing(Sampler(problem, comm)) as sampler:
        model = sampler.model
    chosen: dict[str, Any] = {"design": usual_design(model.inputs, for_tails=for_tails)}
    chosen |= {name: options[name] for name in ("design", "seed") if name in options}
    point = design_points(model.inputs, 1, total=options.get("samples", 200), **chosen)[0]
    show(on_root(comm, lambda: model.dry_run(point, out / "dry-run")))
    if unused := model.unused():
        print_warnings([f"The model never uses {listed(unused, 10)}."])
