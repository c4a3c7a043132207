"""Whether each statistic lies in its interval, and how it compares with plain Monte Carlo.

`benchmarks/run honest_statistics [SEED]` makes about 400 fits, on all cores. This times nothing.
"""

import itertools
import sys
import warnings
from multiprocessing import Pool

import numpy as np
from scipy.special import ndtri

import hvrecovery as hv
from hvrecovery.inputs.designs import design_points
from real_responses import REAL
from responses import LAWS, RESPONSES, Case, RealCase, Response
from timing import table

STATISTICS = ("mean", "std", "5% quantile", "95% quantile", "exceedance")
NODES = 3  # of a field, among those that vary
HARD = {  # which few solves cannot fit
    "fast sine": Response("poor", 6, lambda z, g: 10 + np.sin(5 * z.sum(axis=1))),
    "rough": Response("poor", 4, lambda z, g: z[:, 0] + np.sin(40 * z[:, 1:].sum(axis=1))),
    "noisy": Response("poor", 3, lambda z, g: z[:, 0] + np.sin(90 * z[:, 1]) / 2),
    "step": Response("poor", 8, lambda z, g: (np.sin(z[:, :4]).prod(axis=1) > 0.02) + z[:, 5] / 9),
    "spiky": Response("poor", 5, lambda z, g: np.exp(g[:, 0] * np.sin(7 * g[:, 1:].sum(axis=1)))),
}
RESPONSES.update(HARD)


class Trouble:
    """Which solves fail, or lack which values. A node's statistics are of the runs that have it."""

    def __init__(self, kind, case):
        self.kind = kind
        self._case = case
        _, weights, values = case._truth
        self.nodes = _varying(values, weights)
        level = {"missing": 0.8, "seldom missing": 0.97}.get(kind, 1)
        self._limits = [_quantile(values[:, k], weights, level) for k in range(values.shape[1])]

    def has_failed(self, points):
        first, last = (ndtri(self._case.laws[j].cdf(points[:, j])) for j in (0, -1))
        if self.kind == "crashed":
            return (1e5 * first) % 1 < 0.08
        return (self.kind == "failed") & (first + last / 2 > 1.8)

    def with_gaps(self, values):
        """A field keeps its first value, and a number has a companion."""
        gaps = (values > self._limits) & ("missing" in self.kind)
        gaps[:, : values.shape[1] > 1] = False
        return np.ma.masked_array(values, gaps)


def _varying(values, weights):
    variances = weights @ (values - weights @ values) ** 2
    nodes = np.flatnonzero(variances > 0.01 * variances.max())
    return np.unique(nodes[np.linspace(0, len(nodes) - 1, NODES + 2).round().astype(int)[1:-1]])


def _quantile(values, weights, level):
    return np.quantile(values, level, weights=weights, method="inverted_cdf")


def statistics_of(values, weights, limit):
    """Those of one value, over the runs that have it."""
    weights = weights[~np.ma.getmaskarray(values)]
    values, weights = np.ma.compressed(values), weights / weights.sum()
    mean = weights @ values
    std = np.sqrt(weights @ (values - mean) ** 2 / (1 - weights @ weights))
    ends = _quantile(values, weights, [0.05, 0.95])
    return np.array([mean, std, *ends, weights @ (values > limit)])


def trial(kind, response, laws, design, samples, seed):
    """A row for each node: whether each interval holds, and our errors and Monte Carlo's."""
    case = Case(response, laws) if laws else RealCase(response)
    trouble = Trouble(kind, case)
    times = next(iter(case.real.axes.values()), None) if laws is None else None
    shape = case(case._truth[0][:1]).shape[1:]

    def solve(y):
        if trouble.has_failed(y[None])[0]:
            raise RuntimeError("diverged")
        values = trouble.with_gaps(case(y[None]).reshape(1, -1))[0]
        own = values.reshape(shape) if len(values) > 1 else values.filled(np.nan)[0]
        return {"u": hv.Output(own, times=times), "companion": y[0]}

    _, weights, values = case._truth
    truth = trouble.with_gaps(values)
    limits = np.array([_quantile(each, weights, 0.7) for each in values.T])
    limits += 1e-6 * values.std(axis=0)
    with warnings.catch_warnings(action="ignore", category=hv.AccuracyWarning):
        s = hv.recover(hv.Model(solve, case.laws), design=design, samples=samples, seed=seed)
        own = limits.reshape(s.space.shape)
        found = [s.mean(), s.std(), *s.quantile([0.05, 0.95]), s.exceedance(own)]
        ends = [s.mean_interval(), s.std_interval(), *s.quantile_interval([0.05, 0.95])]
        ends.append(s.exceedance_interval(own))
    found, ends = np.reshape(found, (5, -1)), np.reshape(ends, (5, -1, 2))

    points = design_points(hv.Inputs.of(case.laws), samples, seed=seed)
    points = points[~trouble.has_failed(points)]
    plain = trouble.with_gaps(case(points).reshape(len(points), -1))
    rows = []
    for k in trouble.nodes:
        true = statistics_of(truth[:, k], weights, limits[k])
        scales = np.array([*[true[1]] * 4, 1])
        slack = scales * [0.003, 0.005, 0.01, 0.01, 0.003] * (1 if laws else 3)  # of the truth
        holds = (ends[:, k, 0] - slack <= true) & (true <= ends[:, k, 1] + slack)
        theirs = statistics_of(plain[:, k], np.ones(len(points)), limits[k])
        errors = [np.abs(each - true) / scales + 1e-6 for each in (found[:, k], theirs)]
        rows.append([holds, *errors, np.ptp(ends[:, k], axis=1) / 2 / scales])
    covered = np.nan
    if laws and "missing" not in kind:
        sobol, indices = s.sobol(), case.total_indices()
        low, high = sobol.interval(sobol.total).T
        covered = np.all((low <= 1.02 * indices + 1e-6) & (0.98 * indices - 1e-6 <= high))
    error = s.accuracy.worst_vs_std
    if kind == "none":
        kind = "Fit within 5%" if error < 0.05 else "5% to 50%" if error < 0.5 else "Over 50%"
    return kind, np.array(rows), covered, (response, laws, design, samples, seed)


TITLES = {
    "failed": "5% fail, for certain inputs",
    "crashed": "8% fail at random",
    "missing": "Missing in 20%",
    "seldom missing": "Missing in 3%",
}


def report(runs):
    kinds = ["Fit within 5%", "5% to 50%", "Over 50%", *TITLES]
    groups = {kind: [run for run in runs if run[0] == kind] for kind in kinds}

    def by_run(some, part):
        return np.vstack([run[1][:, part] for run in some])

    row = table("Within its interval", "Runs", *STATISTICS, "Sobol indices")
    for kind, some in groups.items():
        shares = np.mean([run[1][:, 0].mean(axis=0) for run in some], axis=0)
        indices = [run[2] for run in some if not np.isnan(run[2])]
        cells = [f"{each:.0%}" for each in shares] + [f"{np.mean(indices):.0%}" if indices else ""]
        row(TITLES.get(kind, kind), len(some), *cells)
    row = table("Median error over Monte Carlo's", *STATISTICS)
    for kind, some in groups.items():
        ours, theirs = (np.median(by_run(some, part), axis=0) for part in (1, 2))
        row(TITLES.get(kind, kind), *(ours / theirs).tolist())
    row = table("Median half width, over the std", *STATISTICS)
    for kind, some in groups.items():
        row(TITLES.get(kind, kind), *np.median(by_run(some, 3), axis=0).tolist())


def jobs(first):
    sizes, designs = (
        itertools.cycle((30, 100, 50, 200, 100, 400, 60)),
        itertools.cycle(("random", None)),
    )
    found = [("none", *pair) for pair in itertools.product(RESPONSES, LAWS)]
    found += [("none", *pair) for pair in 2 * list(itertools.product(HARD, LAWS))]
    found += [("none", name, None) for name, each in REAL.items() if not each.needs]
    for shift, kind in enumerate(TITLES):
        laws = list(LAWS)
        found += [
            (kind, name, laws[(k + shift + turn) % 5])
            for turn in (0, 2, 3)
            for k, name in enumerate(RESPONSES)
        ]
    return [
        (*job, next(designs), max(next(sizes), 30 if job[0] == "none" else 60), first + number)
        for number, job in enumerate(found)
    ]


if __name__ == "__main__":
    with Pool() as pool:
        report(pool.starmap(trial, jobs(int(sys.argv[1]) if sys.argv[1:] else 0), 1))
