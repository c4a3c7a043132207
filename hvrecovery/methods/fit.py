"""A surrogate from snapshots that some other code has made, in arrays or files."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_choice, check_count, check_positive
from ..data.reading import Reading
from ..data.screening import OnGaps
from ..data.study import StudyReader
from ..errors import InputError
from ..files.atomic import PathLike
from ..files.contents import is_path
from ..files.inputs_file import read_inputs
from ..files.tables.cells import number
from ..files.times import checked_time
from ..fitting.registry import check_fit, fitter_for
from ..fitting.settings import FitSettings
from ..hilbert.compression import TOLERANCE
from ..inputs.designs import DESIGNS
from ..inputs.inputs import Inputs, InputsLike
from ..keywords import checks_keywords
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import SERIAL, Comm
from ..parallel.progress import Stopwatch
from ..polynomials.index_sets import IndexSet
from ..polynomials.weights import Weights
from ..surrogate.conclusion import attach_record
from ..surrogate.surrogate import Surrogate
from .fit_runs import RunsFit


@checks_keywords
def fit(
    points: Any,
    snapshots: Any,
    *,
    inputs: "InputsLike | PathLike",
    derivatives: Any = None,
    coarser: Sequence[Sequence[Any]] = (),
    design: str = "random",
    solver: str = "auto",
    order: int | None = None,
    index_set: str | IndexSet | None = None,
    anisotropy: ArrayLike | None = None,
    weights: Weights | None = None,
    eta: float | None = None,
    gram: Any = None,
    mesh: PathLike | None = None,
    columns: Sequence[str] = (),
    outputs: Sequence[str] = (),
    id: str | Sequence[str] = (),
    axes: str | Sequence[str] | Mapping[str, Any] | None = None,
    time: float | str | None = None,
    interpolate: bool = False,
    transpose: bool = False,
    missing: float | str | Sequence[float | str] = (),
    mask: Any = None,
    drop_failed: bool = False,
    mask_partial: bool = False,
    fit_partial: bool = False,
    check: bool = True,
    log: bool | Sequence[str] | None = None,
    align: bool | str | None = None,
    test: tuple[Any, Any] | None = None,
    compression: float = TOLERANCE,
    seed: int = 0,
    comm: Comm | None = None,
) -> Surrogate:
    """Recover a surrogate from the results that a model gave at some points.

    For m snapshots of n values and rank r, reading takes O(m n r) operations and O(n r) memory. The
    fit itself does not depend on n.

    Parameters
    ----------
    points : array_like, frame, dict, dataset or path
        (m, d) draws from the inputs, or a grid or a sweep. Named columns are matched by name.
    snapshots
        The m results: numbers, or arrays of any shape. A dict gives named outputs. Any array may be
        a file, or a pattern such as "runs/{id}.vtu". Frames and xarray's objects are matched with
        labelled points by their index.
    inputs
        A list of distributions, a dict of them by name, `Inputs`, or a TOML file.
    derivatives : optional
        `derivatives[i, j]` is the derivative of snapshot i in input j, in their own units, or NaN
        if it is not known. It may be a file or a pattern; for several outputs, a dict by name.
    coarser : sequence, optional
        Runs of cheaper levels, from coarse to fine, as for `multilevel`. Each is (points,
        snapshots), or (points, snapshots, mesh). A level is paired with the next by its points.
    design : str
        The design that drew the points. Only "weighted" must be said.
    solver : str
        "auto" keeps the best of its polynomials and a kernel. "polynomial" and "kernel" are those
        alone, and "adaptive" is a faster part of the first. "bpdn", "sr-lasso", "bregman",
        "pointwise" (each value by itself) and "nisp" (Monte Carlo projection) fit given terms. With
        any of the next five settings, "auto" is "bpdn".
    order : int, optional
        The terms' highest order; by default it suits the number of samples.
    index_set : str or IndexSet, optional
        "total-degree" by default, "hyperbolic-cross", "smolyak", "tensor", or the terms themselves.
    anisotropy : array_like, optional
        What a degree costs in each input.
    weights : optional
        Of the terms in the penalty: "peak" for ‖Ψ_ν‖∞, "none", "power-1" and the like for ∏(νⱼ +
        1)¹, an array, or a function of the `IndexSet`.
    eta : float, optional
        The root-mean-square residual that a sample may keep. By default, cross-validation chooses.
    gram : array or path, optional
        The matrix of the norm on flattened snapshots, or its diagonal. By default it is the mass
        matrix of the mesh, or else the identity.
    mesh : path, optional
        The mesh that the values lie on, if the runs' files have none.
    columns, outputs : sequence of str
        The columns of the points, and the parts of the results, to take from files or frames.
    id : str or sequence of str
        The name of the column that tells the runs apart, or its name in each file, if unclear.
    axes : sequence of str or dict, optional
        The columns or variables that say when or where the values lie, if they are not recognised;
        () for none. A dict gives an array's axes by their values, as in {"time": times}.
    time : float or str, optional
        Take only the step at this time, or the "first" or "last". By default, all are taken.
    interpolate : bool
        Put runs whose axes differ on the finest one's, within the range that all of them cover.
    transpose : bool
        The snapshots' last axis counts the samples.
    missing : float, str or sequence
        Markers of missing values beside NaN and infinities, such as -999 or "failed". Cells that
        are always missing come back as NaN. Other gaps are refused, unless one of the next four
        options covers them.
    mask : array or path, optional
        True for each cell to leave out.
    drop_failed : bool
        Drop the runs that have gaps. If those depend on the inputs, they widen all errors.
    mask_partial : bool
        Leave out the cells that some runs lack.
    fit_partial : bool
        Fit each value where it exists. Its statistics are then of the runs that have it, and
        `drop_failed` drops only the runs that have nothing.
    check : bool
        Refuse points that do not follow the inputs, values that look like markers, and derivatives
        that disagree with the values.
    log : bool or sequence of str, optional
        Fit all outputs, none, or at least those named, in their logarithm. By default "auto",
        "polynomial" and "kernel" do so where it is better.
    align : bool or str, optional
        Whether to shift or stretch curves onto each other before they are fitted, or the name of
        the axis to do it along. By default "auto" does so where it is better.
    test : pair, optional
        Further points and snapshots, which measure the `test_error`.
    compression : float
        The share of the fluctuation that may be cut to save memory.
    seed : int
        Fixes the folds.
    comm : communicator, optional
        All its ranks give the same arguments, and share the work. By default, the calling process
        works alone.

    Returns
    -------
    Surrogate
        Of the first output; index it by name for the others.

    Raises
    ------
    InputError
        If a file, a value or an option cannot be used. The message names the place.

    Examples
    --------
    >>> import numpy as np
    >>> import hvrecovery as hv
    >>> points = np.random.default_rng(0).random((20, 2))
    >>> s = hv.fit(points, points**2, inputs=[hv.Uniform(0, 1)] * 2)
    >>> s.mean().round(3)
    array([0.333, 0.333])
    """
    chosen = FitSettings(solver, order, index_set, anisotropy, weights, eta, align)
    fitter = fitter_for(chosen, derivatives=derivatives is not None)
    comm = comm or SERIAL
    clock = Stopwatch()
    check_count("seed", seed, 0)
    check_choice("the design", design, DESIGNS)
    check_positive("compression", compression, or_zero=True)
    if compression >= 1:
        raise InputError(f"compression is a share, such as 1e-4; {compression:g} would cut all.")
    _check_coarser(coarser, derivatives)
    if fit_partial and (mask_partial or coarser or derivatives is not None):
        raise InputError("fit_partial goes with none of mask_partial, coarser and derivatives.")
    partial = OnGaps.FITTED if fit_partial else OnGaps.MASKED if mask_partial else OnGaps.REFUSED
    markers, words = _markers(missing)
    axis_values = axes if isinstance(axes, Mapping) else {}
    reading = Reading(
        columns=_words(columns),
        outputs=_words(outputs),
        ids=_words(id),
        axes=None if axes is None else _words(axes),
        axis_values={name: values for name, values in axis_values.items() if values is not None},
        time=checked_time(time),
        interpolate=interpolate,
        transpose=transpose,
        markers=markers,
        words=words,
        check=check,
    )
    with ExitStack() as stack:
        with clock.phase("setup"):
            with errors_on_all_ranks(comm):
                laws = read_inputs(inputs) if is_path(inputs) else Inputs.of(inputs)  # type: ignore[arg-type]
            reader = StudyReader(
                laws, design, reading, stack, comm, drop_failed=drop_failed, partial=partial
            )
            opened = reader.open(points, snapshots)
            held_out = test and reader.open(*test, like=opened)
            slopes = reader.slopes(opened, derivatives)
            check_fit(chosen, laws, len(opened.points.values), comm)
            runs = reader.read(opened, log=log, mesh=mesh, mask=mask, gram=gram)
            truth = reader.read_test(held_out, runs) if held_out else None
            lower = [reader.read_coarser(level, runs, log=log, mask=mask) for level in coarser]
            fitting = RunsFit(
                runs,
                lower,
                slopes,
                laws,
                design,
                chosen,
                reading,
                partial,
                compression,
                seed,
                clock,
            )
        results = fitting.surrogates(opened.points.values, truth)
    choices = {"missing": [*markers, *words], "drop_failed": drop_failed}
    choices |= {"mask_partial": mask_partial, "fit_partial": fit_partial, "design": design}
    choices |= {"seed": seed, "check": check, "compression": compression}
    info = {"method": fitter.method, "ranks": comm.size, **fitting.describe()}
    info |= {"read": reader.description(opened), "settings": choices | chosen.describe()}
    return attach_record(
        results, info, reader.cautions + fitting.cautions, fitting.findings(), clock
    )


def _check_coarser(coarser: Any, derivatives: Any) -> None:
    if not isinstance(coarser, list | tuple) or not all(
        isinstance(runs, list | tuple) and len(runs) in (2, 3) for runs in coarser
    ):
        raise InputError(
            "each coarser level is its points and its snapshots, and perhaps its mesh; in Python, "
            "as in coarser=[(points, snapshots)]."
        )
    if coarser and derivatives is not None:
        raise InputError("a fit to several levels cannot use derivatives; drop one of the two.")


def _words(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(map(str, names))


def _markers(missing: Any) -> tuple[list[float], list[str]]:
    """The markers that are numbers, and those that are words."""
    given = np.ravel(np.array(missing, object)).tolist()
    values = [number(each) if isinstance(each, str) else each for each in given]
    words = [each for each, value in zip(given, values, strict=True) if value is None]
    return [float(value.real) for value in values if value is not None], words
