import numpy as np
import pytest

from hvrecovery.hilbert.compression import compress
from hvrecovery.hilbert.inner import inner_product
from hvrecovery.hilbert.span import error_of_enriched_span, error_of_span, lost_directions
from hvrecovery.hilbert.vector import HilbertVector


def snapshots(count, rank):
    random = np.random.default_rng(rank)
    return 5 + random.normal(size=(count, rank)) * 0.6 ** np.arange(rank) @ random.normal(
        size=(rank, 40)
    )


def test_the_error_of_a_span_is_that_of_leaving_each_snapshot_out():
    rows = snapshots(12, 30)
    squares = []
    for i, row in enumerate(rows):
        first, *others = np.delete(rows, i, axis=0)
        squares.append(np.linalg.lstsq((others - first).T, row - first)[1][0])
    expected = np.sqrt(np.mean(squares) / rows.var(axis=0).sum())
    data = compress(HilbertVector(rows, inner_product(None, 40)))
    assert error_of_span(data) == pytest.approx(expected, 1e-6)


def test_a_span_that_is_complete_has_no_error():
    assert error_of_span(compress(HilbertVector(snapshots(12, 5), inner_product(None, 40)))) < 1e-10


def test_a_sample_loses_only_what_no_other_gives():
    vectors = np.random.default_rng(0).normal(size=(6, 5))
    vectors[5] = vectors[4]
    owners = np.array([0, 0, 1, 2, 3, 4])
    lost = lost_directions(vectors, owners, 5)
    assert [each.shape[1] for each in lost] == [2, 1, 1, 0, 0]
    assert np.abs(vectors[2:] @ lost[0]).max() < 1e-12


def test_further_vectors_are_left_out_with_their_snapshot():
    rows = snapshots(18, 30)
    owners = np.r_[np.arange(6), np.repeat(np.arange(6), 2)]
    squares = [np.linalg.lstsq(rows[owners != i].T, rows[i])[1][0] for i in range(6)]
    expected = np.sqrt(np.mean(squares) / rows[:6].var(axis=0).sum())
    data = compress(HilbertVector(rows, inner_product(None, 40)), tolerance=1e-12, centre=False)
    assert error_of_enriched_span(data, owners) == pytest.approx(expected, 1e-6)
