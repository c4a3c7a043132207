"""The files of a store of slow solves, and the time to merge and to resume it.

`benchmarks/run many_solves [SOLVES [PARTS]]`. Every solve is written at once, as those of over 3 s
are. The baseline is the same store without packing, with a file for each solve.
"""

import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import hvrecovery as hv
from hvrecovery.store import packing, store
from timing import table, timed

SOLVES = int(sys.argv[1]) if sys.argv[1:] else 100_000
PARTS = int(sys.argv[2]) if sys.argv[2:] else 100
MODEL = hv.Model(lambda y: np.outer(y, y).ravel(), [hv.Uniform(0, 1)] * 10)


def files_in(*folders):
    return sum(len(list(folder.glob("*.h5"))) for folder in folders)


def measure(folder):
    parts = [folder / str(k) for k in range(PARTS)]
    ends = np.linspace(0, SOLVES, PARTS + 1).astype(int).tolist()

    def solve():
        for k, part in enumerate(parts):
            hv.solve_samples(MODEL, samples=SOLVES, start=ends[k], stop=ends[k + 1], store=part)

    writing, _ = timed(solve)
    written = files_in(*parts)
    whole = folder / "whole"
    merging, _ = timed(partial(hv.merge_stores, parts, whole))
    resuming, s = timed(partial(hv.monte_carlo, MODEL, samples=SOLVES, store=whole))
    assert s.info["samples_reused"] == SOLVES
    return 1e3 * writing / SOLVES, written, files_in(whole), merging, resuming


row = table("Store", "ms a solve", "Files in the parts", "After merging", "Merge, s", "Resume, s")
for name in ("packed", "a file a solve"):
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(store, "FLUSH_SECONDS", 0))
        if name != "packed":
            stack.enter_context(mock.patch.object(store, "FAN_IN", SOLVES))
            stack.enter_context(mock.patch.object(packing, "FEW_FILES", 2 * SOLVES))
        row(name, *measure(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
