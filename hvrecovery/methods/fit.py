"""A surrogate from snapshots that some other code has made, in arrays or files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..approximation.approximation import Approximation
from ..approximation.validation import USELESS
from ..checks import check_choice, check_count, check_positive
from ..data.law_checks import check_laws
from ..data.reading import Account, Reading
from ..data.screening import Screened, screen
from ..data.slope_source import open_slopes
from ..data.spaces import by_output, common_mesh, logs_by_name, mask_of, space_of
from ..data.study_data import description, read_study
from ..data.test_set import cautions_about, check_alike, measure
from ..errors import InputError
from ..files.atomic import PathLike
from ..files.contents import is_path
from ..files.inputs_file import read_inputs
from ..files.meshes import Mesh
from ..files.tables.cells import number
from ..files.times import checked_time
from ..fitting.alignment.lines import check_alignment
from ..fitting.registry import check_fit, fitter_for
from ..fitting.settings import FitSettings
from ..fitting.slope_compression import SlopeBatches
from ..fitting.slope_fit import Derivatives, OnConflict
from ..fitting.surrogate_fit import fit_surrogate
from ..fitting.weighted_points import WeightedPoints
from ..hilbert.compression import TOLERANCE, Compressed, compress_batches
from ..hilbert.space import Space
from ..inputs.designs import DESIGNS, design_weights
from ..inputs.inputs import Inputs, InputsLike
from ..keywords import checks_keywords
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import SERIAL, Comm
from ..parallel.progress import Stopwatch, progress
from ..polynomials.index_sets import IndexSet
from ..polynomials.weights import Weights
from ..store.origin import origin_of_data
from ..surrogate.conclusion import attach_record
from ..surrogate.surrogate import Surrogate, surrogates_of
from ..types import Array
from .incomplete_runs import allow_for_dropped, fit_partial_output
from .multilevel.from_files import FileLevels, LevelRuns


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
    )
    account = Account()
    account.use_paths([gram, mask, reading.axis_values])
    sift = partial(screen, comm=comm, missing=markers, drop_failed=drop_failed, check=check)
    with ExitStack() as stack:
        with clock.phase("setup"):
            with errors_on_all_ranks(comm):
                laws = read_inputs(inputs) if is_path(inputs) else Inputs.of(inputs)  # type: ignore[arg-type]
                study = read_study(points, snapshots, laws, reading, account, stack)
                where, samples = study.points, study.samples
                held_out = test and read_study(*test, laws, reading, account, stack, study)
                cautions = check_laws(where, laws, design) if check else []
                sources = samples.sources
                slopes = open_slopes(where, samples, derivatives, laws, reading, account, stack)
                logged = logs_by_name(log, sources)
                masks = {k: mask_of(*v) for k, v in by_output(mask, "mask", sources).items()}
                grams = by_output(gram, "gram", sources)
                grid = common_mesh(mesh, samples, cautions)
            check_fit(chosen, laws, len(where.values), comm)
            data = sift(where, samples, masks, mask_partial=mask_partial, fit_partial=fit_partial)
            check_fit(chosen, laws, len(data.points), comm)
            spaces = {
                name: space_of(each, data.masks[name], grams.get(name), grid, logged[name], comm)
                for name, each in sources.items()
            }
            check_alignment(spaces, align)
            if held_out:
                check_alike(held_out.samples, samples)
                truth = sift(held_out.points, held_out.samples, data.masks, mask_partial=False)
                cautions += cautions_about(truth, data)
            lower = []
            for runs in coarser:
                with errors_on_all_ranks(comm):
                    level = read_study(runs[0], runs[1], laws, reading, account, stack)
                    cautions += check_laws(level.points, laws, design) if check else []
                    its_mesh = common_mesh(runs[2] if runs[2:] else None, level.samples, cautions)
                alike = {
                    name: masks[name]
                    for name, source in level.samples.sources.items()
                    if name in masks and source.shape == sources[name].shape
                }
                kept = sift(level.points, level.samples, alike, mask_partial=mask_partial)
                cautions += kept.cautions
                lower.append((kept, _coarser_spaces(kept, its_mesh, spaces, logged, comm)))
            levels = None
            if lower:
                every = [LevelRuns(each.points, own) for each, own in (*lower, (data, spaces))]
                levels = FileLevels(every, laws, design)
                cautions += levels.cautions
        with clock.phase("recovery"):
            weighted = WeightedPoints(laws, data.points, design)
        surrogates = []

        def source(name: str, space: Space) -> tuple[Compressed, Derivatives | None]:
            gram = grams.get(name, [""])[0]
            if name not in slopes:
                return _compressed(data, name, space, compression, gram), None
            batches = SlopeBatches(weighted, range(len(laws)), comm)
            blocks = batches.scaled(slopes[name].blocks(data, batches.wanted, name, space, markers))
            precision = slopes[name].source.precision
            found = _compressed(data, name, space, compression, gram, blocks, precision)
            on_conflict = OnConflict.REFUSE if check else OnConflict.ACCEPT
            return found, batches.derivatives(found, f"the derivatives of {name!r}", on_conflict)

        def fitted(name: str, space: Space) -> Approximation:
            if fit_partial and name in data.partial:
                return fit_partial_output(
                    data, name, space, markers, laws, design=design, settings=chosen, seed=seed
                )
            with clock.phase("compression"):
                compressed, checked = source(name, space)
                below = [_compressed(each, name, own[name], compression, "") for each, own in lower]
            if levels:
                return levels.approximation(name, [*below, compressed], chosen, seed)
            positive = partial(source, name) if data.least(name) > 0 else None
            return fit_surrogate(
                weighted,
                compressed,
                space,
                chosen,
                seed=seed,
                name=name,
                derivatives=checked,
                positive=positive,
            )

        for name, space in spaces.items():
            with clock.phase("recovery"):
                surrogates.append(fitted(name, space))
            if held_out:
                with clock.phase("testing"):
                    measure(surrogates[-1], truth, design)
            is_square = sources[name].shape[-1:] == (len(where.values),)
            if is_square and surrogates[-1].accuracy.estimate_vs_std > USELESS:
                cautions.append(
                    f"{sources[name].label} is square and fits badly. If each sample is a column, "
                    "say --transpose."
                )
        results = surrogates_of(surrogates)
        for each in surrogates:
            each.accuracy.diagnostics.masks_gaps = (
                mask_partial and each.name in data.partial
            ) or None
        if data.dropped:  # the last caution says which
            data.cautions[-1] += (
                f" {allow_for_dropped(results, data, where.values, markers, design)}"
            )
    for other in comm.allgather(account):  # each rank has read some of the runs' files
        account.add(other)
    cautions += account.cautions.values()
    choices = {
        "missing": [*markers, *words],
        "drop_failed": drop_failed,
        "mask_partial": mask_partial,
        "fit_partial": fit_partial,
    }
    choices |= {"design": design, "seed": seed, "check": check, "compression": compression}
    info: dict[str, Any] = {
        "method": fitter.method,
        "ranks": comm.size,
        "samples": len(where.values),
        "samples_failed": len(data.dropped),
        "dropped": data.dropped,
        "masked": {name: int(cells.sum()) for name, cells in data.masks.items()},
        "read": description(study, reading, account),
        "settings": choices | chosen.describe(),
        "origin": origin_of_data(data.points, data.totals),
    }
    if levels:
        info["multilevel"] = levels.describe()
        info["samples"] += sum(len(each.points) + len(each.dropped) for each, _ in lower)
        info["samples_failed"] += sum(len(each.dropped) for each, _ in lower)
    densities = design_weights(laws, data.points, design)
    findings = {name: data.findings(name, densities, space) for name, space in spaces.items()}
    return attach_record(results, info, cautions + data.cautions, findings, clock)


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


def _coarser_spaces(
    data: Screened,
    mesh: Mesh | None,
    finest: Mapping[str, Space],
    logged: Mapping[str, bool | None],
    comm: Comm,
) -> dict[str, Space]:
    """Values without a mesh of their own get the finest level's norm, if they are as many."""
    spaces = {}
    for name, source in data.sources.items():
        space = space_of(source, data.masks[name], None, mesh, logged.get(name), comm)
        fine = finest.get(name, space)
        is_alike = space.shape == fine.shape and space.inner.layout.total == fine.inner.layout.total
        spaces[name] = (
            replace(space, inner=fine.inner) if is_alike and not space.geometry else space
        )
    return spaces


def _words(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(map(str, names))


def _markers(missing: Any) -> tuple[list[float], list[str]]:
    """The markers that are numbers, and those that are words."""
    given = np.ravel(np.array(missing, object)).tolist()
    values = [number(each) if isinstance(each, str) else each for each in given]
    words = [each for each, value in zip(given, values, strict=True) if value is None]
    return [float(value.real) for value in values if value is not None], words


def _compressed(
    data: Screened,
    name: str,
    space: Space,
    tolerance: float,
    gram: str,
    slopes: Iterable[Array] = (),
    slope_precision: float = 0.0,
) -> Compressed:
    source = data.sources[name]
    space.transform.check(data.least(name), repr(name))

    def batches(count: Callable[[int], Any]) -> Iterable[Array]:
        for block in data.blocks(name, space):
            yield space.transform.fitted(block)
            count(len(block))
            del block

    precision = source.precision if space.transform.is_linear else np.finfo(float).eps
    try:
        with progress("reading", len(data.rows), space.inner.layout.comm) as bar:
            return compress_batches(
                batches(bar.update),
                space.inner,
                tolerance=tolerance,
                precision=float(precision),
                overwrite=True,
                slopes=slopes,
                slope_precision=max(slope_precision, source.precision),
            )
    except InputError as error:
        label = f"{source.label}, with {gram}" if gram else source.label
        raise InputError(f"{label}: {error}") from None
