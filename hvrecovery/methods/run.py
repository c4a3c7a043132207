"""The entry point that picks its own method."""

from typing import Unpack

from ..keywords import checks_keywords
from ..sampling.interface import ModelLike
from ..surrogate.surrogate import Surrogate
from .method_choice import MethodChoice
from .recover import rounds_of
from .run_options import RunKeywords, RunOptions
from .study import studying


@checks_keywords
def run(
    model: ModelLike,
    *,
    samples: int | None = None,
    tolerance: float | None = None,
    design: str | None = None,
    **options: Unpack[RunKeywords],
) -> Surrogate:
    """Solve a model at some points, and make the best surrogate that it allows.

    From the first solves, it picks the fit of `recover`, that fit with derivatives, or the reduced
    model of `reduce`. `info["choice"]` says which, and why. All ranks call this together.

    Parameters
    ----------
    model : callable or Model
        As for `recover`.
    samples : int, optional
        The number of solves: 200 by default. With a `tolerance` it is their budget, 2000 by
        default.
    tolerance : float, optional
        Reach this `error_vs_std` in every output, by the method that takes the least work.
    design : str, optional
        As for `recover`.
    **options
        The keywords of `RunOptions`, such as `seed` and `store`.

    Returns
    -------
    Surrogate
        Of the first output; index it by name for the others. Each evaluates without the mesh.

    Raises
    ------
    InputError
        If an argument or the model cannot be used, or the store is another problem's.
    SolveError
        If over a fifth of the solves fail.
    Stopped
        At the time limit or on a signal, once the solves are saved.

    Examples
    --------
    >>> import hvrecovery as hv
    >>> model = hv.Model(lambda y: y[0] + 2 * y[1], [hv.Normal(0, 1)] * 2)
    >>> hv.run(model, samples=20).info["choice"]
    'the default fit, since a Model has no forms to reduce'
    """
    rounds = rounds_of(samples, tolerance, design)
    with studying(model, RunOptions(**options), design, for_tails=True) as study:
        return MethodChoice(study, rounds).run()
