import numpy as np
import pytest
from scipy import integrate, stats

import hvrecovery as hv
from hvrecovery.inputs.designs import design_points, design_weights


@pytest.mark.parametrize(
    "law", [stats.norm(1, 2), stats.lognorm(0.5), stats.gumbel_r(), stats.gamma(2)]
)
@pytest.mark.parametrize("scale", [1.5, 2.0])
def test_tame_functions_are_orthonormal_and_have_their_derivatives(law, scale):
    basis = hv.Basis(hv.Inputs.of([law]), hv.total_degree(1, 12), tame=scale)

    def products(x):
        values = basis(np.array([[x]]))
        return values.T @ values * law.pdf(x)

    gram = integrate.quad_vec(products, law.ppf(1e-14), law.isf(1e-14), epsabs=1e-8)[0]
    assert gram == pytest.approx(np.eye(13), abs=1e-6)
    x = law.ppf(0.8)
    slopes = np.diff(basis(np.array([[x - 1e-6], [x + 1e-6]])), axis=0) / 2e-6
    assert basis.gradient(np.array([x])).toarray() == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("idle", [0, 40])
def test_weighted_points_give_the_laws_moments_and_reach_its_tails(idle):
    laws = [hv.Normal(1, 2), hv.LogNormal(mu=0, sigma=0.5), hv.Gamma(3), hv.Uniform(0, 1)]
    inputs = hv.Inputs.of(laws + [hv.Normal(0, 1)] * idle, correlation={("y0", "y1"): 0.6})
    y = design_points(inputs, 40_000, design="weighted")
    weights = design_weights(inputs, y, "weighted")
    assert weights.mean() == pytest.approx(1, abs=0.02)
    assert weights.max() < 4
    means = np.average(y[:, :4], axis=0, weights=weights)
    assert means == pytest.approx([1, np.exp(1 / 8), 3, 0.5], abs=0.04)
    assert np.average((y[:, 0] - 1) * np.log(y[:, 1]), weights=weights) == pytest.approx(0.6, 0.04)
    assert np.average(y[:, 0] > 9, weights=weights) == pytest.approx(stats.norm.sf(4), rel=0.5)
    assert np.array_equal(design_points(inputs, 5, design="weighted", start=7), y[7:12])
