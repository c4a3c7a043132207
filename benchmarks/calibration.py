"""Posteriors against a long chain and against synthetic truths, and their cost beside emcee's.

`benchmarks/run calibration PART` runs one of these:

- `darcy [SEED]`: 30 inputs and 15 wells, from 500 solves.
- `coverage [SAMPLES]`: how often 90% intervals hold the truth, with a surrogate of so many solves.
- `ridges [SEEDS]`: one reading of a response that levels off, where a fit may make a false mode.
- `sensors`: five placed sensors beside random ones, each set judged by calibrating.
"""

import sys
import warnings
from itertools import product

import emcee
import numpy as np
from arviz_stats.base import array_stats

import hvrecovery as hv
from timing import table, timed


def darcy(seed=0):
    from darcy_twin import TERMS, WELLS, Twin, darcy

    twin = Twin()
    truth, values, noise = twin.measured(seed)
    chain = twin.long_chain(truth, values, noise, 3000)
    reference = chain.reshape(-1, TERMS)
    effective = array_stats.ess(chain, chain_axis=0, draw_axis=1).min()
    print(f"The long chain is worth {effective:.0f} draws.")
    readings = {"x": WELLS[:, 0], "y": WELLS[:, 1], "head": values}
    seconds, posterior = timed(lambda: hv.calibrate(darcy, readings, noise_std=noise, samples=500))
    info, draws = posterior.info, posterior.draws
    shifts = np.abs(draws.mean(axis=0) - reference.mean(axis=0)) / reference.std(axis=0)
    ratios = np.abs(draws.std(axis=0) / reference.std(axis=0) - 1)
    discharges = [twin.discharge(xi) for xi in reference[::4]]
    discharge = posterior["discharge"]
    row = table("", "Error of the mean, in std", "Error of the std")
    row("The worst input", float(shifts.max()), float(ratios.max()))
    row(
        "The discharge",
        float(abs(discharge.mean() - np.mean(discharges)) / np.std(discharges)),
        float(abs(discharge.std() / np.std(discharges) - 1)),
    )
    print(*info["warnings"], f"The predictor errs by {info['error_vs_noise']:.2g} of the noise.")
    solves = autocorrelation_time(posterior) * info["effective_size"]
    row = table("Method", "Draws are worth", "Solves", "s")
    row("Ours", round(info["effective_size"]), info["samples"], seconds)
    row("emcee", "the same", solves, solves * info["seconds"]["sampling"] / info["samples"])


def autocorrelation_time(posterior, walkers=128, steps=12_000):
    """Of emcee's own move. The predictor stands in for the model, and no burn-in is charged."""
    sampler = emcee.EnsembleSampler(
        walkers,
        len(posterior.inputs),
        lambda y: posterior.log_likelihood(y) - np.sum(y**2, axis=1) / 2,
        vectorize=True,
    )
    start = np.random.default_rng(0).permutation(np.unique(posterior.draws, axis=0))[:walkers]
    sampler.run_mcmc(start, steps // 10, thin_by=10)
    return 10 * sampler.get_autocorr_time(tol=0).max()  # which a short chain understates


X = np.linspace(0, 1, 41)
LAWS = {"a": hv.Normal(0, 0.5), "b": hv.Normal(0, 0.5), "c": hv.Normal(0, 0.4)}
LAWS |= {"d": hv.Uniform(-0.5, 0.5), "inflow": hv.LogNormal(mu=0, sigma=0.2)}


def flow(y):
    """Heads along a layered column with some recharge, and the head's fall over its first fifth."""
    resistance = np.exp(np.cos(np.pi * np.outer(X, [0, 1, 2, 4])) @ y[:4])
    head = np.cumsum(resistance * (y[4] + X)) / len(X)
    return {"head": head, "fall": head[8]}


def cheap_model():
    return hv.Model(lambda y: flow(np.asarray(y)), list(LAWS.values()))


def measured(truth, places, noise, random):
    values = np.full(len(X), np.nan)
    values[places] = flow(truth)["head"][places] + noise * random.standard_normal(len(places))
    return {"head": values}


def coverage(samples=400, truths=100):
    model = cheap_model()
    s = hv.recover(model, samples=samples)
    random = np.random.default_rng(0)
    holds, errors = [], []
    for seed, truth in enumerate(model.inputs.quantile(random.random((truths, len(LAWS))))):
        readings = measured(truth, [5, 15, 25, 40], 0.03, random)
        posterior = hv.calibrate(s, readings, noise_std=0.03, draws=400, seed=seed)
        low, high = np.quantile(posterior.draws, [0.05, 0.95], axis=0)
        below, above = posterior["fall"].quantile([0.05, 0.95])
        holds.append([*((low <= truth) & (truth <= high)), below <= flow(truth)["fall"] <= above])
        errors.append(posterior.info["error_vs_noise"])
    row = table(*LAWS, "The fall", "Predictor's error over the noise")
    row(*np.sum(holds, axis=0).tolist(), float(np.median(errors)))


def sensors(sets=100):
    model = cheap_model()
    s = hv.recover(model, samples=400)
    problem = hv.surrogate_problem(s, output="head", noise_std=0.02, goal="fall")
    placed = hv.place_sensors(problem, 5).sensors
    random = np.random.default_rng(0)
    truth = model.inputs.quantile(random.random(len(LAWS)))

    def variance(places):
        readings = measured(truth, places, 0.02, random)
        return float(hv.calibrate(s, readings, noise_std=0.02, draws=1000)["fall"].variance())

    ours = variance(placed)
    others = np.array([variance(random.choice(len(X), 5, replace=False)) for _ in range(sets)])
    row = table("Placed", "Foreseen", "Median of random sets", "Random sets that leave more")
    row(ours, float(problem.variance(placed)), float(np.median(others)), int(np.sum(others > ours)))


RIDGES = {  # a function of t, its reading, and the noise
    "tanh t": (np.tanh, 0.6, 0.1),
    "exp t": (np.exp, 0.5, 0.1),
    "arctan 2t": (lambda t: np.arctan(2 * t), -0.9, 0.05),
    "log(1 + exp 3t)": (lambda t: np.logaddexp(0, 3 * t), 0.6, 0.15),
    "t + 0.3 sin 2t": (lambda t: t + 0.3 * np.sin(2 * t), 1.0, 0.1),
    "√(1 + t²)": (lambda t: np.sqrt(1 + t**2), 1.4, 0.05),
}


def ridges(seeds=8):
    """t is the normal inputs' sum, scaled to a variance of 1, so its posterior is a quadrature."""
    t = np.linspace(-7, 7, 14001)
    row = table("Response", "Runs", "Right", "Wrong, with a warning", "Widest without", "Warned")
    for name, (response, reading, noise) in RIDGES.items():
        weights = np.exp(-(t**2) / 2 - ((response(t) - reading) / noise) ** 2 / 2)
        mean = np.average(t, weights=weights)
        std = np.sqrt(np.average((t - mean) ** 2, weights=weights))
        runs = []
        for (count, samples), seed in product([(2, 50), (5, 100), (12, 150)], range(seeds)):
            along = np.full(count, count**-0.5)
            model = hv.Model(lambda y: response(y @ along), [hv.Normal(0, 1)] * count)
            posterior = hv.calibrate(
                model, {"u": reading}, noise_std=noise, samples=samples, draws=1000, seed=seed
            )
            drawn = (posterior.draws @ along - mean) / std
            is_right = abs(drawn.mean()) < 0.25 and 0.8 < drawn.std() < 1.25
            runs.append((is_right, bool(posterior.info["warnings"]), drawn.std()))
        right, warned, widths = map(np.array, zip(*runs, strict=True))
        counts = [int(each.sum()) for each in (right, ~right & warned, warned)]
        row(name, len(runs), *counts[:2], float(widths[~warned].max(initial=0)), counts[2])


if __name__ == "__main__":
    part, *numbers = sys.argv[1:] or ["darcy"]
    parts = {each.__name__: each for each in (darcy, coverage, ridges, sensors)}
    with warnings.catch_warnings(action="ignore", category=hv.AccuracyWarning):
        parts[part](*map(int, numbers))
