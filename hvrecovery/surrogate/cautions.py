"""Reasons to distrust a surrogate. Each is given only where it matters at the error's size."""

import numpy as np

from ..parallel.comm import allsum
from ..wording import counted, listed
from .surrogate import Surrogate
from .validation import USELESS

NOTICEABLE = 0.01  # of the standard deviation
UNSURE = 0.3  # the relative standard error at which an estimate rests on about three samples


def cautions_about(surrogate: Surrogate) -> dict[str, str]:
    """A text for each kind of trouble that this surrogate has. All ranks call this."""
    if surrogate.fit_info.get("design") == "posterior":  # where the prior's moments play no part
        found = {"posterior": _near_posterior(surrogate), "faint": _faint_values(surrogate)}
        return {kind: text for kind, text in found.items() if text}
    found = {
        "convergence": _convergence(surrogate),
        "moments": _moments(surrogate),
        "test": _test(surrogate),
        "levels": _levels(surrogate),
        "unseen": _unseen_values(surrogate),
        "sweep": _sweep(surrogate),
        "logarithm": _logarithm(surrogate),
        "faint": _faint_values(surrogate),
        "derivatives": _derivatives(surrogate),
    }
    if not found["moments"] and not found["test"]:
        found["tails"] = _tails(surrogate)
    return {kind: text for kind, text in found.items() if text}


def _near_posterior(surrogate: Surrogate) -> str:
    error = surrogate.fit_info.get("kernel_error_vs_std", surrogate.error_vs_std or 0)
    if error <= USELESS:
        return ""
    return (
        f"The output is predicted poorly near the posterior: the error is {percent(error)} of its "
        "spread among the solves there. Its posterior spread includes that. Use more samples."
    )


def _unseen_values(surrogate: Surrogate) -> str:
    unseen = surrogate.fit_info.get("unseen_values", {})
    cases = [f"{name} = {value}" for name, values in unseen.items() for value in values]
    if not cases:
        return ""
    return (
        f"No sample has {listed(cases, 6)}, so the surrogate only guesses there. The error "
        "estimate takes that guess to miss by a standard deviation. Use more samples."
    )


def cautions_about_reduced(model: Surrogate, sampling_error: float) -> dict[str, str]:
    """The same for a reduced model, whose moments have that relative standard error."""
    found = {"test": _test(model)}
    if (error := model.worst_error_vs_std or 0) > NOTICEABLE:
        found["moments"] = (
            f"The reduced model's error is {percent(error)} of the standard deviation, so its "
            "statistics are rough. More solves would lower it."
        )
    if sampling_error > NOTICEABLE / 2:
        found["draws"] = (
            f"The mean and the standard deviation have a sampling error of "
            f"{percent(sampling_error)} of the latter, and perhaps more: rare points weigh "
            "heavily. Raise --draws."
        )
    return {kind: text for kind, text in found.items() if text}


def advice_on(surrogate: Surrogate) -> list[str]:
    """What a report should mention, though it is too slight for a warning."""
    advice = []
    error = surrogate.error_vs_std or 0
    if tails_limit_the_fit(surrogate) and error < NOTICEABLE:
        advice.append("The inputs' tails limit the fit; --design weighted reaches them.")
    if error > max(10 * surrogate.fit_info.get("error_of_span", np.inf), 1e-4):
        advice.append("--method rb is likely to be far more accurate, from the same solves.")
    levels = surrogate.fit_info.get("levels", {})
    if levels and not _levels(surrogate):
        degrees = [f"{each['highest_degree']} in {name}" for name, each in levels.items()]
        advice.append(f"The points' levels resolve no degree above {listed(degrees, 6)}.")
    record = surrogate.fit_info.get("derivatives", {})
    if record and not record["rows"] and not _derivatives(surrogate) and error > 1e-6:
        advice.append("The values alone gave the better fit, so the derivatives were not used.")
    if record.get("beyond_the_limit"):
        advice.append(f"{record['beyond_the_limit']:,} derivatives were more than a fit can use.")
    return advice


def tails_limit_the_fit(surrogate: Surrogate) -> bool:
    """Whether the error lies mostly beyond the samples, where weighted points would reach."""
    info = surrogate.fit_info
    if info.get("design", "weighted") == "weighted" or not surrogate.inputs.unbounded:
        return False
    doubt = surrogate.validation.doubt if surrogate.validation else 0
    outlying = info.get("beyond_samples", 0) > 0.5 or doubt > UNSURE
    return outlying and (surrogate.error_vs_std or 0) > 1e-6 and "levels" not in info


def _convergence(surrogate: Surrogate) -> str:
    if surrogate.fit_info.get("converged", True):
        return ""
    return f"The solver did not converge: {surrogate.fit_info['message']}."


def _moments(surrogate: Surrogate) -> str:
    error = surrogate.worst_error_vs_std or 0
    remedy = "Use more samples"
    if tails_limit_the_fit(surrogate):
        remedy += ", with --design weighted"
    if error > USELESS:
        finding = (
            f"The fit is hardly better than the mean: its error is {percent(error)} of the "
            "standard deviation, so its variance and Sobol indices mean little."
        )
    elif surrogate.moments_from == "samples":
        finding = "The fit's moments differ from the samples' by more than chance explains."
    else:
        return ""
    if surrogate.moments_from != "samples":
        return f"{finding} {remedy}."
    values = "mean and standard deviation"
    if surrogate.space.shape == ():
        values = (
            f"mean, {surrogate.sample_mean():.4g}, and standard deviation, "
            f"{surrogate.sample_std():.4g}"
        )
    return (
        f"{finding} Believe the samples' own {values}, which reports give in place of the fit's "
        f"(in Python, sample_mean() and sample_std()). {remedy}."
    )


def _test(surrogate: Surrogate) -> str:
    estimate, test = surrogate.error_vs_std, surrogate.test_error_vs_std
    if estimate is None or test is None or test < max(3 * estimate, 1e-6):
        return ""
    return (
        f"The test error is {percent(test)} of the standard deviation, far above the estimate of "
        f"{percent(estimate)}. Believe the test: the fit's samples missed something that it met."
    )


def _tails(surrogate: Surrogate) -> str:
    error = surrogate.error_vs_std or 0
    if error < NOTICEABLE:
        return ""
    if tails_limit_the_fit(surrogate):
        return (
            "The inputs' tails limit the fit: most of its error lies beyond all but a few samples, "
            "so the estimate is rough. --design weighted has points that reach them."
        )
    if error > 5 * NOTICEABLE and surrogate.validation and surrogate.validation.doubt > UNSURE:
        return (
            "The samples are too few to tell the error well: a handful of them make up its "
            "estimate, which may be off by a factor of two or more. Use more samples."
        )
    return ""


def _levels(surrogate: Surrogate) -> str:
    """The inputs whose levels are too few to show curvature, or cause much of the error."""
    error = surrogate.error_vs_std or 0
    coarse = [
        f"{name} (degree {each['highest_degree']} from {each['count']})"
        for name, each in surrogate.fit_info.get("levels", {}).items()
        if each["count"] <= 3 or each["error_vs_std"] > max(error / 3, NOTICEABLE / 10)
    ]
    if not coarse:
        return ""
    return (
        f"The points' levels resolve no more than this: {listed(coarse, 6)}. What lies between "
        "or beyond them cannot be seen, and the error estimate only guesses it. Add more or wider "
        "levels, or random points."
    )


def _sweep(surrogate: Surrogate) -> str:
    pairs = [" and ".join(pair) for pair in surrogate.fit_info.get("unresolved_pairs", [])]
    order = surrogate.fit_info.get("unresolved_order")
    if pairs:
        finding = f"Some inputs never vary together: {listed(pairs, 3)}."
    elif order:
        finding = f"Hardly any point varies {order} inputs together."
    else:
        return ""
    return (
        f"{finding} Such interactions cannot be seen, so the fit may lack them, and its error "
        "estimate only guesses them. Add ten or more random points."
    )


def _logarithm(surrogate: Surrogate) -> str:
    error = surrogate.error_vs_std or 0
    better = surrogate.fit_info.get("error_if_logarithmic")
    if better is None or better > min(0.6 * error, USELESS):
        return ""
    return (
        f"The output is positive, and its logarithm would fit clearly better: with an error of "
        f"{percent(better)} in place of {percent(error)}. Ask for that with log=True, with "
        "log = true in a study file, or with --log in `fit`."
    )


def _derivatives(surrogate: Surrogate) -> str:
    record = surrogate.fit_info.get("derivatives", {})
    sentences = []
    if names := record.get("disagree"):
        sentences.append(
            f"The derivatives in {listed(names, 6)} disagree with the values, and were left out. "
            "The output may jump as those vary, or the solver's tolerance may be too loose."
        )
    error = record.get("error_vs_std_with") or 0
    if not record.get("rows") and error > max(3 * record.get("error_vs_std_without", 0), 1e-4):
        sentences.append(
            f"The derivatives would raise the error to {percent(error)}, so the values alone were "
            "fitted. They may be inexact or paired with the wrong points, or the output is rough."
        )
    if count := record.get("missing"):
        sentences.append(f"Left out as missing or not finite: {counted(count, 'derivative')}.")
    if names := record.get("unchecked"):
        sentences.append(
            f"The points have too few levels to check the derivatives in {listed(names, 6)} "
            "against the values."
        )
    return " ".join(sentences)


def _faint_values(surrogate: Surrogate) -> str:
    """An array whose values have unlike units, so that the norm sees only the largest few."""
    space, moments = surrogate.space, surrogate.sample_moments
    if space.geometry or space.log or not space.shape:
        return ""
    variances = moments.variance if moments else surrogate.variance(local=True)
    energies = variances * space.inner.diagonal()
    decades = np.log10(energies[energies > 0]) / 2
    counts = allsum(space.inner.layout.comm, np.histogram(decades, np.arange(-170, 170))[0])
    occupied = np.flatnonzero(counts)
    below_gaps = occupied[:-1][np.diff(occupied) >= 6]
    faint = int(counts[: below_gaps[-1] + 1].sum()) if len(below_gaps) else 0
    if not faint or 2 * faint < counts.sum():
        return ""
    return (
        f"{faint:,} of its values vary by about a millionth of the others, or less. The norm does "
        "not see them, so their statistics may be wrong. Make them an output of their own."
    )


def percent(share: float) -> str:
    """Two significant digits, as in 0.13% and 240%."""
    if share > 100:
        return "over 10,000%"
    return f"{float(f'{100 * share:.2g}'):g}%"
