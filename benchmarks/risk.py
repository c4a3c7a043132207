"""Small probabilities: whether the intervals hold, and the cost beside OpenTURNS.

`benchmarks/run risk PART` runs one of these:

- `seeds [COUNT [NAME ...]]`: the problems with known answers, or some of them.
- `others [COUNT]`: further shapes.
- `short [COUNT]`: all of those with a fifth of their budgets, where only the interval counts.
- `peers`: the solves that OpenTURNS needs for an interval as narrow.
- `field`: a probability of 1e-6 from a large surrogate, beside the first release's quantile map.
"""

import contextlib
import sys
import warnings

import numpy as np

import hvrecovery as hv
from reliability import CASES, OTHERS
from timing import table, timed

VARIATION = 0.075  # of an estimate whose 95% interval is ± 15%


def trials(cases, count, share=1.0):
    row = table("Problem", "Median over truth", "Intervals that hold", "Widest", "Solves", "s")
    for name, case in cases.items():
        options = {"below": 0, "samples": max(20, round(share * case.budget))}
        runs = [
            timed(lambda: hv.probability(case.model(), seed=seed, **options))
            for seed in range(int(count))
        ]
        risks = [risk for _, risk in runs]
        low, high = np.array([risk.interval for risk in risks]).T
        holds = np.count_nonzero((low <= case.probability) & (case.probability <= high))
        solves = np.percentile([risk.samples for risk in risks], [50, 100])
        row(
            name,
            float(np.median([risk.estimate for risk in risks]) / case.probability),
            f"{holds} of {len(risks)}",
            float(np.max(high / np.maximum(low, 1e-300))),
            "{:.0f}, at most {:.0f}".format(*solves),
            float(np.median([seconds for seconds, _ in runs])),
        )


def seeds(count=20, *names):
    trials({name: CASES[name] for name in names or CASES}, count)


def others(count=3):
    trials(OTHERS, count)


def short(count=3):
    trials(CASES | OTHERS, count, 0.2)


def peers():
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)

    def event_of(case):
        """In standard normal variables, with a count of the solves."""
        inputs = hv.Inputs.of(case.laws)
        calls = []

        def values(u):
            calls.append(len(u))
            return case.function(inputs.from_standard(np.array(u)))[:, None]

        function = ot.PythonFunction(len(inputs), 1, func_sample=values)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(len(inputs))))
        return ot.ThresholdEvent(output, ot.Less(), 0.0), calls

    def by_form(case):
        """With the first optimiser that finds a design point, counting its solves alone."""
        for solver in (ot.AbdoRackwitz(), ot.SQP(), ot.Cobyla()):
            with contextlib.suppress(RuntimeError):
                return around_design_point(case, solver)
        return np.nan, 0

    def around_design_point(case, solver):
        event, calls = event_of(case)
        solver.setStartingPoint([0.1] + [0.05] * (len(case.laws) - 1))
        solver.setMaximumCallsNumber(100_000)
        solver.setCheckStatus(False)
        form = ot.FORM(solver, event)
        form.run()
        sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
        sampling.setBlockSize(50)
        sampling.setMaximumOuterSampling(2000)
        sampling.setMaximumCoefficientOfVariation(VARIATION)
        sampling.run()
        return sampling.getResult().getProbabilityEstimate(), sum(calls)

    def by_subsets(case, size=2000):
        """Its variance falls as 1 / size, so a trial tells the size that is needed."""
        for _ in range(2):
            event, calls = event_of(case)
            sampling = ot.SubsetSampling(event)
            sampling.setBlockSize(1)
            sampling.setMaximumOuterSampling(size)
            seconds, _ = timed(sampling.run)
            result = sampling.getResult()
            size = 10 * round(size * (result.getCoefficientOfVariation() / VARIATION) ** 2 / 10)
        return seconds, (result.getProbabilityEstimate(), sum(calls))

    row = table("Problem", "Method", "Estimate over truth", "Solves", "s")
    for name, case in CASES.items():
        ot.RandomGenerator.SetSeed(0)
        runs = {"FORM and sampling": timed(lambda: by_form(case)), "subsets": by_subsets(case)}
        for method, (seconds, (estimate, solves)) in runs.items():
            row(name, method, estimate / case.probability, solves, seconds)


def field():
    from against_release import field_surrogate, of_the_release

    s = field_surrogate()
    limit = hv.extreme_quantile(s, 1 - 1e-6).estimate
    seconds, risk = timed(lambda: hv.probability(s, above=limit))
    theirs = of_the_release("one-quantile")[0]
    row = table("Probability", "Ours, s", "The release's map, s", "Ratio")
    row(risk.estimate, seconds, theirs, seconds / theirs)


if __name__ == "__main__":
    part, *arguments = sys.argv[1:] or ["seeds"]
    parts = {each.__name__: each for each in (seeds, others, short, peers, field)}
    with warnings.catch_warnings(action="ignore", category=hv.AccuracyWarning):
        parts[part](*arguments)
