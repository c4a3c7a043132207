"""Every driver at its default size, on one rank and on three, which takes half an hour."""

import csv
import json
import math
import re
from collections import defaultdict

import pytest

from cluster.tools import WITH_STACK, run
from support import ROOT

DRIVERS = sorted({path.stem for path in ROOT.glob("drivers/*.py")} - {"studies"})
TIMED = re.compile("seconds|^table1")  # columns and files whose numbers are, or follow, the clock


def columns_of(path):
    header, *rows = csv.reader(path.read_text().splitlines())
    return {
        name: [row[j] for row in rows] for j, name in enumerate(header) if not TIMED.search(name)
    }


def agree(first, second):
    """Errors near rounding level differ with the order of sums, and fits may pick other terms."""
    try:
        return math.isclose(float(first), float(second), rel_tol=0.02, abs_tol=1e-7)
    except ValueError:
        return False


def alike_in(*keys):
    def compare(ours, theirs):
        for key in keys:
            assert ours[key] is not None, key
            assert theirs[key] == pytest.approx(ours[key], rel=1e-5, abs=1e-7), key

    return compare


def alike_certificates(ours, theirs):
    """Bounds that a time limit ended follow the clock, so those must only allow one truth."""
    assert ours["bounds"].keys() == theirs["bounds"].keys()
    for title, by_solver in ours["bounds"].items():
        for solver, medians in by_solver.items():
            assert theirs["bounds"][title][solver] == pytest.approx(medians, abs=1e-4), (
                title,
                solver,
            )
    for title, by_solver in ours["closing"].items():
        histories = [*by_solver.values(), *theirs["closing"][title].values()]
        _, _, lower, upper = zip(*(history[-1] for history in histories), strict=True)
        assert max(lower) <= min(upper) + 1e-4, title
    for title, first in ours["largest"].items():
        both = first, theirs["largest"][title]
        assert max(each["k_max"] for each in both) <= min(each["k_max_upper"] for each in both), (
            title
        )


SUMMARIES = defaultdict(
    lambda: alike_in("mean_norm", "std_norm", "sobol_total"),
    mc_elliptic=alike_in("mean_norm", "std_norm", "standard_error"),
    null_space=alike_certificates,
)


@pytest.mark.parametrize("name", DRIVERS)
def test_three_ranks_write_what_one_does(name, tmp_path):
    driver, one, three = ROOT / "drivers" / f"{name}.py", tmp_path / "1", tmp_path / "3"
    for out in (one, three):
        run(WITH_STACK, "mpirun", "-n", out.name, "python", driver, "--out", out, timeout=1800)
    files = sorted(path.name for path in one.iterdir())
    assert files == sorted(path.name for path in three.iterdir())
    assert any(file.endswith(".png") for file in files)
    for file in files:
        if file.endswith(".csv") and not TIMED.search(file):
            ours, theirs = columns_of(one / file), columns_of(three / file)
            assert ours.keys() == theirs.keys()
            for column, cells in ours.items():
                for first, second in zip(cells, theirs[column], strict=True):
                    assert first == second or agree(first, second), (file, column, first, second)
    if "summary.json" in files:
        ours, theirs = (json.loads((out / "summary.json").read_text()) for out in (one, three))
        SUMMARIES[name](ours, theirs)
