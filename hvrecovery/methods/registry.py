"""The methods that `hvrecovery run --method` offers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..fitting.registry import BASIS
from ..surrogate.estimate import Estimate
from .collocate import collocate
from .galerkin import galerkin
from .monte_carlo import monte_carlo
from .multilevel import multilevel
from .recover import recover
from .reduce import reduce
from .run import run

FIT = (*BASIS, "solver", "weights", "eta", "align", "log")
SAMPLING = ("samples", "design")


@dataclass(frozen=True)
class Method:
    """`run(model, **keywords)` takes these `keywords`, beside those of `RunOptions`.

    A method with the keyword `design` solves at that design's points, so `solve_samples` can make
    its solves beforehand.
    """

    title: str
    run: Callable[..., Estimate]
    keywords: tuple[str, ...]
    finds_samples: bool = False  # whether, with no count given, it solves until it is accurate


METHODS = {
    "hv": Method("recovery", recover, (*SAMPLING, *FIT, "tolerance", "test_samples")),
    "pointwise": Method(
        "the same by node",
        partial(recover, solver="pointwise"),
        (*SAMPLING, *BASIS, "weights", "test_samples"),
    ),
    "rb": Method(
        "reduced model",
        reduce,
        (*SAMPLING, "tolerance", "derivatives", "draws", "test_samples"),
        finds_samples=True,
    ),
    "sg": Method(
        "Galerkin", galerkin, (*BASIS, "projection_order", "assemble", "spectrum", "test_samples")
    ),
    "sc": Method(
        "collocation",
        collocate,
        tuple("level rule anisotropy adaptive samples tolerance level_zero test_samples".split()),
    ),
    "mc": Method("Monte Carlo", monte_carlo, SAMPLING),
    "nisp": Method(
        "projection", partial(recover, solver="nisp"), (*SAMPLING, *BASIS, "test_samples")
    ),
}

#: What stands in for "hv" where neither a method nor an option of the fit is given.
PICKING = Method("whichever is best", run, (*SAMPLING, "tolerance", "test_samples"))

#: Those that `--meshes` offers, whose `run` takes a list of models.
MULTILEVEL = {
    "hv": Method("recovery", multilevel, METHODS["hv"].keywords, finds_samples=True),
    "mc": Method(
        "Monte Carlo",
        partial(multilevel, method="mc"),
        (*SAMPLING, "tolerance"),
        finds_samples=True,
    ),
}
