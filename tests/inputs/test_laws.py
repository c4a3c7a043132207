import json

import numpy as np
import pytest
from scipy import special, stats

import hvrecovery as hv
from hvrecovery.inputs.designs import random_points
from hvrecovery.inputs.inputs import inputs_from

HISTOGRAM = stats.rv_histogram(([1, 3, 2], [0, 1, 2, 4]), density=False)
OWN = [  # laws whose own polynomials are used, and the same laws in SciPy
    (hv.Uniform(1e9, 1e9 + 1e3), stats.uniform(1e9, 1e3)),
    (hv.Normal(10, 0.1), stats.norm(10, 0.1)),
    (hv.Arcsine(1, 2), stats.arcsine(1, 1)),
    (hv.Beta(0.7, 5, lower=2, upper=3), stats.beta(0.7, 5, 2, 1)),
    (hv.Beta(200, 200), stats.beta(200, 200)),
    (hv.Gamma(2, scale=3, location=100), stats.gamma(2, 100, 3)),
    (hv.Weibull(1.5, scale=2), stats.weibull_min(1.5, scale=2)),
    (hv.Truncated(hv.Normal(10, 2), lower=9), stats.truncnorm(-0.5, np.inf, 10, 2)),
    (hv.Truncated(stats.norm(), lower=8, upper=9), stats.truncnorm(8, 9)),
    (stats.triang(0.3, loc=1), stats.triang(0.3, 1)),
    (stats.gumbel_r(5, 2), stats.gumbel_r(5, 2)),
    (HISTOGRAM, HISTOGRAM),
    (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
]
HEAVY = [
    (hv.LogNormal(mu=1, sigma=0.3), stats.lognorm(0.3, scale=np.e)),
    (hv.Weibull(0.8), stats.weibull_min(0.8)),
    (stats.t(12, 3), stats.t(12, 3)),
]


@pytest.mark.parametrize(
    ("law", "reference", "orders"), [(*p, range(1, 11)) for p in OWN] + [(*p, [10]) for p in HEAVY]
)
def test_the_identity_has_the_laws_moments(law, reference, orders):
    model = hv.Model(lambda y: y["x"], {"x": law})
    for order in orders:
        s = hv.collocate(model, level=order, rule="gauss")
        assert s.mean() == pytest.approx(reference.mean(), abs=1e-4 * reference.std())
        assert s.std() == pytest.approx(reference.std(), rel=1e-4)
    assert s.gradient([reference.median()]) == pytest.approx([1], rel=2e-3)
    assert inputs_from(json.loads(json.dumps(s.inputs.describe()))) == s.inputs


def test_computed_recurrences_equal_jacobis_and_laguerres():
    assert hv.Beta(2, 5).family.gauss(20)[0] == pytest.approx(special.roots_jacobi(20, 4, 1)[0])
    law = hv.Gamma(3)
    assert law.from_standard(law.family.gauss(20)[0]) == pytest.approx(
        special.roots_genlaguerre(20, 2)[0]
    )


@pytest.mark.parametrize(
    ("method", "options", "error"),
    [
        (hv.collocate, {"level": 3, "rule": "gauss"}, 2e-4),
        (hv.recover, {"samples": 500, "solver": "adaptive"}, 5e-3),
    ],
)
def test_a_product_of_fifteen_mixed_inputs(method, options, error):
    references = [stats.norm(10, 0.5), stats.lognorm(0.05), stats.weibull_min(20)] * 5
    s = method(hv.Model(np.prod, references), **options)
    ratios = np.array([law.var() / law.mean() ** 2 for law in references])
    mean, excess = np.prod([law.mean() for law in references]), np.prod(1 + ratios) - 1
    assert (s.mean(), s.std()) == pytest.approx((mean, mean * np.sqrt(excess)), rel=error)
    assert s.sobol().first == pytest.approx(ratios / excess, abs=error)
    assert s.sobol().total == pytest.approx(
        ratios / (1 + ratios) * (1 + excess) / excess, abs=error
    )


def test_a_gaussian_copula():
    laws = {"a": hv.Normal(1, 2), "free": hv.Uniform(0, 1), "b": hv.Normal(0, 1), "c": hv.Gamma(2)}
    inputs = hv.Inputs.of(laws, correlation={("a", "b"): 0.6, ("b", "c"): -0.5})
    points = random_points(inputs, 20_000)
    assert stats.spearmanr(points[:, 2:]).statistic == pytest.approx(
        6 / np.pi * np.arcsin(-0.25), abs=0.02
    )
    assert stats.kstest(points[:, 3], stats.gamma(2).cdf).pvalue > 0.01
    s = hv.fit(points[:30], points[:30, 0] + points[:30, 2], inputs=inputs, solver="adaptive")
    assert s.variance() == pytest.approx(4 + 1 + 2 * 1.2)
    assert s.sobol().total == pytest.approx([2.6**2 / 7.4, 0, 0.64 / 7.4, 0], abs=1e-9)
    assert s.gradient(points[40]) == pytest.approx([1, 0, 1, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: hv.Inputs.of({"n": stats.poisson}), "'n': scipy.stats.poisson needs"),
        (lambda: hv.Inputs.of({"k": stats.gamma(-1)}), "'k'.*does not allow"),
        (lambda: hv.Inputs.of({"k": stats.gamma}), "'k'.*needs its arguments"),
        (lambda: hv.LogNormal(mu=210e9, sigma=1e10), "say mean= and std="),
        (lambda: hv.LogNormal(mean=-2, std=0.3), "say mu and sigma"),
        (lambda: hv.Truncated(hv.Normal(0, 1), lower=2, upper=1), "lower bound comes first"),
        (
            lambda: hv.Inputs.of([hv.Normal(0, 1)] * 3, correlation=1.9 * np.eye(3) - 0.9),
            "y0, y1, y2",
        ),
        (lambda: hv.Inputs.of([hv.Normal(0, 1)] * 2, correlation={("y0", "z"): 0.1}), "'z'"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(hv.InputError, match=cause):
        make()
