import numpy as np
import pytest

from hvrecovery import InputError
from hvrecovery.parallel.collective_errors import errors_on_all_ranks, on_root
from hvrecovery.parallel.comm import allsum
from hvrecovery.parallel.layout import Layout, RankGrid, spread
from hvrecovery.parallel.memory import require_memory

pytestmark = pytest.mark.ranks(1, 2, 3)


@pytest.mark.parametrize("total", [1, 2, 7])
def test_gather_restores_the_whole(comm, total):
    whole = np.arange(2.0 * total).reshape(2, total)
    layout = Layout.even(total, comm)
    assert np.array_equal(layout.gather(whole[:, layout.owned]), whole)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_spread_does_each_item_once_and_keeps_the_order(comm, count):
    results = spread(lambda n, team: n * allsum(team, 1 / team.size), range(count), comm)
    assert results == pytest.approx(list(range(count)))


def test_an_error_on_one_rank_reaches_all(comm):
    with pytest.raises(ZeroDivisionError), errors_on_all_ranks(comm):
        assert 1 / (comm.size - 1 - comm.rank)
    with pytest.raises(KeyError):
        on_root(comm, lambda: {}[0])


def test_refusals(comm):
    with pytest.raises(InputError, match="does not divide"):
        RankGrid(comm, 4)
    with pytest.raises(InputError, match=r"needs .* GB.*Less\."):
        require_memory(1e15, comm, "this", "Less.")
