"""True errors on the responses of real_responses.py, beside scikit-learn and OpenTURNS.

`benchmarks/run real [NAME ...] [--seeds 5]`. Each error is relative to the standard deviation on a
test set, and the median over the seeds. The peers and `hv.fit` get the same random points, and
`hv.recover` chooses as many. No setting is picked on the test set. The peers' errors are cached.
"""

import argparse
import sys
import warnings

import numpy as np
import openturns as ot
import sklearn
from scipy import special, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import hvrecovery as hv
from real_responses import REAL, cached, digest, source
from timing import table

COMPONENTS = 20
DEGREE = 5


def by_scikit_learn(laws, points, columns, tests):
    """A Gaussian process for each column, in the inputs' normal scores."""

    def scores(y):
        return special.ndtri([law.cdf(x) for law, x in zip(laws, y.T, strict=True)]).T

    lengths = np.full(len(laws), np.sqrt(len(laws)))
    kernel = ConstantKernel() * Matern(lengths, (1e-2, 1e3), nu=2.5) + WhiteKernel(1e-4, (1e-10, 1))
    process = GaussianProcessRegressor(kernel, normalize_y=True)
    known, wanted = scores(points), scores(tests)
    return [process.fit(known, column).predict(wanted) for column in columns]


def marginal(law):
    """OpenTURNS' law of an input over its standard deviation."""
    mean, low, high = np.array([law.mean(), *law.support()]) / law.std()
    return {
        "norm": lambda: ot.Normal(mean, 1),
        "uniform": lambda: ot.Uniform(low, high),
        "loguniform": lambda: ot.LogUniform(np.log(low), np.log(high)),
        "triang": lambda: ot.Triangular(low, 3 * mean - low - high, high),
        "lognorm": lambda: ot.LogNormalMuSigma(mean, 1, low).getDistribution(),
        "gamma": lambda: ot.GammaMuSigma(mean, 1, low).getDistribution(),
        "gumbel_r": lambda: ot.GumbelMuSigma(mean, 1).getDistribution(),
        "weibull_min": lambda: ot.WeibullMinMuSigma(mean, 1, low).getDistribution(),
        "beta": lambda: ot.BetaMuSigma(mean, 1, low, high).getDistribution(),
    }[law.dist.name]()


def by_openturns(laws, points, columns, tests):
    """A sparse chaos by LARS for each column, of the degree with the least corrected LOO error."""
    marginals, stds = [marginal(law) for law in laws], [law.std() for law in laws]
    joint, basis = ot.JointDistribution(marginals), ot.OrthogonalProductPolynomialFactory(marginals)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    known, wanted = ot.Sample(points / stds), ot.Sample(tests / stds)

    def chaos(column, degree):
        terms = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
        strategies = ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
        values = ot.Sample.BuildFromPoint(column / column.std())
        algorithm = ot.FunctionalChaosAlgorithm(known, values, joint, *strategies)
        algorithm.run()
        return algorithm.getResult()

    def predict(column):
        results = (chaos(column, degree) for degree in range(1, DEGREE + 1))
        best = min(results, key=lambda result: min(result.getErrorHistory()))
        return column.std() * np.ravel(best.getMetaModel()(wanted))

    return [predict(column) for column in columns]


def error_vs_std(response, predict):
    tests, truth = response.test_set()
    errors = np.reshape(predict(tests), truth.shape) - truth
    return float(np.linalg.norm(errors) / np.linalg.norm(truth - truth.mean(axis=0)))


def by_components(fit, response, points, values):
    """A peer's fits of the leading principal components, as a function of points."""
    flat = values.reshape(len(points), -1)
    mean = flat.mean(axis=0)
    _, sizes, modes = np.linalg.svd(flat - mean, full_matrices=False)
    modes = modes[sizes > 1e-10 * sizes[0]][:COMPONENTS]
    columns = modes @ (flat - mean).T
    return lambda y: mean + np.transpose(fit(response.laws, points, columns, y)) @ modes


def peer_error(fit, response, points, values):
    return error_vs_std(response, by_components(fit, response, points, values))


def draw(path):
    """Each curve is at the test point where the peer errs more than at nine of ten others."""
    import matplotlib.pyplot as plt

    panels = {
        "hydrogen": ("Ignition, in Cantera", "time, s", "temperature, K"),
        "ringing": ("A switch that rings, in ngspice", "time, s", "voltage, V"),
        "bar": ("A bar's resonances, in Firedrake", "frequency, Hz", "amplitude"),
    }
    figure, all_axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
    for axes, (name, (title, across, upwards)) in zip(all_axes, panels.items(), strict=True):
        response = REAL[name]
        points, (tests, truth) = response.draw(response.samples, 0), response.test_set()
        values, (axis,) = response.solve(points), response.axes.values()
        theirs = by_components(by_scikit_learn, response, points, values)(tests)
        ours = hv.fit(points, values, inputs=response.laws, axes=response.axes)(tests)
        k = np.argsort(np.linalg.norm(theirs - truth, axis=1))[len(tests) * 9 // 10]
        axes.plot(axis, truth[k], color="0.75", linewidth=5, label="true")
        axes.plot(axis, theirs[k], color="tab:orange", label="scikit-learn")
        axes.plot(axis, ours[k], color="tab:blue", linewidth=1.2, label="hvrecovery")
        axes.set(title=title, xlabel=across, ylabel=upwards)
        axes.ticklabel_format(scilimits=(-2, 4))
    all_axes[0].legend()
    figure.savefig(path, dpi=100)


def model(response):
    """An `Output` takes the values along its first dimension alone, as `times`."""
    times = next(iter(response.axes.values()), None)
    return hv.Model(lambda y: hv.Output(response.solve(y[None])[0], times=times), response.laws)


def errors(response, seed):
    """Those of the two peers, of `hv.fit` and of `hv.recover`."""
    points = response.draw(response.samples, seed)
    values, found = response.solve(points), []
    task = response.key, points.tobytes(), response.test_set()[0].tobytes(), source(peer_error)
    for fit, package in (by_scikit_learn, sklearn), (by_openturns, ot):
        key = digest(*task, source(fit), package.__version__)
        found += cached(key, lambda: [peer_error(fit, response, points, values)])
    given = hv.fit(points, values, inputs=response.laws, axes=response.axes or None)
    own = hv.recover(model(response), samples=response.samples, seed=seed)
    return [*found, error_vs_std(response, given), error_vs_std(response, own)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(REAL)}")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--picture", metavar="PNG", help="draw three of them, and no more")
    arguments = parser.parse_args()
    del sys.argv[1:]  # or PETSc takes them for its own options
    if unknown := set(arguments.names) - set(REAL):
        parser.error(f"no response is called {', '.join(sorted(unknown))}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")

    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.ERROR)
    ot.TBB.Disable()
    if arguments.picture:
        draw(arguments.picture)
        return
    row = table("Response", "Solves", "scikit-learn", "OpenTURNS", "hv.fit", "hv.recover")
    gains = []
    for name in arguments.names or REAL:
        medians = np.median([errors(REAL[name], seed) for seed in range(arguments.seeds)], axis=0)
        row(name, REAL[name].samples, *medians)
        gains.append(medians[:2].min() / medians[2:])
    given, own = stats.gmean(gains)
    print("\nThe better peer's error over ours, as a geometric mean:")
    print(f"{given:.3g} from given points, {own:.3g} from our own.")


if __name__ == "__main__":
    main()
