"""Options that several commands share."""

import argparse
from collections.abc import Iterable
from typing import Any

from ..fitting.settings import SOLVERS
from ..polynomials.index_sets import INDEX_SETS
from ..polynomials.weights import WEIGHTS

BASIS_OPTIONS = ("order", "index_set", "anisotropy")
FIT_OPTIONS = (*BASIS_OPTIONS, "solver", "weights", "eta")


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the fit").add_argument
    add(
        "--solver",
        choices=[name for name in SOLVERS if name not in ("nisp", "pointwise")],
        help="default: auto",
    )
    add("--order", type=int, metavar="P", help="the basis's total degree; default: by the samples")
    add("--index-set", choices=INDEX_SETS, help="default: total-degree")
    add(
        "--anisotropy",
        type=float,
        nargs="+",
        metavar="A",
        help="the cost of a degree in each input",
    )
    add("--weights", choices=WEIGHTS, help="of the terms in the penalty; default: peak")
    add("--eta", type=float, help="a sample's rms residual, in the norm; default: validated")


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}
