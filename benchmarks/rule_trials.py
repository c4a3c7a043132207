"""The trials behind `rules`, for one group of rules. Each returns the figures of its runs."""

import itertools
import json
import sys
import time
import warnings

import numpy as np
from calibration import RIDGES, cheap_model, flow, measured
from honesty import DESIGNS, SMALL, recovered
from scipy.special import softmax

import hvrecovery as hv
from reliability import CASES, OTHERS
from responses import LAWS, RESPONSES, Case


def fits(seed):
    """A fit misses if its estimate is 3 times too low, or 5 times too high."""
    sizes = (30, 50, 75, 100, 150, 250, 500)
    settings = itertools.cycle([(size, design) for size in sizes for design in DESIGNS][1:])
    for number, pair in enumerate(3 * list(itertools.product(RESPONSES, LAWS)), seed):
        case, (samples, design) = Case(*pair), next(settings)
        start = time.process_time()
        s = recovered(case, design=design, samples=samples, seed=number)
        seconds = time.process_time() - start
        true, estimate = max(case.error_of(s), SMALL), max(s.error_vs_std, SMALL)
        yield true, not true / 3 <= estimate <= 5 * true, samples, seconds


def risks(seed):
    """The error is half of the interval's width in logarithms, plus the estimate's own error."""
    cases = [case for name, case in (CASES | OTHERS).items() if name != "diffusion"]
    for number, case in enumerate(2 * cases, seed):
        start = time.process_time()
        risk = hv.probability(case.model(), below=0, samples=case.budget, seed=number)
        seconds = time.process_time() - start
        low, estimate, high = np.log(
            np.clip([risk.interval[0], risk.estimate, risk.interval[1]], 1e-12, 1)
        )
        truth = np.log(case.probability)
        error = (high - low) / 2 + abs(estimate - truth)
        yield error, not low <= truth <= high, risk.samples, seconds


def _ridge(response, reading, noise, count):
    """A model, its readings and their noise; and the posterior moments along some directions."""
    t = np.linspace(-7, 7, 14001)
    weights = softmax(-(t**2) / 2 - ((response(t) - reading) / noise) ** 2 / 2)
    mean = weights @ t
    along = np.full(count, count**-0.5)
    model = hv.Model(lambda y: response(y @ along), [hv.Normal(0, 1)] * count)
    return model, {"u": reading}, noise, along[:, None], mean, np.sqrt(weights @ (t - mean) ** 2)


def _column(noise, seed):
    """The same for sharp readings of a layered column, by importance sampling near its mode."""
    from scipy import optimize, stats

    model, random, places = cheap_model(), np.random.default_rng(seed), [5, 15, 25, 40]
    inputs = model.inputs

    def point(scores):
        return inputs.quantile(stats.norm.cdf(scores).clip(1e-12, 1 - 1e-12))

    truth = random.standard_normal(len(inputs))
    readings = measured(point(truth), places, noise, random)

    def misfits(y):
        return (flow(y)["head"] - readings["head"])[places] / noise

    mode = optimize.least_squares(lambda u: np.r_[misfits(point(u)), u], truth)
    proposal = stats.multivariate_t(mode.x, 2 * np.linalg.inv(mode.jac.T @ mode.jac), df=4)
    scores = proposal.rvs(60_000, random)
    points = point(scores)
    energies = np.sum(np.array([misfits(y) for y in points]) ** 2, axis=1) + np.sum(scores**2, 1)
    weights = softmax(-energies / 2 - proposal.logpdf(scores))
    mean = weights @ points
    return (
        model,
        readings,
        noise,
        np.eye(len(inputs)),
        mean,
        np.sqrt(weights @ (points - mean) ** 2),
    )


def calibrations(seed):
    """The error is the worst of a mean, in standard deviations, plus that of a deviation."""
    sizes = [(2, 50), (5, 100), (12, 150)]
    problems = [(_ridge(*ridge, d), m) for ridge in RIDGES.values() for d, m in sizes]
    problems += [(_column(noise, seed + k), 150) for k, noise in enumerate(2 * [0.03, 0.01, 0.003])]
    for number, ((model, readings, noise, along, mean, std), samples) in enumerate(problems, seed):
        start = time.process_time()
        options = {"noise_std": noise, "samples": samples, "draws": 1000, "seed": number}
        posterior = hv.calibrate(model, readings, **options)
        seconds = time.process_time() - start
        drawn = (posterior.draws @ along - mean) / std
        shift, ratio = np.abs(drawn.mean(axis=0)).max(), np.abs(np.log(drawn.std(axis=0))).max()
        yield 0.05 + shift + ratio, shift > 0.25 or ratio > 0.22, posterior.info["samples"], seconds


if __name__ == "__main__":
    trials = {each.__name__: each for each in (fits, risks, calibrations)}[sys.argv[1]]
    with warnings.catch_warnings(action="ignore", category=hv.AccuracyWarning):
        print(json.dumps(np.array(list(trials(int(sys.argv[2]))), float).tolist()))
