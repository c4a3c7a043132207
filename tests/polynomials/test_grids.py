import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hvrecovery as hv
from hvrecovery.inputs.designs import design_points
from hvrecovery.inputs.families import LEGENDRE
from hvrecovery.polynomials import galerkin_counts as counts
from hvrecovery.polynomials.rules import RULES
from hvrecovery.polynomials.sparse_grid import SparseGrid, differences
from hvrecovery.polynomials.triple_products import TripleProducts, eigenvalue_bounds


def uniform(dimension):
    return hv.Inputs.of([hv.Uniform(-1, 1)] * dimension)


@pytest.mark.parametrize("rule", RULES)
@given(st.lists(st.sampled_from([1, 1.5, 2]), min_size=1, max_size=4), st.integers(0, 4))
def test_a_grid_reproduces_every_polynomial_of_its_space(rule, anisotropy, level):
    second = hv.Arcsine(0, 3) if rule == "clenshaw-curtis" else hv.Normal(10, 0.1)
    inputs = hv.Inputs.of(([hv.Uniform(1, 2), second] * 2)[: len(anisotropy)])
    grid, levels = (
        SparseGrid(inputs, RULES[rule]),
        hv.total_degree(len(inputs), level, anisotropy=anisotropy),
    )
    operator = grid.operator(differences(levels))
    basis = grid.basis()
    assert set(levels) <= set(basis.indices)
    assert operator @ basis(grid.points()) == pytest.approx(np.eye(len(basis)), abs=1e-10)
    assert len(np.unique(grid.points().round(9), axis=0)) == len(grid)


@pytest.mark.parametrize(
    ("dimension", "level", "points"), [(2, 4, 65), (10, 3, 1581), (100, 2, 20201)]
)
def test_the_known_sizes_of_clenshaw_curtis_grids(dimension, level, points):
    grid = SparseGrid(uniform(dimension), RULES["clenshaw-curtis"])
    grid.operator(differences(hv.total_degree(dimension, level)))
    assert len(grid) == points


def test_the_first_leja_points():
    assert RULES["leja"](LEGENDRE, 3) == pytest.approx([0, 1, -1, 3**-0.5], abs=1e-4)


def test_triple_products_equal_quadrature():
    inputs = hv.Inputs.of([hv.Uniform(0, 1), hv.Normal(0, 1), hv.Arcsine(-1, 1)])
    basis = hv.Basis(inputs, hv.hyperbolic_cross(3, 6))
    rules = [law.family.gauss(9) for law in inputs.laws]
    points = inputs.from_standard(np.array(list(itertools.product(*(nodes for nodes, _ in rules)))))
    weights = np.prod(list(itertools.product(*(weights for _, weights in rules))), axis=1)
    alphas, values = hv.Basis(inputs, hv.total_degree(3, 5)), basis(points)
    for alpha, column in zip(alphas.indices, alphas(points).T, strict=True):
        expected = values.T * (weights * column) @ values
        assert TripleProducts(basis)(alpha).toarray() == pytest.approx(expected, abs=1e-9)
        least, greatest = eigenvalue_bounds(basis, alpha)
        assert np.all(
            np.abs(np.linalg.eigvalsh(expected) - (least + greatest) / 2)
            <= (greatest - least) / 2 + 1e-9
        )


@pytest.mark.parametrize(("d", "p"), [(1, 4), (3, 0), (3, 3), (5, 2)])
def test_the_counts_of_section_5_1(d, p):
    products, total = TripleProducts(hv.Basis(uniform(d), hv.total_degree(d, p))), 0
    for alpha in hv.total_degree(d, 2 * p + 1):
        found, degrees = products(alpha).nnz, [k for _, k in alpha]
        assert found == counts.nonzeros(d, p, degrees) <= counts.nonzeros_bound(d, p, sum(degrees))
        assert d > 1 or found == corollary_5_3(p, sum(degrees))
        assert degrees != [1] or found == 2 * math.comb(d + p - 1, d)  # Corollary 5.2
        total += found * (sum(degrees) <= 3)
    assert total == counts.block_count(d, p, 3) <= counts.block_bound(d, p, 3)
    assert counts.block_bound(d, p, 3) <= counts.coarse_block_bound(d, p, 3)


def test_table_6_1():
    table = {
        4: "1372 6972 18172 54922 108682 196882 280882 396382 451822 523894",
        8: "18414 160974 477774 2220174 4501134 14385294 22292622 51945102 63659662 103489166",
        16: "350778 5622138 18273402 138460410 290275578 1352981754 2095189242 6362882298 "
        "7701766394 14396186874",
    }
    for d, row in table.items():
        assert [counts.block_bound(d, 5, r) for r in range(1, 11)] == list(map(int, row.split()))


@pytest.mark.parametrize("design", ["sobol", "latin"])
def test_each_replicate_is_stratified_however_it_is_cut_up(design):
    points = design_points(uniform(3), 128, design=design, seed=1)
    assert np.array_equal(
        design_points(uniform(3), 30, design=design, seed=1, start=45, total=128), points[45:75]
    )
    assert np.all(np.arange(16) == np.sort((points[3::8] + 1) * 8 // 1, axis=0).T)


def corollary_5_3(p, r):
    """nnz(G_r) in one dimension."""
    k, odd = divmod(r, 2)
    if r <= p:
        return (p - r + 1) * (r + 1) + k * (k + odd)
    return (p - k + 1) * (p - k + 1 - odd) if r <= 2 * p else 0
