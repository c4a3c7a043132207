import pytest
from mpi4py import MPI

import hvrecovery as hv
from hvrecovery.cli.shell import guarded
from hvrecovery.sampling.failures import describe

MODEL = hv.Model(lambda y: y[0], [hv.Uniform(0, 1)])


def free_handles():
    """Open MPI numbers each new communicator with the lowest number that is free."""
    made = [MPI.COMM_WORLD.Dup() for _ in range(12)]
    numbers = [each.py2f() for each in made]
    for each in made:
        each.Free()
    return numbers


@pytest.mark.ranks(2, 3, 4)
def test_studies_leave_no_communicator_behind(comm):
    before = free_handles()
    own = comm.Dup()
    for space_ranks in 2 * [n for n in range(1, comm.size + 1) if comm.size % n == 0]:
        hv.recover(MODEL, samples=10, solver="adaptive", comm=own, space_ranks=space_ranks)
        with pytest.raises(hv.InputError, match="level-zero"):
            hv.collocate(MODEL, level_zero=1e-8, comm=own, space_ranks=space_ranks)
    own.Free()
    assert guarded(lambda: None) == 0
    assert free_handles() == before


def test_a_failure_without_a_message_is_named_by_its_type(capsys):
    def run_out():
        raise MemoryError

    assert guarded(run_out) == 1
    assert capsys.readouterr().err == "hvrecovery: failed: MemoryError\n"
    assert describe(ZeroDivisionError()) == "ZeroDivisionError"
