"""The summary of a calibration, for a terminal."""

import math
import textwrap
from typing import Any

from ..wording import aligned, counted, listed, rounded, with_digits
from .warnings import warning_lines

MOST_INPUTS = 20


def calibration_text(summary: dict[str, Any]) -> str:
    source = "a stored surrogate"
    if summary["samples"]:
        source = counted(summary["samples"], "solve")
        if summary["samples_reused"]:
            source += f", {summary['samples_reused']:,} of them from the store"
    state = "converged" if summary["converged"] else "NOT converged"
    miss = math.sqrt(summary["fit"]["chi_squared"] / summary["readings"])
    lines = [
        f"Calibration on {counted(summary['readings'], 'reading')}, from {source}",
        f"  chains     {state}: R-hat {summary['r_hat']:.3f}, {summary['draws']:,} draws worth "
        f"{summary['effective_size']:,.0f}",
        f"  best fit   misses the readings by {miss:.2g} times their noise",
        f"  predictor  errs by up to {summary['error_vs_noise']:.2g} times the noise",
        "",
        *aligned(rows(summary)),
    ]
    if texts := remarks(summary):
        lines += ["", *(textwrap.fill(text, 100) for text in texts)]
    return "\n".join([*lines, *warning_lines(summary["warnings"])])


def rows(summary: dict[str, Any]) -> list[list[str]]:
    """A heading, the inputs about which most was learnt, the noise, and the outputs' numbers."""
    inputs = summary["inputs"]
    leading = set(sorted(inputs, key=lambda name: -inputs[name]["information"])[:MOST_INPUTS])
    table = [["", "prior", "posterior", "90% interval", "best fit"]]
    for name, each in inputs.items():
        if name in leading and "probabilities" not in each:
            prior, posterior = each["prior"], each["posterior"]
            best = with_digits(each["best"], posterior["std"])
            table.append([name, _spread(prior), _spread(posterior), _interval(posterior), best])
    if summary["noise"]:
        table.append(
            ["noise level", "", _spread(summary["noise"]), _interval(summary["noise"]), ""]
        )
    table += [
        [name, "", _spread(each), _interval(each), ""]
        for name, each in summary["quantities"].items()
    ]
    return table


def _spread(moments: dict[str, Any]) -> str:
    return f"{with_digits(moments['mean'], moments['std'])} ± {rounded(moments['std'], 2)}"


def _interval(moments: dict[str, Any]) -> str:
    low, _, high = (with_digits(value, moments["std"]) for value in moments["quantiles"])
    return f"{low} to {high}"


def remarks(summary: dict[str, Any]) -> list[str]:
    found = []
    for name, each in summary["inputs"].items():
        if shares := each.get("probabilities"):
            found.append(f"{name}: {listed([f'{label} {p:.1%}' for label, p in shares.items()])}.")
    if (further := len(summary["inputs"]) - MOST_INPUTS) > 0:
        found.append(f"inputs.csv has {counted(further, 'further input')}.")
    if summary["undetermined"]:
        found.append(f"The readings leave undetermined: {listed(summary['undetermined'])}.")
    if summary["tied"]:
        pairs = listed([f"{a} and {b} ({value:+.2f})" for a, b, value in summary["tied"]], 4)
        found.append(f"They fix only a combination of these closely correlated inputs: {pairs}.")
    return [*found, *summary["notes"]]
