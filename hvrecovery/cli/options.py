"""Options that several commands share."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any

from ..errors import InputError
from ..fitting.registry import BASIS, FITTERS
from ..polynomials.index_sets import INDEX_SETS
from ..polynomials.weights import WEIGHTS
from ..surrogate.surrogate import Surrogate

FIT_OPTIONS = (*BASIS, "solver", "weights", "eta", "align")


class _TrueIfEmpty(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        setattr(namespace, self.dest, values or True)


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the fit").add_argument
    add(
        "--solver",
        choices=[name for name, fitter in FITTERS.items() if fitter.method == "hv"],
        help="default: auto",
    )
    logs = "fit the logarithm of these outputs, or of all; default: where it is better"
    add("--log", nargs="*", action=_TrueIfEmpty, metavar="NAME", help=logs)
    add("--no-log", dest="log", action="store_const", const=False, help="fit no logarithm")
    along = "shift or stretch curves onto each other; default: where it is better"
    add("--align", nargs="?", const=True, metavar="AXIS", help=along)
    add("--no-align", dest="align", action="store_const", const=False, help="align nothing")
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


def add_surrogate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("surrogate", metavar="SURROGATE", help="a surrogate.h5")
    which = "default: the first, or all side by side if they were a table's columns"
    parser.add_argument("--outputs", nargs="+", default=(), metavar="NAME", help=which)


def add_map_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("further maps").add_argument
    add("--quantiles", type=float, nargs="+", default=[], metavar="P", help="such as 0.05 0.95")
    limits = "the probability of exceeding each of these"
    add("--exceedance", type=float, nargs="+", default=[], metavar="X", help=limits)


def chosen_outputs(surrogate: Surrogate, names: Sequence[str]) -> list[Surrogate]:
    outputs = surrogate.outputs
    if not names:
        columns = all(output.space.columns for output in outputs.values())
        return list(outputs.values()) if columns else [surrogate]
    try:
        return [surrogate[name] for name in dict.fromkeys(names)]
    except KeyError as error:
        raise InputError(f"{error.args[0]}.") from None


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}
