import itertools

import numpy as np
import pytest
from numpy.polynomial import chebyshev, hermite_e, legendre
from scipy import stats

import hvrecovery as hv
from hvrecovery.inputs.designs import Stream, random_points


def test_values_equal_numpys_polynomials():
    inputs = hv.Inputs.of([hv.Uniform(1, 5), hv.Arcsine(-1, 1), hv.Normal(10, 0.1)])
    y = random_points(inputs, 7)
    basis = hv.Basis(inputs, hv.IndexSet.from_dense([[0, 0, 0], [3, 0, 0], [0, 4, 2], [1, 1, 3]]))
    z = (y[:, 0] - 3) / 2, y[:, 1], (y[:, 2] - 10) / 0.1
    P, T, He = legendre.Legendre.basis, chebyshev.Chebyshev.basis, hermite_e.HermiteE.basis
    expected = [
        np.ones(7),
        7**0.5 * P(3)(z[0]),
        T(4)(z[1]) * He(2)(z[2]),
        P(1)(z[0]) * T(1)(z[1]) * He(3)(z[2]),
    ]
    assert basis(y) == pytest.approx(np.transpose(expected))
    assert basis.peaks()[1] == pytest.approx(7**0.5)


def test_the_basis_is_orthonormal():
    inputs = hv.Inputs.of([hv.Uniform(0, 2), hv.LogNormal(mu=1, sigma=0.5)])
    rules = legendre.leggauss(8), hermite_e.hermegauss(8)
    z = np.array(list(itertools.product(rules[0][0], rules[1][0])))
    weights = np.outer(rules[0][1], rules[1][1]).ravel()
    values = hv.Basis(inputs, hv.total_degree(2, 6))(np.c_[z[:, 0] + 1, np.exp(1 + z[:, 1] / 2)])
    assert values.T * weights @ values / weights.sum() == pytest.approx(np.eye(28), abs=1e-12)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (hv.Uniform(2, 5), stats.uniform(2, 3)),
        (hv.Arcsine(2, 5), stats.arcsine(2, 3)),
        (hv.Normal(1, 2), stats.norm(1, 2)),
        (hv.LogNormal(mu=1, sigma=0.3), stats.lognorm(0.3, scale=np.e)),
    ],
)
def test_quantiles_equal_scipys(law, reference):
    probabilities = np.linspace(0.01, 0.99, 9)
    assert law.quantile(probabilities) == pytest.approx(reference.ppf(probabilities))


def test_a_log_normal_by_its_own_moments():
    law = hv.LogNormal(mean=200, std=30)
    assert stats.lognorm(law.sigma, scale=np.exp(law.mu)).stats() == pytest.approx((200, 900))


def test_point_i_depends_only_on_the_seed_and_i():
    inputs = hv.Inputs.of({"a": hv.Normal(0, 1), "b": [hv.Uniform(0, 1)] * 2})
    points = random_points(inputs, 20, seed=3)
    assert inputs.names == ("a", "b[0]", "b[1]")
    assert np.array_equal(random_points(inputs, 5, seed=3, start=11), points[11:16])
    assert not np.isin(random_points(inputs, 20, seed=3, stream=Stream.TEST), points).any()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: hv.Uniform(2, 1), "lower bound comes first"),
        (lambda: hv.Uniform(0, np.inf), "finite"),
        (lambda: hv.Normal(0, -1), "positive"),
        (lambda: hv.LogNormal(mu=0, std=1), "either mu and sigma"),
        (lambda: hv.Inputs.of({"k": "3"}), "'k'"),
    ],
)
def test_bad_laws_are_refused(make, cause):
    with pytest.raises(hv.InputError, match=cause):
        make()
