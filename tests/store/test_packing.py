"""A store keeps few files, and loses nothing by it."""

from pathlib import Path

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.parallel.comm import SERIAL
from hvrecovery.store import packing, store
from hvrecovery.store.chunks import SKIP_AT, FailureMark, Solve, chunks_in, read_chunk
from hvrecovery.store.store import Index, Writer

MODEL = hv.Model(lambda y: np.outer(y, y).ravel(), [hv.Uniform(0, 1)] * 2)


def solve(number):
    return Solve(np.array([number, 1.0]), {"u": np.full(3, float(number))}, 5.0, False)


def write_singly(folder, entries):
    writer = Writer(folder)
    for entry in entries:
        writer.add(entry)
        writer.flush()


def stored(folder):
    solves = [each for path in chunks_in(folder) for each in read_chunk(path)[0]]
    return sorted((each.point[0], *each.values["u"]) for each in solves)


def test_the_files_of_slow_solves_grow_as_a_logarithm(tmp_path):
    write_singly(tmp_path, map(solve, range(63)))
    assert len(chunks_in(tmp_path)) == 9  # 63 is 333 in base 4
    assert stored(tmp_path) == [(n,) * 4 for n in range(63)]


def test_a_kill_while_packing_loses_nothing_and_counts_no_crash_twice(tmp_path, monkeypatch):
    def killed(path, missing_ok=False):
        if not path.name.startswith("."):
            raise KeyboardInterrupt

    crash = FailureMark(np.array([9.0, 9.0]), SKIP_AT / 2, "it killed its process")
    monkeypatch.setattr(Path, "unlink", killed)
    with pytest.raises(KeyboardInterrupt):
        write_singly(tmp_path, [solve(0), crash, solve(1), solve(2)])
    index = Index(tmp_path, ["u"], np.zeros(2), SERIAL)
    assert len(index.solves) == 3
    assert [mark.weight for mark in index.marks.values()] == [SKIP_AT / 2]


def test_a_damaged_file_is_left_as_it_is(tmp_path):
    write_singly(tmp_path, map(solve, range(3)))
    first, *_ = paths = chunks_in(tmp_path)
    first.write_bytes(b"half")
    packing.pack(paths)
    assert first.read_bytes() == b"half"
    first.unlink()
    assert len(chunks_in(tmp_path)) == 1
    assert stored(tmp_path) == [(1,) * 4, (2,) * 4]


@pytest.mark.ranks(1, 2, 3)
def test_merging_packs_many_parts_and_can_be_repeated(comm, shared_path, monkeypatch):
    monkeypatch.setattr(packing, "FEW_FILES", 6)
    monkeypatch.setattr(store, "FLUSH_SECONDS", 0)
    parts = [shared_path / str(k) for k in range(8)]
    for k, part in enumerate(parts):
        hv.solve_samples(MODEL, samples=24, start=3 * k, stop=3 * k + 3, store=part, comm=comm)
    whole = shared_path / "whole"
    for _ in range(2):
        assert hv.merge_stores(parts, whole, comm=comm) == 24
        assert len(chunks_in(whole)) <= 3
        assert sum(len(read_chunk(path)[0]) for path in chunks_in(whole)) == 24
        comm.Barrier()
    assert hv.recover(MODEL, samples=24, store=whole, comm=comm).info["samples_reused"] == 24
