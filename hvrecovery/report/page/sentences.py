"""The answer, and how far to trust it, in plain words. All come from the numbers of a summary."""

import math
from typing import Any

from ...inputs.distributions import Distribution, LogNormal
from ...surrogate.cautions import percent
from ...wording import counted, listed, rounded, with_digits
from ..levels import verdict
from .section import Section

GRADES = (
    (0.02, "That is small."),
    (0.1, "That is enough for the mean, the spread and the leading inputs."),
    (0.3, "Take the spread and the inputs' shares as rough."),
    (math.inf, "That is large: rely on the mean alone."),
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
    return ", ".join(counts) + (f"; by {METHODS.get(method, method)}." if method else ".")


def answer(section: Section, inputs: list[str]) -> str:
    """It follows the output's name."""
    numbers = section.numbers
    if numbers["shape"]:
        first = f"has {counted(math.prod(numbers['shape']), 'value')}."
    else:
        mean, std = with_digits(numbers["mean"], numbers["std"]), rounded(numbers["std"], 3)
        first = f"has a mean of {mean} and a standard deviation of {std}."
    sentences = [first, *section.facts]
    shares = [row for row in section.shares(inputs) if "total" in row]
    leading = [row for row in shares if row.get("is_ranked", True) and row["total"] >= 0.05][:3]
    if leading and len(inputs) > 1:
        causes = listed([f"{row['name']} ({row['total']:.0%})" for row in leading])
        variance = "The variance of its logarithm" if numbers.get("log") else "Its variance"
        sentences.append(f"{variance} depends most on {causes}.")
    return " ".join(sentences)


def fit_error(numbers: dict[str, Any]) -> float | None:
    """The greater of the estimate and the test's, over the standard deviation."""
    errors = [numbers.get(key) for key in ("error_vs_std", "test_error_vs_std")]
    return max((error for error in errors if error is not None), default=None)


def trust(numbers: dict[str, Any]) -> str:
    """Of one output."""
    if (error := fit_error(numbers)) is not None:
        grade = next(text for limit, text in GRADES if error <= limit)
        size = percent(error) if error > 1e-5 else "under 0.001%"
        text = f"The surrogate misses the solves by {size} of the standard deviation. {grade}"
        if numbers["test_error_vs_std"] is not None:
            text += " Further solves, which the fit never saw, have checked it."
    elif numbers.get("standard_error") is not None:
        text = f"The mean has a standard error of {numbers['standard_error']:.2g}."
    elif numbers.get("terms") is not None:
        text = "This method has no error estimate, and no test solves were made."
    else:
        return ""
    mesh = numbers.get("mesh")
    if mesh and not mesh["converges"]:
        return f"{text} The output does not converge as the mesh is refined."
    if mesh:
        text += (
            f" The mesh itself errs by {percent(numbers['mesh_error'])} of the whole output, and "
            f"in its variation by {percent(numbers['mesh_error_vs_std'])} of the standard "
            f"deviation. {verdict(mesh)}"
        )
    return text.strip()


def overall_trust(outputs: dict[str, dict[str, Any]]) -> list[str]:
    """Of the output whose fit is worst, and of the one whose mesh is."""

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


def calibration_title(summary: dict[str, Any], number: int) -> str:
    """What tells one of several calibrations from the others."""
    file = str((summary.get("settings") or {}).get("observations", "")).rpartition("/")[2]
    return f"calibration {number}, of {counted(summary['readings'], 'reading')}" + (
        f" in {file}" if file else ""
    )


def calibration_trust(summary: dict[str, Any]) -> str:
    chains = "have converged" if summary["converged"] else "have NOT converged"
    miss = math.sqrt(summary["fit"]["chi_squared"] / summary["readings"])
    return (
        f"The calibration's chains {chains}, and their draws are worth "
        f"{summary['effective_size']:,.0f} independent ones. The best fit misses the readings by "
        f"{miss:.2g} times their noise, where about 1 or less is expected. The predictor's own "
        f"error there is {summary['error_vs_noise']:.2g} times the noise, and is allowed for."
    )


def law(law: Distribution) -> str:
    if not isinstance(law, LogNormal):
        return str(law)
    mean = math.exp(law.mu + law.sigma**2 / 2)
    std = mean * math.sqrt(math.expm1(law.sigma**2))
    return f"LogNormal(mean={mean:.6g}, std={std:.6g}), or mu={law.mu:.6g}, sigma={law.sigma:.6g}"
