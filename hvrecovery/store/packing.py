"""Join small files of a store into larger ones, so that a long run does not leave one a solve.

The large file is written before the small ones are removed. A kill between the two leaves some
solves twice, which does no harm.
"""

from collections.abc import Sequence
from pathlib import Path

from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import Comm
from .chunks import (
    SKIP_AT,
    Damaged,
    FailureMark,
    Solve,
    chunks_in,
    new_name,
    read_chunk,
    write_chunk,
)

PACKED_BYTES = 2**26  # at most; a file is built in memory, and read whole
FEW_FILES = 32  # small ones, which are not worth packing


def pack(paths: Sequence[Path]) -> list[Path]:
    """Replace some files, given oldest first, by one for each set of outputs. Return the new ones.

    Damaged files stay as they are. So do those with a part of a failure mark or with a retry, since
    these would add up if they were left twice.
    """
    groups: dict[tuple[str, ...], list[tuple[Path, list[Solve], list[FailureMark]]]] = {}
    outputs: tuple[str, ...] = ()
    for path in paths:
        try:
            solves, marks = read_chunk(path)
        except Damaged:
            continue
        if all(mark.weight == SKIP_AT for mark in marks):
            if solves:  # a file of marks alone joins the group before it
                outputs = tuple(solves[0].values)
            groups.setdefault(outputs, []).append((path, solves, marks))
    packed = []
    for group in groups.values():
        last = group[-1][0]
        if len(group) == 1:
            packed.append(last)
            continue
        packed.append(last.with_name(f"{new_name(as_old_as=last.name)}.h5"))
        all_solves = [solve for _, solves, _ in group for solve in solves]
        write_chunk(packed[-1], all_solves, [mark for _, _, marks in group for mark in marks])
        for path, _, _ in group:
            path.unlink()
    return packed


def pack_store(folder: Path, comm: Comm) -> None:
    """Pack a locked store's small files, if they are many. The ranks share the work."""
    batches = on_root(comm, lambda: _batches(folder, comm.size))
    with errors_on_all_ranks(comm):
        for batch in batches[comm.rank :: comm.size]:
            pack(batch)


def _batches(folder: Path, ranks: int) -> list[list[Path]]:
    """Runs of small files that each fit in one, and are short enough for the ranks to share."""
    sizes = {path: path.stat().st_size for path in chunks_in(folder)}
    small = [path for path, size in sizes.items() if size <= PACKED_BYTES // 2]
    if len(small) <= FEW_FILES:
        return []
    longest = -(-len(small) // min(ranks, FEW_FILES // 2))
    batches: list[list[Path]] = [[]]
    room = PACKED_BYTES
    for path in small:
        if sizes[path] > room or len(batches[-1]) == longest:
            batches.append([])
            room = PACKED_BYTES
        batches[-1].append(path)
        room -= sizes[path]
    return [batch for batch in batches if len(batch) > 1]
