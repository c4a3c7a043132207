"""The summary of a calibration, in words."""

import math
from typing import Any

from ..wording import counted, listed, rounded, with_digits
from .blocks import Block, Chapter, Facts, Grid, Paragraph, as_lines

FORMAT_VERSION = 1
CAPTIONS = {
    "marginals": "Each input before and after the measurements",
    "pairs": "Pairs of inputs after the measurements",
    "fit": "The predicted against the measured values",
}
MOST_INPUTS = 20


def calibration_text(summary: dict[str, Any]) -> str:
    return "\n".join(as_lines([*trust(summary), *findings(summary)], summary["warnings"]))


def calibration_chapter(summary: dict[str, Any], pictures: dict[str, bytes]) -> Chapter:
    """The `pictures` are by their names in `CAPTIONS`."""
    file = str((summary.get("settings") or {}).get("observations", "")).rpartition("/")[2]
    subject = counted(summary["readings"], "reading") + (f" in {file}" if file else "")
    explanation = Paragraph(
        "The prior is what was assumed before the measurements, and the posterior is what is known "
        "after them. Each is given as a mean ± a standard deviation."
    )
    return Chapter(
        kind="calibration",
        subject=subject,
        title=f"What the measurements say: {subject}",
        answer=f"A calibration on {subject} says what the measurements tell of the inputs",
        trust=trust(summary),
        blocks=[explanation, *findings(summary)],
        pictures={CAPTIONS[name]: contents for name, contents in pictures.items()},
        summary=summary,
        uses_readings=True,
    )


def findings(summary: dict[str, Any]) -> list[Block]:
    return [Grid(rows(summary)), *map(Paragraph, remarks(summary))]


def trust(summary: dict[str, Any]) -> list[Block]:
    source = "a stored surrogate"
    if summary["samples"]:
        source = counted(summary["samples"], "solve")
        if summary["samples_reused"]:
            source += f", {summary['samples_reused']:,} of them from the store"
    state = "converged" if summary["converged"] else "NOT converged"
    miss = math.sqrt(summary["fit"]["chi_squared"] / summary["readings"])
    draws = f"{summary['draws']:,} draws worth {summary['effective_size']:,.0f}"
    facts = [
        ("chains", f"{state}: R-hat {summary['r_hat']:.3f}, {draws}"),
        (
            "best fit",
            f"misses the readings by {miss:.2g} times their noise; about 1 or less is usual",
        ),
        (
            "predictor",
            f"errs by up to {summary['error_vs_noise']:.2g} times the noise, which is allowed for",
        ),
    ]
    title = f"Calibration on {counted(summary['readings'], 'reading')}, from {source}"
    return [Paragraph(title), Facts(facts)]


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
