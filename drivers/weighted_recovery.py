"""Weighted ℓ¹ recovery of smooth functions in Legendre polynomials: Figures 6.5 to 6.9."""

import itertools
import warnings

import numpy as np

import hvrecovery as hv
from studies import in_parallel, is_root, options, publish

# Each function is a product. These are its factors, in input k = 1, …, d.
FUNCTIONS = {
    "6.5": lambda y, k, d: np.cos(16 * y / 2**k) if k > d / 2 else 1 / (1 - y / 4**k),
    "6.6": lambda y, k, d: np.exp(-np.cos(y) / (8 * d)),
    "6.7": lambda y, k, d: (1 / (100 + 5 * y) if k > d / 2 else 1 + 4**k * y**2) ** (1 / d),
    "6.8": lambda y, k, d: np.exp(-y / (2 * d)),
}
CROSSES = {8: 23, 16: 14}


def power(exponent):
    return lambda basis: np.prod(basis.indices.dense() + 1.0, axis=1) ** exponent


WEIGHTS = {"peak": hv.Basis.peaks, "none": power(0)}
WEIGHTS |= {f"power-{exponent}": power(exponent) for exponent in (0.25, 1, 1.5, 2)}


def expansion(figure, d):
    """The function, the basis, and the exact coefficients by quadrature of each factor."""
    basis = hv.Basis(hv.Inputs.of([hv.Uniform(-1, 1)] * d), hv.hyperbolic_cross(d, CROSSES[d]))
    factor, (nodes, weights) = FUNCTIONS[figure], np.polynomial.legendre.leggauss(300)
    line = hv.Basis(hv.Inputs.of([hv.Uniform(-1, 1)]), hv.total_degree(1, CROSSES[d]))
    table = [(weights / 2 * factor(nodes, k + 1, d)) @ line(nodes[:, None]) for k in range(d)]
    coefficients = np.array(table)[np.arange(d), basis.indices.dense()].prod(axis=1)

    def function(points):
        return np.prod([factor(points[:, k], k + 1, d) for k in range(d)], axis=0)

    return function, basis, coefficients


def trial(case, comm):
    """For each weight, the errors in L² and L∞. As in the thesis, eta comes from the true tail."""
    figure, d, share, seed = case
    function, basis, exact = expansion(figure, d)
    random = np.random.default_rng(seed)
    tests, points = (random.uniform(-1, 1, (n, d)) for n in (3000, round(share * len(basis))))
    at_tests, truth = basis(tests), function(tests)
    eta = np.sqrt(len(points) * np.mean((at_tests @ exact - truth) ** 2))
    errors = []
    for weights in WEIGHTS.values():
        how = {"weights": weights(basis), "tolerance": 1e-4, "max_iterations": 200, "comm": comm}
        misfit = at_tests @ hv.bpdn(basis(points), function(points), eta, **how).solution - truth
        errors.append((np.sqrt(np.mean(misfit**2)), np.abs(misfit).max()))
    return errors


def main():
    arguments = options(__doc__, "weighted-recovery", trials=(3, 50))
    full, out = arguments.full, arguments.out
    dimensions = [8, 16] if full else [8]
    trials = arguments.trials
    shares = [0.05, 0.1, 0.15, 0.2, 0.25] if full else [0.05, 0.1, 0.2]
    for figure in FUNCTIONS:
        sizes = list(itertools.product(dimensions[: 1 if figure == "6.7" else 2], shares))
        cases = [(figure, *size, seed) for size in sizes for seed in range(trials)]
        errors = np.reshape(
            in_parallel(trial, cases, f"figure {figure}"), (len(sizes), trials, -1, 2)
        )
        if not is_root():
            continue
        rows = [
            {
                "case": f"d = {d}",
                "method": name,
                "m/N": share,
                "L² error": pair[0],
                "L∞ error": pair[1],
            }
            for (d, share), means in zip(sizes, errors.mean(axis=1), strict=True)
            for name, pair in zip(WEIGHTS, means, strict=True)
        ]
        publish(
            out / f"figure-{figure}.csv", rows, [("m/N", "L² error")], panel="case", linear=["m/N"]
        )
        if figure == "6.6":
            publish(
                out / "figure-6.9.csv", rows, [("m/N", "L∞ error")], panel="case", linear=["m/N"]
            )
        rows = []
        for d in dict(sizes):
            magnitudes = np.maximum(np.abs(expansion(figure, d)[2]), 1e-17)
            for name, values in (("by degree", magnitudes), ("sorted", np.sort(magnitudes)[::-1])):
                rows += [
                    {"case": f"d = {d}", "method": name, "term": n, "size": c}
                    for n, c in enumerate(values)
                ]
        publish(
            out / f"figure-{figure}-terms.csv",
            rows,
            [("term", "size")],
            panel="case",
            linear=["term"],
        )


if __name__ == "__main__":
    with warnings.catch_warnings(action="once", category=hv.AccuracyWarning):
        main()
