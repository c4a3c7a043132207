"""The answer, and how far to trust it, in plain words. All come from the numbers of a summary."""

import math
from typing import Any

from ...inputs.distributions import Distribution, LogNormal
from ...wording import counted, listed, rounded, with_digits
from ..errors import error_rows, interval_text, mesh_rows
from .section import Section

GRADES = (
    (0.02, "That is small."),
    (0.1, "That is enough for the mean, the spread and the leading inputs."),
    (0.3, "Take the spread and the inputs' shares as rough."),
    (math.inf, "That is large: rely on the intervals, and on no single prediction."),
)
METHODS = {
    "hv": "a sparse polynomial",
    "nisp": "a polynomial by projection",
    "pointwise": "a sparse polynomial for each value",
    "rb": "a reduced model",
    "sg": "stochastic Galerkin",
    "sc": "collocation on a sparse grid",
    "mc": "Monte Carlo",
    "calibration": "calibration",
}


def overview(summary: dict[str, Any]) -> str:
    counts = [counted(len(summary["parameters"]), "uncertain input")]
    counts.append(counted(len(summary["fields"]) + len(summary["quantities"]), "output"))
    if summary.get("samples"):
        counts.append(counted(summary["samples"], "solve"))
    method = summary.get("method")
    title = METHODS.get(str(method), method)
    if method == "hv" and summary.get("response") not in (None, "polynomial"):
        title = "a fit to the solves"
    return ", ".join(counts) + (f"; by {title}." if method else ".")


def answer(section: Section, inputs: list[str]) -> str:
    """It follows the output's name."""
    numbers = section.numbers
    if numbers["shape"]:
        first = f"has {counted(math.prod(numbers['shape']), 'value')}."
    else:
        mean, std = with_digits(numbers["mean"], numbers["std"]), rounded(numbers["std"], 3)
        mean += interval_text(numbers.get("mean_interval"), numbers["std"])
        std += interval_text(numbers.get("std_interval"), numbers["std"])
        first = f"has a mean of {mean} and a standard deviation of {std}."
    sentences = [first, *section.facts]
    shares = [row for row in section.shares(inputs) if "total" in row]
    leading = [row for row in shares if row.get("is_ranked", True) and row["total"] >= 0.05][:3]
    if leading and len(inputs) > 1:
        causes = listed([f"{row['name']} ({row['total']:.0%})" for row in leading])
        sentences.append(f"The variance depends most on {causes}.")
    return " ".join(sentences)


def fit_error(numbers: dict[str, Any]) -> float | None:
    """The greater of the estimate and the test's, over the standard deviation."""
    errors = [numbers.get(key) for key in ("error_vs_std", "test_error_vs_std")]
    return max((error for error in errors if error is not None), default=None)


def trust(numbers: dict[str, Any]) -> str:
    """Say how far one output can be believed."""
    rows = error_rows(numbers)
    if (error := fit_error(numbers)) is not None:
        rows.append(("", next(text for limit, text in GRADES if error <= limit)))
    elif not rows and numbers.get("response"):
        rows.append(("", "This method has no error estimate, and no test solves were made."))
    if verdict := (numbers.get("fit") or {}).get("verdict"):
        rows.append(("", f"The best fit was the {verdict}."))
    return " ".join(
        f"It has {'an' if label[0] in 'aeiou' else 'a'} {label} of {text}." if label else text
        for label, text in [*rows, *mesh_rows(numbers)]
    )


def overall_trust(outputs: dict[str, dict[str, Any]]) -> list[str]:
    """Say how far to trust the output whose fit is worst, and the one whose mesh is."""

    def mesh_error(name: str) -> float:
        if not (mesh := outputs[name].get("mesh")):
            return 0.0
        return outputs[name]["mesh_error"] if mesh["converges"] else math.inf

    worst = max(outputs, key=lambda name: fit_error(outputs[name]) or 0)
    names = [worst]
    if mesh_error(coarsest := max(outputs, key=mesh_error)) > mesh_error(worst):
        names.append(coarsest)
    if not trust(outputs[worst]):
        return []
    texts = [trust(outputs[worst])]
    if len(outputs) > 1:
        texts = [f"For {name}: {trust(outputs[name])}" for name in names]
        if fit_error(outputs[worst]):
            texts[0] = f"The output that is fitted worst is {worst}. {trust(outputs[worst])}"
    if not any(numbers.get("mesh") for numbers in outputs.values()):
        texts.append("The solves' own error, such as that of a mesh, was not measured.")
    return texts


def law(law: Distribution) -> str:
    if not isinstance(law, LogNormal):
        return str(law)
    mean = math.exp(law.mu + law.sigma**2 / 2)
    std = mean * math.sqrt(math.expm1(law.sigma**2))
    return f"LogNormal(mean={mean:.6g}, std={std:.6g}), or mu={law.mu:.6g}, sigma={law.sigma:.6g}"
