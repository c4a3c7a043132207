import numpy as np
import pytest

from hvrecovery.polynomials.index_sets import hyperbolic_cross, raised
from hvrecovery.polynomials.neighbours import TermLookup, children, likeliest_children, union


@pytest.mark.parametrize("seed", range(20))
def test_neighbours_equal_those_of_plain_tuples(seed):
    random = np.random.default_rng(seed)
    dimension = int(random.integers(1, 8))
    whole = hyperbolic_cross(dimension, 12)
    terms = whole[np.flatnonzero(np.append(True, random.random(len(whole) - 1) < 0.4))]
    variables = random.integers(dimension, size=len(terms))
    expected = [raised(term, j) for term, j in zip(terms, variables.tolist(), strict=True)]
    assert list(children(terms, variables)) == expected
    assert list(union(terms, children(terms, variables))) == list(
        dict.fromkeys([*terms, *expected])
    )

    sizes, inputs = random.normal(size=len(terms)), random.normal(size=dimension)
    pairs = [
        (sizes[k] + inputs[j], raised(t, j)) for k, t in enumerate(terms) for j in range(dimension)
    ]
    likeliest = {term for _, term in sorted(pairs, reverse=True)[:15]} - set(terms)
    assert sorted(likeliest_children(terms, TermLookup(terms), sizes, inputs, 15)) == sorted(
        likeliest
    )
