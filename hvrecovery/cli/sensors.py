"""`hvrecovery sensors`: which candidates leave the least uncertainty?"""

import argparse
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..design.sensors.matrices import matrix_problem
from ..design.sensors.placement import CRITERIA, Placement, budget_curve, place_sensors
from ..design.sensors.problem import SensorProblem
from ..errors import InputError
from ..files.arrays import TEXT, check_output, read_labelled, write_array
from ..files.container import is_result_file
from ..files.tables.row_order import check_rows
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import Comm, world
from ..report.sensors import SensorOutcome, describe, draw, summarise
from .options import given
from .run_arguments import open_result
from .shell import printing_warnings, show

if TYPE_CHECKING:
    from ..analysis.surrogate_problem import SurrogateProblem

CURVE_POINTS = 20
OF_A_MODEL = ("output", "goal", "noise_std", "places")
LIST = re.compile(r" *\d+(-\d+)?([, ]+\d+(-\d+)?)*[, ]*")


class _Default(str):
    """A value that the user has not typed."""


ONE = _Default("1")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    forward = "a surrogate or a posterior; or candidates × unknowns, or × readings × unknowns"
    add("forward", metavar="FORWARD", help=forward)
    add("--budget", type=int, required=True, metavar="N", help="the number of new sensors")
    add("--criterion", type=str.upper, choices=CRITERIA, default="A", help="default: A")
    add("--noise", default=ONE, metavar="X", help="a variance or a file; for a matrix, default: 1")
    add("--prior", default=ONE, metavar="X", help="a variance or a covariance file; default: 1")
    add("--installed", metavar="LIST", help="sensors in place: as 0,4,10-19, or a file")
    add("--forbidden", metavar="LIST", help="candidates that may not be chosen")
    add("--solver", choices=("auto", "greedy"), default="auto", help="default: auto")
    add("--tolerance", type=float, metavar="E", help="relative gap; default: 1e-8, or 1e-6 for E")
    add("--curve", action="store_true", help=f"also solve up to {CURVE_POINTS} smaller budgets")
    add("--out", type=Path, metavar="FILE", help="write the sensors' numbers")
    add("--plot", type=Path, metavar="FILE", help="draw the weights or a map, and the curve")
    add("--json", action="store_true", help="print JSON, with the relaxed weights")

    add = parser.add_argument_group("for a surrogate or a posterior").add_argument
    add("--output", metavar="NAME", help="what the sensors measure; default: the first")
    add("--goal", metavar="NAME", help="the output to learn about; default: inputs")
    add("--noise-std", metavar="X", help="in the output's unit, or a file; or else give --noise")
    add("--places", metavar="FILE", help="the candidates' x, y, z; default: the output's nodes")


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    on_root(comm, lambda: _check_outputs(arguments))
    is_result = on_root(comm, lambda: is_result_file(arguments.forward))
    known = open_result(arguments.forward) if is_result else None
    of_model = None if known is None else _of_model(known, arguments, comm)
    problem = _of_matrix(arguments, comm) if of_model is None else of_model
    with errors_on_all_ranks(comm):
        options = {key: vars(arguments)[key] for key in ("criterion", "solver", "tolerance")}
        for key in ("installed", "forbidden"):
            options[key] = _numbers(key, vars(arguments)[key], len(problem))
    with printing_warnings():
        found = place_sensors(problem, arguments.budget, **options)
        curve = []
        if arguments.curve:
            budgets = np.linspace(0, arguments.budget, CURVE_POINTS + 1).round().astype(int)
            curve = [*budget_curve(problem, np.unique(budgets)[:-1], **options), found]
    outcome = None
    if of_model is not None:
        from ..analysis.surrogate_problem import outcome_of

        outcome = outcome_of(of_model, found)
    if arguments.out:
        on_root(comm, lambda: _write_sensors(arguments.out, found, outcome))
    if arguments.plot:
        on_root(comm, lambda: draw(arguments.plot, found, curve, outcome))
    if arguments.json:
        keys = "budget", "objective", "lower_bound", "relaxed", "sensors"
        points = [{key: each[key] for key in keys} for each in map(summarise, curve)]
        more = {"rank": problem.rank, "curve": points or None}
        show(json.dumps(summarise(found) | more | (outcome.numbers if outcome else {})))
    else:
        show(describe(found, curve, outcome))


def _of_matrix(arguments: argparse.Namespace, comm: Comm) -> SensorProblem:
    if useless := list(given(arguments, OF_A_MODEL)):
        raise InputError(
            f"--{useless[0].replace('_', '-')} is for a surrogate or a posterior, and "
            f"{arguments.forward} is neither. Drop it."
        )
    with errors_on_all_ranks(comm):
        forward, table = read_labelled(arguments.forward, dense=True)
        candidates, unknowns = (table.index, table.names) if table else (None, None)
        noise = _covariance(arguments.noise, arguments.forward, candidates)
        prior = _covariance(arguments.prior, f"the columns of {arguments.forward}", unknowns)
    return matrix_problem(forward, noise=noise, prior=prior, comm=comm)


def _of_model(known: Any, arguments: argparse.Namespace, comm: Comm) -> "SurrogateProblem":
    from ..analysis.surrogate_problem import surrogate_problem

    if arguments.prior is not ONE:
        raise InputError(f"{arguments.forward} has its own prior, so drop --prior.")
    options = given(arguments, OF_A_MODEL)
    if arguments.noise is not ONE:
        options["noise"] = arguments.noise
    with errors_on_all_ranks(comm):
        for key in options.keys() & {"noise", "noise_std"}:
            options[key] = _covariance(options[key], arguments.forward, None)
    with printing_warnings():
        return surrogate_problem(known, **options, comm=comm)


def _write_sensors(path: Path, found: Placement, outcome: SensorOutcome | None) -> None:
    if outcome is None or outcome.places is None or path.suffix.lower() not in TEXT:
        write_array(path, found.sensors, names=["sensor"])
        return
    names = ["sensor", *"xyz"[: outcome.places.shape[1]]]
    write_array(path, np.column_stack([found.sensors, outcome.places[found.sensors]]), names=names)


def _check_outputs(arguments: argparse.Namespace) -> None:
    keys = "forward", "noise", "noise_std", "prior", "places", "installed", "forbidden"
    inputs = [vars(arguments)[key] for key in keys]
    if arguments.out:
        check_output(arguments.out, inputs)
    if arguments.plot:
        check_output(arguments.plot, inputs, suffixes=(".png", ".pdf", ".svg"))


def _covariance(text: str, other: str, labels: tuple[str, ...] | None) -> Any:
    try:
        return float(text)
    except ValueError:
        values, table = read_labelled(text, dense=True)
    check_rows(table, other, labels)
    return values


def _numbers(name: str, text: str | None, count: int) -> Any:
    if not text:
        return ()
    if not LIST.fullmatch(text):
        values, table = read_labelled(text, dense=True)
        if (
            table
            and table.names
            and table.names[0] == "sensor"
            and set(table.names[1:]) <= set("xyz")
        ):
            return values[:, 0]
        if table and table.names not in (None, ("sensor",)) and (table.index or values[0].size > 1):
            raise InputError(f"--{name} {text} has several columns; keep one, named sensor.")
        return values
    runs = [(int(a), int(b or a)) for a, b in re.findall(r"(\d+)(?:-(\d+))?", text)]
    if not all(first <= last < count for first, last in runs):
        raise InputError(f"--{name} {text} must ascend within the candidates, 0 to {count - 1}.")
    return np.concatenate([np.arange(first, last + 1) for first, last in runs])
