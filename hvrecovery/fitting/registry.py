"""The fitters, by the name that `solver=` takes, and the kinds of response that they give.

A *fitter* gets a `Task`, which has points and coordinates, and returns a `Fit`, which has a
response and the errors of held-out samples. It need not know about meshes, norms, weights or
transforms: the task has seen to those, and `law_error` makes the error estimate from the fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ..approximation.composite import ChangedResponse, ExtremeResponse, LimitedResponse, SumResponse
from ..approximation.response import Response
from ..checks import check_choice, check_positive
from ..errors import InputError
from ..inputs.inputs import Inputs
from ..parallel.comm import Comm
from ..parallel.memory import require_memory
from .adaptive.best_fit import best_fit
from .adaptive.reweighting import adaptive_memory
from .alignment.response import AlignedResponse
from .contest import Contest
from .kernels.response import KernelResponse
from .on_a_basis import (
    PROJECTED_PER_SAMPLE,
    TERMS_PER_SAMPLE,
    fit_bpdn,
    fit_bregman,
    fit_projection,
    fit_square_root,
)
from .pointwise import fit_pointwise
from .settings import FitSettings, check_samples
from .task import Fit, Task

BASIS = ("order", "index_set", "anisotropy")


@dataclass(frozen=True)
class Fitter:
    """A way to fit, with the `settings` that it can use. One that takes no basis finds its terms.

    `method` is what reports call a run with it, and `run --solver` offers those of "hv".
    """

    fit: Callable[[Task, FitSettings], Fit]
    settings: tuple[str, ...] = ()
    method: str = "hv"
    terms_per_sample: float = TERMS_PER_SAMPLE  # of its basis, if the user gives no order
    uses_derivatives: bool = False

    @property
    def finds_terms(self) -> bool:
        return "order" not in self.settings

    @property
    def is_contest(self) -> bool:
        return self.fit is _by_contest


def _by_contest(task: Task, settings: FitSettings) -> Fit:
    return Contest(task, settings).winner()[1]


FITTERS = {
    **dict.fromkeys(
        ("auto", "polynomial", "kernel"), Fitter(_by_contest, ("align",), uses_derivatives=True)
    ),
    "bpdn": Fitter(fit_bpdn, (*BASIS, "weights", "eta"), uses_derivatives=True),
    "adaptive": Fitter(lambda task, _: best_fit(task, convex=False), uses_derivatives=True),
    "sr-lasso": Fitter(fit_square_root, (*BASIS, "weights")),
    "pointwise": Fitter(fit_pointwise, (*BASIS, "weights"), method="pointwise"),
    "bregman": Fitter(fit_bregman, (*BASIS, "eta")),
    "nisp": Fitter(fit_projection, BASIS, method="nisp", terms_per_sample=PROJECTED_PER_SAMPLE),
}

#: What a file may hold beside polynomials and reduced systems, by its `kind`.
RESPONSES: dict[str, type[Response]] = {
    each.kind: each
    for each in (
        KernelResponse,
        AlignedResponse,
        SumResponse,
        ChangedResponse,
        LimitedResponse,
        ExtremeResponse,
    )
}


def fitter_for(settings: FitSettings, *, derivatives: bool = False) -> Fitter:
    """The fitter that the settings name, if it can use them. Given a basis, `auto` is `bpdn`."""
    check_choice("the solver", settings.solver, FITTERS)
    given = settings.given().keys() - {"solver"} - ({"align"} if not settings.align else set())
    has_basis = settings.solver in ("auto", "polynomial") and given - {"align"}
    solver = "bpdn" if has_basis else settings.solver
    fitter = FITTERS[solver]
    if useless := sorted(given - set(fitter.settings)):
        users = [k for k, each in FITTERS.items() if k == "auto" or useless[0] in each.settings]
        raise InputError(
            f"the solver {solver} cannot use {useless[0]}; drop it, or use {' or '.join(users)}."
        )
    if derivatives and not fitter.uses_derivatives:
        users = [name for name, each in FITTERS.items() if each.uses_derivatives]
        raise InputError(
            f"the solver {settings.solver} cannot use derivatives; drop them, or use "
            f"{' or '.join(users)}."
        )
    if settings.eta is not None:
        check_positive("eta", settings.eta, or_zero=settings.solver != "bregman")
    return fitter


def check_fit(settings: FitSettings, inputs: Inputs, samples: int, comm: Comm) -> None:
    """Refuse now what a fit to that many samples would refuse."""
    check_samples(samples)
    fitter = fitter_for(settings)
    if fitter.finds_terms:
        what = f"an adaptive fit to {samples:,} samples"
        require_memory(adaptive_memory(samples, len(inputs)), comm, what, "Use fewer.")
    else:
        settings.weights_for(settings.basis(inputs, samples, comm, fitter.terms_per_sample))
