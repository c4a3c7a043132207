"""What the draws say: of each input, of the best fit, and of how far they can be believed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import chdtrc, rel_entr

from ...cautions import NOT_CONVERGED, Caution
from ...inputs.distributions import Distribution, Normal
from ...inputs.inputs import Inputs, mean_and_std, quadrature
from ...types import Array
from ...wording import listed, percent
from .chains import LEAST_EFFECTIVE, MOST_R_HAT, Chains
from .likelihood import Likelihood, points_at
from .moves import posterior_axes
from .observations import Readings
from .untested import FittedSolves, untested

LEVELS = (0.05, 0.5, 0.95)
BINS = 16
LEAST_INFORMATION = 0.05  # as much as narrows a normal law by a fifth
TIED = 0.9  # a correlation at which only a combination of two inputs is known
UNEXPLAINED = 1e-3  # the probability of so large a misfit
UNUSUAL = 3.5  # normal score
IMPLAUSIBLE = 6.5
MUCH_WIDER = 1.15
MUCH_ERROR = 1.5  # of the noise, in the combination of readings that errs most
EXACT = 1e-6  # of the noise: a predictor with a smaller error has found the model's own formula


def describe_inputs(inputs: Inputs, draws: Array, best: Array, chains: Chains) -> dict[str, Any]:
    """Each input's prior beside its posterior, as plain data."""
    priors = {law: _describe_law(law) for law in set(inputs.laws)}
    table = {}
    for j, (name, law) in enumerate(zip(inputs.names, inputs.laws, strict=True)):
        values = draws[:, j]
        information = _information(law, values)
        table[name] = {
            "prior": priors[law],
            "posterior": describe_values(values, is_discrete=bool(law.atoms)),
            "best": float(best[j]),
            "information": information,
            "determined": information >= LEAST_INFORMATION,
            "r_hat": float(chains.r_hat[j]),
            "effective_size": float(chains.effective[j]),
        }
        if law.labels:
            shares = np.bincount(values.astype(int), minlength=len(law.labels)) / len(values)
            table[name]["probabilities"] = dict(zip(law.labels, shares.tolist(), strict=True))
    return table


def describe_values(values: Array, *, is_discrete: bool = False) -> dict[str, Any]:
    quantiles = np.quantile(values, LEVELS, method="inverted_cdf" if is_discrete else "linear")
    return {
        "mean": float(values.mean()),
        "std": float(values.std()),
        "quantiles": quantiles.tolist(),
    }


def _describe_law(law: Distribution) -> dict[str, Any]:
    mean, std = mean_and_std(law)
    return {"mean": mean, "std": std, "quantiles": law.quantile(np.array(LEVELS)).tolist()}


def _information(law: Distribution, values: Array) -> float:
    """Kullback and Leibler's divergence from the prior, over bins that are equally likely in it."""
    edges = np.unique(law.quantile(np.arange(1, BINS) / BINS))
    nodes, weights = quadrature(law)
    prior = np.bincount(np.searchsorted(edges, nodes), weights, len(edges) + 1)
    posterior = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1) / len(values)
    return float(rel_entr(posterior, np.maximum(prior, 1e-300)).sum())


def tied_pairs(inputs: Inputs, draws: Array) -> list[list[Any]]:
    """The names of inputs that the readings have correlated closely, and their correlation."""
    deviations = draws - draws.mean(axis=0)
    deviations /= np.maximum(np.linalg.norm(deviations, axis=0), 1e-300)
    matrix = np.triu(deviations.T @ deviations, 1)
    for i, j, prior in inputs.correlations:
        matrix[i, j] *= abs(prior) < TIED
    pairs = sorted(
        np.argwhere(np.abs(matrix) > TIED).tolist(), key=lambda p: -abs(matrix[p[0], p[1]])
    )
    return [[inputs.names[i], inputs.names[j], float(matrix[i, j])] for i, j in pairs[:100]]


def best_fit(likelihood: Likelihood, scores: Array) -> Array:
    """The point of the greatest posterior density, climbed to from the best of some draws."""
    inputs = likelihood.inputs
    free = inputs.continuous
    # The density of the inputs themselves, and not of their scores: where the prior is uniform,
    # that makes the best fit the least-squares one. Each input adds the logarithm of ∂score/∂input.
    columns: dict[Distribution, list[int]] = {}
    for j in free.tolist():
        if not isinstance(inputs.laws[j], Normal):  # for which that is a constant
            columns.setdefault(inputs.laws[j], []).append(j)

    def log_prior(scores: Array) -> Array:
        points = points_at(inputs, scores)
        logs = -np.sum(scores[:, free] ** 2, axis=1) / 2
        for law, js in columns.items():
            logs += np.sum(
                law.log_density(points[:, js]) + law.score(points[:, js]) ** 2 / 2, axis=1
            )
        return logs

    with np.errstate(all="ignore"):
        some = scores[:: len(scores) // 2000 + 1]
        start = some[np.argmax(likelihood.at_scores(some) + log_prior(some))]
        axes = posterior_axes(inputs, likelihood.linearised(start[None])[1][0])
        steps = 1e-3 * np.vstack([np.zeros(len(inputs)), axes, -axes])

        def descent(position: Array) -> tuple[float, Array]:
            moved = (start + position @ axes)[None]
            (prior,), ahead, behind = np.split(log_prior(moved + steps), [1, 1 + len(free)])
            value = likelihood.at_scores(moved)[0] + prior
            slope = axes @ likelihood.gradient(moved)[0] + (ahead - behind) / 2e-3
            is_defined = np.isfinite(value) and np.isfinite(slope).all()
            return (-value, -slope) if is_defined else (1e100, np.zeros(len(free)))

        if len(free):
            options = {"maxfun": 300}
            found = optimize.minimize(
                descent, np.zeros(len(free)), jac=True, method="L-BFGS-B", options=options
            )
            start = start + found.x @ axes
    return points_at(inputs, start)


def describe_fit(
    likelihood: Likelihood, readings: Readings, best: Array, level: float
) -> dict[str, Any]:
    """How well the best point explains the readings, when the noise has that level."""
    residuals = likelihood.residuals(best[None])
    misfit = float(np.sum(residuals**2 * likelihood.precisions(residuals)))
    variances = (level * likelihood.noise.std) ** 2 + np.sum(likelihood.errors**2, axis=0)
    misses = (readings.values - likelihood.predictions(best[None])[0]) / np.sqrt(variances)
    worst = int(np.abs(misses).argmax())
    probability = float(chdtrc(len(readings), misfit))
    return {
        "chi_squared": misfit,
        "probability": probability,
        "explained": probability >= UNEXPLAINED,
        "worst_reading": readings.labels[worst],
        "worst_miss": float(misses[worst]),
    }


def misfit_cautions(fit: dict[str, Any], count: int) -> list[str]:
    if fit["explained"]:
        return []
    return [
        f"No input that the prior allows can explain the readings: the best fit misses them by "
        f"{np.sqrt(fit['chi_squared'] / count):.3g} times their noise, and {fit['worst_reading']} "
        f"by {abs(fit['worst_miss']):.3g} times. So the posterior is not to be trusted. Check the "
        "readings' units and places, their noise, the inputs' laws and the model."
    ]


def chain_cautions(chains: Chains, names: Sequence[str]) -> list[Caution]:
    if chains.converged:
        return []
    is_apart = chains.r_hat.max() > MOST_R_HAT
    worst = int(chains.r_hat.argmax() if is_apart else chains.effective.argmin())
    text = (
        f"The chains have not converged: {names[worst]} has an R-hat of {chains.r_hat[worst]:.3f} "
        f"and an effective size of {chains.effective[worst]:.0f}, where at most {MOST_R_HAT} and "
        f"at least {LEAST_EFFECTIVE} are wanted. The draws may misstate the posterior. Ask for "
        "more with --draws, or fix one of the inputs that the readings cannot tell apart."
    )
    return [Caution(NOT_CONVERGED, text)]


def widening(likelihood: Likelihood, readings: Readings, scores: Array) -> float:
    """Return by how much the predictor's error widens the posterior of an input, at most.

    It is that of the model linearised at a few draws.
    """
    parts = likelihood.inputs, likelihood.sources, readings.values, likelihood.noise
    some = scores[:: len(scores) // 8]
    variances = []
    for each in (likelihood, Likelihood(*parts, likelihood.errors[:0])):
        curvatures, axes = np.linalg.eigh(each.linearised(some)[1])
        variances.append(np.einsum("njk,nk->j", axes**2, 1 / (1 + np.maximum(curvatures, 0))))
    return float(np.sqrt(np.max(variances[0] / variances[1])))


def predictor_cautions(
    likelihood: Likelihood, scores: Array, info: dict[str, Any], solves: FittedSolves | None
) -> list[str]:
    """`solves` are those of a fit that was made near the posterior."""
    inputs = likelihood.inputs
    remedy = "Calibrate the model itself" if solves is None else "Raise --samples"
    cautions = []
    if info["widening"] > MUCH_WIDER or info["error_vs_noise"] > MUCH_ERROR:
        cautions.append(
            f"The predictor's error at the readings is up to {info['error_vs_noise']:.2g} times "
            f"their noise. That is allowed for, so the readings count for less: the posterior is "
            f"up to {info['widening']:.2f} times as wide as it should be, and may lie off its "
            f"place. {remedy}."
        )
    if info["error_vs_noise"] < EXACT:
        return cautions
    if solves is not None:
        if (found := untested(likelihood, scores, solves)).matters:
            cautions.append(
                f"{percent(found.is_far.mean())} of the draws lie far from any solve that bears "
                "them out. The predictor is untested there, so the posterior may be wrong. "
                f"{remedy}."
            )
    elif where := _far_out(inputs, points_at(inputs, scores), UNUSUAL):
        cautions.append(
            f"The readings put {where}. The surrogate has seen few solves there, and may err by "
            f"more than it states. {remedy}."
        )
    return cautions


def prior_cautions(inputs: Inputs, draws: Array) -> list[str]:
    if not (where := _far_out(inputs, draws, IMPLAUSIBLE)):
        return []
    return [
        f"The readings put {where}, which the prior all but rules out. Check their units, and the "
        "inputs' laws."
    ]


def _far_out(inputs: Inputs, draws: Array, limit: float) -> str:
    """The unbounded inputs whose posterior median has a normal score beyond the limit, in words."""
    medians = np.median(draws, axis=0)
    found = []
    for name, law, median in zip(inputs.names, inputs.laws, medians, strict=True):
        score = abs(law.score(np.array([median]))[0])
        if score > limit and not law.family.bounded:
            found.append(f"{name} at {score:.1f}")
    return f"{listed(found, 5)} standard deviations from the prior's centre" if found else ""
