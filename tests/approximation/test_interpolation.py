import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.approximation.reduced.factors import Expansion, Factors
from hvrecovery.approximation.reduced.interpolation import interpolate
from hvrecovery.approximation.reduced.matrix_terms import ColumnBlock, MatrixTerms
from hvrecovery.approximation.reduced.nested import interpolate_nested


def exponential(dimension, decay, places=500):
    """exp(Σ y_j cos(jπx) / j^decay), as a formula and as NumPy has it."""
    j = np.arange(1, dimension + 1)[:, None]
    modes = np.cos(j * np.pi * np.linspace(0, 1, places)) / j**decay
    chosen = np.column_stack([np.ones(places, int), np.arange(places)])
    leaves = np.vstack([np.zeros(places), modes])[None]
    return Expansion([Factors([("leaf", 0), ("exp", 0)], leaves, chosen)]), lambda y: np.exp(
        y @ modes
    )


@pytest.mark.parametrize("law", [hv.Uniform(-1, 1), hv.Normal(0, 1)])
@pytest.mark.parametrize("cut", [1e-4, 1e-11])
def test_a_few_places_give_the_whole_field(law, cut):
    candidates, field = exponential(4, 2)
    found = interpolate(candidates, hv.Inputs.of([law] * 4), cut)
    points = np.random.default_rng(0).uniform(-1, 1, (50, 4))
    misses = found.expansion(points) @ found.terms(field(found.points)) - field(points)
    assert np.linalg.norm(misses) < 30 * cut * np.linalg.norm(field(points) - 1)
    assert len(found.expansion) < 60


def test_a_rough_field_is_given_up():
    candidates, _ = exponential(100, 0.5, places=700)
    assert interpolate(candidates, hv.Inputs.of([hv.Normal(0, 1)] * 100), 1e-9) is None


@pytest.mark.parametrize("law", [hv.Uniform(-1, 1), hv.Normal(0, 1)])
def test_the_first_terms_of_a_long_expansion_have_the_stated_error(law):
    candidates, field = exponential(8, 1.5, places=200)
    inputs = hv.Inputs.of([law] * 8)
    nested = interpolate_nested(candidates, inputs)
    points = inputs.quantile(np.random.default_rng(0).random((300, 8)))
    truth = field(points)
    for wanted in (1e-2, 1e-4, 1e-7):
        found = nested.first(nested.count_for(wanted))
        values = found.weights(points) @ field(found.points)
        error = np.linalg.norm(values - truth) / np.linalg.norm(truth - truth.mean(axis=0))
        assert wanted / 5 < error < 5 * wanted
        assert found.expansion(points) @ found.terms(field(found.points)) == pytest.approx(values)


def test_a_long_expansion_ends_when_discrete_inputs_have_no_more_cases():
    candidates, field = exponential(2, 1, places=50)
    nested = interpolate_nested(candidates, hv.Inputs.of([hv.Choice([0, 1, 2])] * 2))
    assert len(nested.points) == len(np.unique(nested.points, axis=0)) == 9
    assert nested.first(9).weights(np.array([[2.0, 1]])) @ field(nested.points) == pytest.approx(
        field(np.array([[2.0, 1]]))
    )


def test_terms_in_blocks_act_as_their_dense_array():
    random = np.random.default_rng(2)
    dense = random.standard_normal((6, 4, 5))
    dense[2:, :, [0, 3]] = 0
    short, long = np.array([0, 3]), np.array([1, 2, 4])
    terms = MatrixTerms(
        [ColumnBlock(short, dense[:2, :, short]), ColumnBlock(long, dense[..., long])]
    )
    weights, left, right = (random.standard_normal((3, size)) for size in dense.shape)
    assert (len(terms), *terms.shape) == dense.shape
    assert terms.weighted(weights) == pytest.approx(np.einsum("nq,qij->nij", weights, dense))
    assert terms.between(left, right) == pytest.approx(
        np.einsum("ni,qij,nj->nq", left, dense, right)
    )
    assert terms.first_rows(2).weighted(weights) == pytest.approx(terms.weighted(weights)[:, :2])
