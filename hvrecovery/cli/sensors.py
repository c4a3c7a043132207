"""`hvrecovery sensors`: which candidates leave the least uncertainty?"""

import argparse
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..design.sensors.matrices import matrix_problem
from ..design.sensors.placement import CRITERIA, budget_curve, place_sensors
from ..errors import InputError
from ..files.arrays import check_output, read_labelled, write_array
from ..files.tables.row_order import check_rows
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import world
from ..report.sensors import describe, draw, summarise
from .shell import show
from .warnings import printing_warnings

CURVE_POINTS = 20
LIST = re.compile(r" *\d+(-\d+)?([, ]+\d+(-\d+)?)*[, ]*")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("forward", metavar="FORWARD", help="candidates × unknowns, or × readings × unknowns")
    add("--budget", type=int, required=True, metavar="N", help="the number of new sensors")
    add("--criterion", type=str.upper, choices=CRITERIA, default="A", help="default: A")
    add("--noise", default="1", metavar="X", help="a variance or a covariance file; default: 1")
    add("--prior", default="1", metavar="X", help="a variance or a covariance file; default: 1")
    add("--installed", metavar="LIST", help="sensors in place: as 0,4,10-19, or a file")
    add("--forbidden", metavar="LIST", help="candidates that may not be chosen")
    add("--solver", choices=("auto", "greedy"), default="auto", help="default: auto")
    add("--tolerance", type=float, metavar="E", help="relative gap; default: 1e-8, or 1e-6 for E")
    add("--curve", action="store_true", help=f"also solve up to {CURVE_POINTS} smaller budgets")
    add("--out", type=Path, metavar="FILE", help="write the sensors' numbers")
    add("--plot", type=Path, metavar="FILE", help="draw the weights, and the curve")
    add("--json", action="store_true", help="print JSON, with the relaxed weights")


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    on_root(comm, lambda: _check_outputs(arguments))
    with errors_on_all_ranks(comm):
        forward, table = read_labelled(arguments.forward, dense=True)
        candidates, unknowns = (table.index, table.names) if table else (None, None)
        noise = _covariance(arguments.noise, arguments.forward, candidates)
        prior = _covariance(arguments.prior, f"the columns of {arguments.forward}", unknowns)
        options = {key: vars(arguments)[key] for key in ("criterion", "solver", "tolerance")}
        for key in ("installed", "forbidden"):
            options[key] = _numbers(key, vars(arguments)[key], len(forward))
    problem = matrix_problem(forward, noise=noise, prior=prior, comm=comm)
    with printing_warnings():
        found = place_sensors(problem, arguments.budget, **options)
        curve = []
        if arguments.curve:
            budgets = np.linspace(0, arguments.budget, CURVE_POINTS + 1).round().astype(int)
            curve = [*budget_curve(problem, np.unique(budgets)[:-1], **options), found]
    if arguments.out:
        on_root(comm, lambda: write_array(arguments.out, found.sensors, names=["sensor"]))
    if arguments.plot:
        on_root(comm, lambda: draw(arguments.plot, found, curve))
    if arguments.json:
        keys = "budget", "objective", "lower_bound", "relaxed", "sensors"
        points = [{key: each[key] for key in keys} for each in map(summarise, curve)]
        show(json.dumps(summarise(found) | {"rank": problem.rank, "curve": points or None}))
    else:
        show(describe(found, curve))


def _check_outputs(arguments: argparse.Namespace) -> None:
    inputs = [vars(arguments)[key] for key in "forward noise prior installed forbidden".split()]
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
        if table and table.names not in (None, ("sensor",)) and (table.index or values[0].size > 1):
            raise InputError(f"--{name} {text} has several columns; keep one, named sensor.")
        return values
    runs = [(int(a), int(b or a)) for a, b in re.findall(r"(\d+)(?:-(\d+))?", text)]
    if not all(first <= last < count for first, last in runs):
        raise InputError(f"--{name} {text} must ascend within the candidates, 0 to {count - 1}.")
    return np.concatenate([np.arange(first, last + 1) for first, last in runs])
