"""Figures 1 to 3 and Table 1 of Wimalajeewa, Eldar and Varshney, "Recovery of Sparse Matrices
via Matrix Sketching". The ranks share the trials."""

import time
import warnings

import numpy as np
from scipy.fft import dct

import hvrecovery as hv
from studies import figure, in_parallel, is_root, options, show

SIZES = range(10, 41, 5)
FACTORS = {
    "DCT": lambda random, m, n: dct(np.eye(n), axis=0, norm="ortho")[random.permutation(n)[:m]],
    "Gaussian": lambda random, m, n: np.linalg.qr(random.standard_normal((n, m)))[0].T,
    "binary": lambda random, m, n: random.integers(2, size=(m, n)) / n,
}
PAIRS = [("DCT", "DCT"), ("Gaussian", "Gaussian"), ("binary", "Gaussian"), ("binary", "binary")]


def instance(seed, kinds, nonzeros, rows, size=40, noise=0.0):
    """Y, A, B and an X with that many nonzeros in each column."""
    random = np.random.default_rng(seed)
    X = random.uniform(200, 250, (size, size)) * random.choice([-1, 1], (size, size))
    X *= random.random((size, size)).argsort(axis=0) < nonzeros
    A, B = (FACTORS[kind](random, m, size) for kind, m in zip(kinds, rows, strict=True))
    return A @ X @ B.T + noise * random.standard_normal(rows), A, B, X


def fista_error(seed, kinds, nonzeros, rows):
    Y, A, B, X = instance(seed, kinds, nonzeros, rows, noise=0.1)
    found = hv.recover_matrix(Y, A, B, noise_std=0.1, tolerance=1e-3, max_iterations=3000).solution
    return np.linalg.norm(found - X) / np.linalg.norm(X)


def omp_share(seed, kinds, nonzeros, rows):
    Y, A, B, X = instance(seed, kinds, nonzeros, rows)
    found = hv.recover_matrix(Y, A, B, solver="omp", atoms=np.count_nonzero(X), normalise=False)
    return np.mean(found.solution[X != 0] != 0)


def named(cases):
    return {
        f"K = {k}: {' and '.join(dict.fromkeys(kinds))}": (kinds, k, None) for kinds, k in cases
    }


# A curve is the kinds of A and B, the nonzeros in a column, and the rows of A if they are fixed.
FIGURES = {
    "figure1": (
        fista_error,
        ("M = L", "relative error of FISTA"),
        named([*((pair, 2) for pair in PAIRS), (PAIRS[1], 3), (PAIRS[1], 4)]),
    ),
    "figure2": (
        fista_error,
        ("L", "relative error of FISTA (DCT, K = 2)"),
        {f"M = {m or 'L'}": (PAIRS[0], 2, m) for m in (10, 15, 20, 25, None)},
    ),
    "figure3": (
        omp_share,
        ("M = L", "share of the support that OMP finds"),
        named([*((pair, 1) for pair in PAIRS), (PAIRS[1], 2)]),
    ),
}


def study(name, trials, out):
    measure, (across, up), curves = FIGURES[name]

    def trial(seed, comm):
        cases = curves.values()
        return [[measure(seed, kinds, k, (m or n, n)) for kinds, k, m in cases] for n in SIZES]

    means = np.mean(in_parallel(trial, range(trials)), axis=0)
    show(f"\n{name}: {up}\n{across:28}" + "".join(f"{size:8}" for size in SIZES))
    for label, values in zip(curves, means.T, strict=True):
        show(f"{label:28}" + "".join(f"{value:8.4f}" for value in values))
    if is_root():
        table = np.column_stack([SIZES, means])
        hv.write_array(out / f"{name}.csv", table, names=[across, *curves])
        with figure(out / f"{name}.png", 7.5, 4) as canvas:
            axes = canvas.add_subplot(xlabel=across, ylabel=up)
            axes.plot(SIZES, means, "o-", label=list(curves))
            canvas.legend(loc="outside right upper")


def step_seconds(Y, *factors, iterations):
    """The time of a FISTA step, in a solve that is asked for more than it can reach."""
    start = time.perf_counter()
    found = hv.recover_matrix(Y, *factors, penalty=1e-6, tolerance=1e-15, max_iterations=iterations)
    return (time.perf_counter() - start) / found.iterations


def table_1(iterations):
    """The vector form is the same solver with one factor, the Kronecker product."""
    show("\ntable1: microseconds for an iteration\n  N  matrix  vector  ratio")
    for size in (20, 40, 60) if is_root() else ():
        Y, A, B, _ = instance(0, PAIRS[1], size // 20, (size // 2, size // 2), size)
        matrix = 1e6 * step_seconds(Y, A, B, iterations=iterations)
        vector = 1e6 * step_seconds(Y.ravel(), np.kron(A, B), iterations=iterations)
        show(f"{size:3}  {matrix:6.0f}  {vector:6.0f}  {vector / matrix:5.1f}")


if __name__ == "__main__":
    arguments = options(
        __doc__,
        "matrix-recovery",
        full="the paper's trials, and 10,000 iterations",
        parts=[*FIGURES, "table1"],
        trials=(6, 500),
    )
    warnings.simplefilter("ignore", hv.AccuracyWarning)  # the curves show where recovery fails
    for name in arguments.parts:
        if name == "table1":
            table_1(10_000 if arguments.full else 1000)
        else:
            study(name, arguments.trials, arguments.out)
