"""Reasons to distrust an approximation. Each is given only where it matters at the error's size."""

import numpy as np

from ..cautions import Caution
from ..parallel.comm import allsum
from ..wording import counted, error_percent, listed, percent
from .approximation import Approximation
from .validation import USELESS

NOTICEABLE = 0.01  # of the standard deviation
LEAST_WORTH = 10  # plain draws, below which a grid tells no statistics
DEAR = 1500  # a response's cost
UNSURE = 0.3  # the relative standard error at which an estimate rests on about three samples


def cautions_about(output: Approximation) -> list[Caution]:
    """Return a caution for each kind of trouble that it has. All ranks call this."""
    if output.accuracy.diagnostics.is_near_posterior:
        found = {"posterior": _near_posterior(output), "faint": _faint_values(output)}
    elif output.response.solves_equations:
        found = {"test": _test(output), "moments": _rough_model(output), "draws": _draws(output)}
    else:
        found = {
            "convergence": _convergence(output),
            "moments": _moments(output),
            "test": _test(output),
            "levels": _levels(output),
            "unseen": _unseen_values(output),
            "sweep": _sweep(output),
            "faint": _faint_values(output) or _poor_quantities(output),
            "derivatives": _derivatives(output),
            "draws": _draws(output),
        }
        if not any(found[kind] for kind in ("moments", "test", "sweep")):
            found["tails"] = _tails(output)
    return [Caution(kind, text) for kind, text in found.items() if text]


def _near_posterior(output: Approximation) -> str:
    error = output.accuracy.estimate_vs_std
    if error <= USELESS:
        return ""
    return (
        f"The output is predicted poorly near the posterior: the error is {percent(error)} of its "
        "spread among the solves there. Its posterior spread includes that. Use more samples."
    )


def _unseen_values(output: Approximation) -> str:
    unseen = output.accuracy.diagnostics.unseen_values or {}
    cases = [f"{name} = {value}" for name, values in unseen.items() for value in values]
    if not cases:
        return ""
    return (
        f"No sample has {listed(cases, 6)}, so the surrogate only guesses there. The error "
        "estimate takes that guess to miss by a standard deviation. Use more samples."
    )


def _rough_model(output: Approximation) -> str:
    error = output.accuracy.worst_vs_std
    if error <= NOTICEABLE:
        return ""
    return (
        f"The reduced model's error is {percent(error)} of the standard deviation, so its "
        "statistics are rough. More solves would lower it."
    )


def _draws(output: Approximation) -> str:
    """A dear fit does not draw its moments before they are asked for. Reports give their error."""
    if output.response.cost > DEAR and not output.response.solves_equations:
        return ""
    error = max((output.statistics.sampling_error or {}).values(), default=0)
    if output.response.solves_equations:
        limit, remedy = NOTICEABLE / 2, " Raise --draws."
    else:
        limit, remedy = max(NOTICEABLE, output.accuracy.worst_vs_std) / 2, ""
    if error <= limit:
        return ""
    return (
        f"The mean and the standard deviation have a sampling error of {percent(error)} of the "
        f"latter, and perhaps more: rare points weigh heavily.{remedy}"
    )


def advice_on(output: Approximation) -> list[str]:
    """Return what a report should mention, though it is too slight for a warning."""
    advice = []
    error = output.accuracy.estimate_vs_std
    if tails_limit_the_fit(output) and error < NOTICEABLE:
        advice.append("The inputs' tails limit the fit; --design weighted reaches them.")
    if errors := output.accuracy.diagnostics.quantities:
        each = listed([f"{k} {error_percent(v)}" for k, v in errors.items()], 30)
        advice.append(
            f"{output.name} holds quantities of unlike sizes, which count alike in its error and "
            f"its Sobol indices. Their own errors, of their standard deviations, are: {each}."
        )
    levels = output.accuracy.diagnostics.levels
    if levels and output.response.expansion and not _levels(output):
        degrees = [f"{each['highest_degree']} in {name}" for name, each in levels.items()]
        advice.append(f"The points' levels resolve no degree above {listed(degrees, 6)}.")
    record = output.accuracy.diagnostics.derivatives
    if record and not record["rows"] and not _derivatives(output) and error > 1e-6:
        advice.append("The values alone gave the better fit, so the derivatives were not used.")
    if record and record["beyond_the_limit"]:
        advice.append(f"{record['beyond_the_limit']:,} derivatives were more than a fit can use.")
    return advice


def tails_limit_the_fit(output: Approximation) -> bool:
    """Whether the error lies mostly beyond the samples, where weighted points would reach."""
    info = output.accuracy.diagnostics
    if info.design in (None, "weighted") or not output.inputs.unbounded:
        return False
    doubt = output.accuracy.validation.doubt if output.accuracy.validation else 0
    outlying = (info.beyond_samples or 0) > 0.5 or doubt > UNSURE
    return outlying and output.accuracy.estimate_vs_std > 1e-6 and info.levels is None


def _convergence(output: Approximation) -> str:
    diagnostics = output.accuracy.diagnostics
    if diagnostics.converged is not False:
        return ""
    return f"The solver did not converge: {diagnostics.message}."


def _moments(output: Approximation) -> str:
    accuracy = output.accuracy
    if (error := accuracy.worst_vs_std) <= USELESS:
        return ""
    finding = (
        f"The fit is hardly better than the mean: its error is {percent(error)} of the standard "
        "deviation, so its predictions and Sobol indices mean little."
    )
    if accuracy.diagnostics.levels and accuracy.solves_are_worth < LEAST_WORTH:
        return (
            f"{finding} Nor do the points tell its statistics, since they lie on a few levels and "
            "are no draws. So those have wide intervals. Add random points."
        )
    if accuracy.samples_are_better:
        what = "statistics" if accuracy.solves else "mean and standard deviation"
        finding += f" Its {what} are the samples' own."
    return f"{finding} Use more samples{', with --design weighted' * tails_limit_the_fit(output)}."


def _test(output: Approximation) -> str:
    if len(measures := output.accuracy.measures) < 2:
        return ""
    estimate, test = (each.versus_std for each in measures)
    if test < max(3 * estimate, 1e-6):
        return ""
    return (
        f"The test error is {percent(test)} of the standard deviation, far above the estimate of "
        f"{percent(estimate)}. Believe the test: the fit's samples missed something that it met."
    )


def _tails(output: Approximation) -> str:
    error = output.accuracy.estimate_vs_std
    if error < NOTICEABLE:
        return ""
    if tails_limit_the_fit(output):
        return (
            "The inputs' tails limit the fit: most of its error lies beyond all but a few samples, "
            "so the estimate is rough. --design weighted has points that reach them."
        )
    if (
        error > 5 * NOTICEABLE
        and output.accuracy.validation
        and output.accuracy.validation.doubt > UNSURE
    ):
        return (
            "The samples are too few to tell the error well: a handful of them make up its "
            "estimate, which may be off by a factor of two or more. Use more samples."
        )
    return ""


def _levels(output: Approximation) -> str:
    """The inputs whose levels are too few to show curvature, or cause much of the error."""
    error = output.accuracy.estimate_vs_std
    coarse = [
        f"{name} (degree {each['highest_degree']} from {each['count']})"
        for name, each in (output.accuracy.diagnostics.levels or {}).items()
        if each["count"] <= 3 or each["error_vs_std"] > max(error / 3, NOTICEABLE / 10)
    ]
    if not coarse:
        return ""
    return (
        f"The points' levels resolve no more than this: {listed(coarse, 6)}. What lies between "
        "or beyond them cannot be seen, and the error estimate only guesses it. Add more or wider "
        "levels, or random points."
    )


def _sweep(output: Approximation) -> str:
    pairs = [" and ".join(pair) for pair in output.accuracy.diagnostics.unresolved_pairs or ()]
    order = output.accuracy.diagnostics.unresolved_order
    if pairs:
        finding = f"Some inputs never vary together: {listed(pairs, 3)}."
    elif order:
        finding = f"Hardly any point varies {order} inputs together."
    else:
        return ""
    return (
        f"{finding} Such interactions cannot be seen, so the fit may lack them, and its error "
        "estimate and intervals only guess them. Add ten or more random points."
    )


def _derivatives(output: Approximation) -> str:
    record = output.accuracy.diagnostics.derivatives
    if not record:
        return ""
    sentences = []
    if names := record["disagree"]:
        sentences.append(
            f"The derivatives in {listed(names, 6)} disagree with the values, and were left out. "
            "The output may jump as those vary, or the solver's tolerance may be too loose."
        )
    error = record["error_vs_std_with"] or 0
    if not record["rows"] and error > max(3 * record["error_vs_std_without"], 1e-4):
        sentences.append(
            f"The derivatives would raise the error to {percent(error)}, so the values alone were "
            "fitted. They may be inexact or paired with the wrong points, or the output is rough."
        )
    if count := record["missing"]:
        sentences.append(f"Left out as missing or not finite: {counted(count, 'derivative')}.")
    if names := record["unchecked"]:
        sentences.append(
            f"The points have too few levels to check the derivatives in {listed(names, 6)} "
            "against the values."
        )
    return " ".join(sentences)


def _poor_quantities(output: Approximation) -> str:
    errors = output.accuracy.diagnostics.quantities or {}
    poor = [f"{name} ({percent(error)})" for name, error in errors.items() if error > USELESS]
    if not poor or output.accuracy.worst_vs_std > USELESS:
        return ""
    return (
        f"The fit is hardly better than the mean for {listed(poor)}, so those predictions and "
        "Sobol indices mean little. Use more samples."
    )


def _faint_values(output: Approximation) -> str:
    """An array whose values have unlike units, so that the norm sees only the largest few."""
    space, moments = output.space, output.accuracy.samples
    if space.geometry or not space.transform.is_linear or not space.shape:
        return ""
    variances = moments.variance if moments else output.statistics.variance()
    energies = variances * space.inner.diagonal()
    decades = np.log10(energies[energies > 0]) / 2
    counts = allsum(space.comm, np.histogram(decades, np.arange(-170, 170))[0])
    occupied = np.flatnonzero(counts)
    below_gaps = occupied[:-1][np.diff(occupied) >= 6]
    faint = int(counts[: below_gaps[-1] + 1].sum()) if len(below_gaps) else 0
    if not faint or 2 * faint < counts.sum():
        return ""
    return (
        f"{faint:,} of its values vary by about a millionth of the others, or less. The norm does "
        "not see them, so their statistics may be wrong. Make them an output of their own."
    )
