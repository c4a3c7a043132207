"""`hvrecovery risk`: the probability that an output passes a limit."""

import argparse
import json
import os
from contextlib import ExitStack
from pathlib import Path

from ..analysis.risk.difference import Difference
from ..analysis.risk.event import Box
from ..analysis.risk.probability import extreme_quantile, probability
from ..analysis.risk.result import Risk
from ..errors import InputError
from ..files.staging import RISK, staged
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from ..report.risk import risk_text
from ..report.risk_plots import write_maps
from ..report.summary import write_json
from ..store.locks import holding_results
from .answers import Answers
from .model_argument import showing_users_line
from .options import given
from .run_arguments import add_subject, is_stored_result, load_subject, model_behind
from .shell import show, writing_results


def configure(parser: argparse.ArgumentParser) -> None:
    add_subject(parser, "a surrogate.h5 or a posterior.h5")
    event = parser.add_argument_group("the event")
    add = event.add_argument
    add("--output", metavar="NAME", help="default: the first; a field counts at its worst place")
    add("--minus", metavar="NAME", help="subtract this output from it, such as a strength")
    box = "only the nodes in this box: XMIN XMAX, then YMIN YMAX and ZMIN ZMAX if they matter"
    add("--region", type=float, nargs="+", metavar="X", help=box)
    add("--time", metavar="T", help="only this time of a series, or first or last")
    add = event.add_mutually_exclusive_group(required=True).add_argument
    add("--above", type=float, metavar="X", help="the limit")
    add("--below", type=float, metavar="X", help="the limit")
    add("--quantile", type=float, metavar="P", help="instead find the limit, such as for 0.99999")

    add = parser.add_argument
    narrow = "for a model: stop at an interval of about this share to each side; default: 0.15"
    add("--tolerance", type=float, metavar="E", help=narrow)
    add("--batch", type=int, metavar="N", help="for a model: the solves to make at a time")
    add("--json", action="store_true", help="print JSON")
    folder = "for risk.json, plots and a model's solves; default for a model: results"
    add("--out", type=Path, metavar="DIR", help=folder)


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    if arguments.out is None and not is_stored_result(arguments):
        arguments.out = Path("results")
    event = given(arguments, ("output", "time", "tolerance", "batch"))
    if arguments.region:
        event["where"] = Box(arguments.region)
    if arguments.minus:
        if not arguments.output:
            raise InputError("--minus needs an --output to subtract from.")
        event["output"] = Difference(arguments.output, arguments.minus)
    with ExitStack() as stack:
        if arguments.out:
            stack.enter_context(holding_results(arguments.out, comm))
        subject, options = load_subject(arguments, stack)
        keywords = {**event, **options, "comm": comm}
        with showing_users_line(arguments.model):
            if arguments.quantile is None:
                risk = probability(
                    subject, above=arguments.above, below=arguments.below, **keywords
                )
            else:
                risk = extreme_quantile(subject, arguments.quantile, **keywords)
        risk.info["settings"]["model"] = model_behind(subject, arguments)
        if arguments.out:
            publish = Answers(arguments.out).add_risk
            with staged(arguments.out, comm, publish) as scratch, writing_results():
                on_root(comm, lambda: _write(risk, scratch))
    summary = risk.summary()
    where = f"\n\nResults are in {arguments.out}" if arguments.out else ""
    show(json.dumps(summary) if arguments.json else risk_text(summary) + where)


def _write(risk: Risk, folder: Path) -> None:
    write_maps(risk, folder)
    write_json(folder / RISK, risk.summary() | {"files": sorted(os.listdir(folder))})
