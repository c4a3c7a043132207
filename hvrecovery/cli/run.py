"""`hvrecovery run`."""

import argparse
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..checks import check_count
from ..errors import InputError
from ..files.atomic import check_folder
from ..files.staging import staged
from ..fitting.registry import fitter_for
from ..fitting.settings import FitSettings
from ..inputs.designs import DESIGNS
from ..methods.multilevel.mesh_check import check_mesh
from ..methods.registry import METHODS, MULTILEVEL, PICKING, SAMPLING, Method
from ..methods.run_options import RunOptions
from ..methods.solve_samples import Forecast, solve_samples
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from ..polynomials.rules import RULES
from ..report.text import as_text
from ..sampling.interface import AnyModel, ModelLike
from ..store.locks import holding_results
from ..surrogate.estimate import Estimate
from ..surrogate.folder import write_results
from .answers import Answers
from .model_argument import (
    BUILT_IN,
    MODELS,
    as_subject,
    load_model,
    show_dry_run,
    showing_users_line,
)
from .options import FIT_OPTIONS, add_fit_options, given
from .run_arguments import MODEL_OPTIONS, RUN_OPTIONS, add_model_options, add_run_options, store_in
from .shell import show, writing_results

PARTS = ("range", "pilot")
DEFAULT_PILOT = object()
CHECKS = 8  # solves on each mesh, for --check-mesh without a number


def _usable(method: Method) -> tuple[str, ...]:
    """The options that depend on the method, and that this one takes."""
    keywords = (*method.keywords, "derivatives") if "solver" in method.keywords else method.keywords
    return (*keywords, *PARTS) if "design" in keywords else keywords


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "PETSc's options, such as -log_view or -ksp_type cg, are passed on to it."
    flag: dict[str, Any] = {"action": "store_true", "default": None}
    add = parser.add_argument
    add("model", nargs="?", default="affine", metavar="MODEL", help=f"{MODELS}; default: affine")
    methods = ", ".join(method.title for method in METHODS.values())
    methods += "; default: the best of hv, hv with derivatives and rb"
    add("--method", choices=METHODS, help=methods)
    samples = "PDE solves, or their budget with --tolerance; default for a file: 200"
    add("--samples", type=int, metavar="M", help=samples)
    add("--design", choices=DESIGNS, help="default: the store's, or what suits the method")
    add("--tolerance", type=float, metavar="E", help="stop at this error, relative to the std")
    add("--derivatives", **flag, help="also fit each solve's derivatives in the inputs")
    add("--test-samples", type=int, metavar="T", help="further solves, to measure the error")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--dry-run", **flag, help="write a simulator's first folder, and say what would be run")

    add = parser.add_argument_group(
        "several meshes, for a problem with a keyword `mesh`"
    ).add_argument
    meshes = "solve mostly on the coarser ones, and estimate the last one's error; for hv and mc"
    add("--meshes", type=int, nargs="+", metavar="N", help=meshes)
    check = (
        "estimate the mesh's error from N solves on it, and on a half and a quarter of its cells"
    )
    add("--check-mesh", type=int, nargs="?", const=CHECKS, metavar="N", help=f"{check} a side")

    jobs = add_run_options(parser)
    add = jobs.add_mutually_exclusive_group().add_argument
    part = "only solve samples START to STOP − 1, for `hvrecovery merge`"
    add("--range", type=sample_range, metavar="START:STOP", help=part)
    pilot = "only solve N samples (default: 10, or two a rank), and predict the cost of all"
    add("--pilot", type=int, nargs="?", const=DEFAULT_PILOT, metavar="N", help=pilot)

    add_model_options(parser)
    add_fit_options(parser)

    add = parser.add_argument_group("reduced models").add_argument
    add("--draws", type=int, metavar="N", help="reduced solves for the statistics; default: 4096")

    add = parser.add_argument_group("stochastic Galerkin").add_argument
    add("--projection-order", type=int, metavar="R", help="of an operator that is no polynomial")
    add("--assemble", **flag, help="store the whole matrix")
    add("--spectrum", **flag, help="compute extreme eigenvalues and their bounds")

    add = parser.add_argument_group("collocation").add_argument
    add("--level", type=int, metavar="L", help="of the sparse grid, from 0; default: 2")
    add("--rule", choices=RULES, help="default: clenshaw-curtis, or leja if adaptive or unbounded")
    add("--adaptive", **flag, help="refine up to --samples solves, or down to --tolerance")
    level_zero = "iterate to this tolerance with the level-0 preconditioner, and count the cost"
    add("--level-zero", type=float, nargs="?", const=1e-10, metavar="RTOL", help=level_zero)


def sample_range(text: str) -> tuple[int, int]:
    try:
        start, stop = map(int, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write START:STOP, as in 0:100, not {text!r}") from None
    return start, stop


def main(arguments: argparse.Namespace) -> None:
    start = time.perf_counter()
    comm = world()
    out = arguments.out
    is_open, arguments.method = arguments.method is None, arguments.method or "hv"
    method = _method(arguments)
    usable = _usable(method)
    _refuse_unusable(arguments, usable)
    if is_open and not given(arguments, {"meshes", *usable} - set(PICKING.keywords)):
        method = PICKING
    on_root(comm, lambda: check_folder(out))
    with showing_users_line(arguments.model):
        finest = {"mesh": arguments.meshes[-1]} if arguments.meshes else {}
        problem = load_model(arguments.model, given(arguments, MODEL_OPTIONS) | finest)
    options = given(arguments, (*usable, *RUN_OPTIONS))
    if arguments.dry_run:
        show_dry_run(
            as_subject(problem, arguments.model), options, out, for_tails=_reaches_tails(arguments)
        )
        return
    only_solves = arguments.range or arguments.pilot is not None
    needs_count = only_solves or not method.finds_samples
    if "design" in usable and "tolerance" not in options and needs_count:
        options.setdefault("samples", BUILT_IN.get(arguments.model, 200))
    with ExitStack() as stack:
        stack.enter_context(holding_results(out, comm))
        store = store_in(arguments, stack)
        if not arguments.no_store:
            options["store"] = store
        loading = time.perf_counter() - start
        if options.get("time_limit", 0) > 0:
            options["time_limit"] = max(options["time_limit"] - loading, 1e-3)
        with showing_users_line(arguments.model):
            if only_solves:
                forecast = _solve_only(arguments, as_subject(problem, arguments.model), options)
                show(_forecast_text(forecast, pilot=not arguments.range))
                return
            result = _run(arguments, method, problem, options)
        result.info["settings"] |= {"model": arguments.model, **problem.keywords}
        result.info["seconds"]["setup"] += loading
        within = None if arguments.no_store else store.folder
        with staged(out, comm, Answers(out).add_run, within) as scratch, writing_results():
            summary = write_results(result, scratch)
    show(f"{as_text(summary)}\nResults are in {out}")


def _method(arguments: argparse.Namespace) -> Method:
    if not arguments.meshes:
        return METHODS[arguments.method]
    if arguments.method not in MULTILEVEL:
        raise InputError(
            f"--method {arguments.method} works on one mesh. Use --method "
            f"{' or '.join(MULTILEVEL)} with --meshes, or --check-mesh for the mesh's error."
        )
    if len(arguments.meshes) < 2 or len(set(arguments.meshes)) < len(arguments.meshes):
        raise InputError("--meshes takes two or more different ones; for one, use --mesh.")
    return MULTILEVEL[arguments.method]


def _run(
    arguments: argparse.Namespace,
    method: Method,
    problem: partial[AnyModel],
    options: dict[str, Any],
) -> Estimate:
    if arguments.meshes:
        result = method.run([partial(problem, mesh=size) for size in arguments.meshes], **options)
        result.info["settings"]["meshes"] = arguments.meshes
        return result
    if arguments.check_mesh is None:
        return method.run(as_subject(problem, arguments.model), **options)
    # The check comes first, so that a mesh that cannot be built costs no long run.
    run = RunOptions(**{name: options[name] for name in (*RUN_OPTIONS, "store") if name in options})
    check = check_mesh(
        problem,
        arguments.check_mesh,
        options.get("design"),
        run,
        for_tails=_reaches_tails(arguments),
    )
    if "time_limit" in options:
        options = options | {"time_limit": max(options["time_limit"] - check.seconds, 1e-3)}
    result = method.run(problem, **options)
    check.add_to(result)
    return result


def _refuse_unusable(arguments: argparse.Namespace, usable: tuple[str, ...]) -> None:
    others = {name for method in METHODS.values() for name in _usable(method)} - set(usable)
    if useless := sorted(given(arguments, others)):
        users = [key for key, method in METHODS.items() if useless[0] in _usable(method)]
        raise InputError(
            f"--method {arguments.method} cannot use {_flag(useless[0])}; "
            f"drop it, or use --method {' or '.join(users)}."
        )
    clashes = {
        "no_store": ("fresh", "reuse", "trust_store", "retry_failed", "time_limit", *PARTS),
        "range": ("tolerance",),
        "pilot": ("tolerance",),
        "meshes": ("mesh", "check_mesh", "derivatives", *PARTS),
        "check_mesh": PARTS,
    }
    for name in given(arguments, clashes):
        if clashing := list(given(arguments, clashes[name])):
            raise InputError(f"{_flag(name)} cannot be used with {_flag(clashing[0])}; drop one.")


def _reaches_tails(arguments: argparse.Namespace) -> bool:
    """Whether the method takes the weighted design by default, if its inputs are unbounded."""
    settings = FitSettings(**given(arguments, FIT_OPTIONS))
    return arguments.method == "hv" and fitter_for(settings).is_contest


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _solve_only(
    arguments: argparse.Namespace, problem: ModelLike, options: dict[str, Any]
) -> Forecast:
    """The options of the fit wait for the job that fits, so that all jobs can share a command."""
    start, stop = arguments.range or (0, arguments.pilot)
    if stop is DEFAULT_PILOT:
        stop = min(options["samples"], max(10, 2 * world().size))
    if not arguments.range:
        check_count("--pilot", stop, 1, max(1, options["samples"]))
    names = (*SAMPLING, *RUN_OPTIONS, "derivatives", "store")
    wanted = {name: options[name] for name in names if name in options}
    if not _reaches_tails(arguments):
        wanted.setdefault("design", "random")
    return solve_samples(problem, start=start, stop=stop, **wanted)


def _forecast_text(forecast: Forecast, *, pilot: bool) -> str:
    """Return what `run --range` and `run --pilot` print."""
    counts = f"{forecast.solved:,} solves are saved"
    if forecast.reused:
        counts += f", {forecast.reused:,} of them from before"
    if forecast.failed:
        counts += f"; {forecast.failed:,} failed"
    if not pilot:
        return f"{counts}."
    each = 3600 * forecast.core_hours / forecast.samples
    hours = f"{forecast.core_hours:.2g} ± {forecast.core_hours_error:.1g} core-hours"
    rows = {
        "solves": f"{hours}, at {each:.2g} core-seconds each",
        "set-up": f"{forecast.setup_seconds:.2g} s on every rank",
        "disk": tqdm.format_sizeof(forecast.disk_bytes, "B"),
        "memory": f"{tqdm.format_sizeof(forecast.memory_bytes, 'B')} for a fit, over all ranks",
    }
    lines = (f"  {label:<8} {text}" for label, text in rows.items())
    return "\n".join([f"{counts}. All {forecast.samples:,} samples will take about:", *lines])
