"""The summary of a calibration, for a terminal."""

import math
import textwrap
from typing import Any

from ..wording import counted, listed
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
        *_table(summary),
    ]
    if remarks := [*findings(summary), *summary["notes"]]:
        lines += ["", *(textwrap.fill(text, 100) for text in remarks)]
    return "\n".join([*lines, *warning_lines(summary["warnings"])])


def _table(summary: dict[str, Any]) -> list[str]:
    """The inputs about which most was learnt, the noise, and the outputs that are numbers."""
    inputs = summary["inputs"]
    leading = set(sorted(inputs, key=lambda name: -inputs[name]["information"])[:MOST_INPUTS])
    rows = [["", "prior", "posterior", "90% interval", "best fit"]]
    for name, each in inputs.items():
        if name in leading and "probabilities" not in each:
            prior, posterior = each["prior"], each["posterior"]
            best = _rounded(each["best"], posterior["std"])
            rows.append([name, _spread(prior), _spread(posterior), _interval(posterior), best])
    if summary["noise"]:
        rows.append(["noise level", "", _spread(summary["noise"]), _interval(summary["noise"]), ""])
    rows += [
        [name, "", _spread(each), _interval(each), ""]
        for name, each in summary["quantities"].items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    for name, each in inputs.items():
        if shares := each.get("probabilities"):
            lines.append(f"  {name}: {listed([f'{label} {p:.1%}' for label, p in shares.items()])}")
    if len(inputs) > len(leading):
        lines.append(f"  inputs.csv has {counted(len(inputs) - len(leading), 'further input')}.")
    return lines


def _rounded(value: float, std: float) -> str:
    """With the digits that a standard deviation makes meaningful."""
    if abs(value) < 1e-3 * std:
        return "0"
    digits = 3 + math.floor(math.log10(abs(value) / std)) if std else 4
    return f"{value:.{min(max(digits, 2), 12)}g}"


def _spread(moments: dict[str, Any]) -> str:
    return f"{_rounded(moments['mean'], moments['std'])} ± {moments['std']:.2g}"


def _interval(moments: dict[str, Any]) -> str:
    low, _, high = (_rounded(value, moments["std"]) for value in moments["quantiles"])
    return f"{low} to {high}"


def findings(summary: dict[str, Any]) -> list[str]:
    found = []
    if summary["undetermined"]:
        found.append(f"The readings leave undetermined: {listed(summary['undetermined'])}.")
    if summary["tied"]:
        pairs = listed([f"{a} and {b} ({value:+.2f})" for a, b, value in summary["tied"]], 4)
        found.append(f"They fix only a combination of these closely correlated inputs: {pairs}.")
    return found
