"""Runs tests marked `ranks` under mpiexec, in one launch for each rank count.

The quick tier has such a test on 1 and 3 ranks. Its other counts are `slow`.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from hvrecovery.parallel.comm import SERIAL, world
from support import launch

REPORTS = os.environ.get("HVRECOVERY_TEST_REPORTS")  # set in the ranks that this file starts
QUICK_RANKS = (1, 3)
SECONDS_FOR_A_TEST = 400
FAULTS = {}  # of the tests that have run on several ranks: the output, or nothing if it passed

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
os.environ.update(OMPI_MCA_btl="self,sm", OMPI_MCA_pml="ob1", FIREDRAKE_DISABLE_OPTIONS_LEFT="1")
# Or each of the hundreds of processes that the tests start would compile the package again.
os.environ["PYTHONDONTWRITEBYTECODE"] = ""


def pytest_configure(config):
    sys.argv[1:] = []  # PETSc would read pytest's options as its own


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("ranks"):
        counts = [
            pytest.param(n, id=f"{n}-ranks", marks=() if n in QUICK_RANKS else pytest.mark.slow)
            for n in marker.args
        ]
        metafunc.parametrize("comm", counts, indirect=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give one worker all tests of a launch, or of a file, whose fixtures they then share."""
    for item in items:
        if ranks_of(item) > 1:
            item.add_marker(pytest.mark.xdist_group(f"{ranks_of(item)}-ranks"))
        elif item.path.name != "test_manual.py":  # whose pages are long, and share nothing
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture
def comm():
    return world() if REPORTS else SERIAL


@pytest.fixture
def shared_path(comm, tmp_path):
    """A scratch folder that is the same on all ranks."""
    return comm.bcast(tmp_path)


def ranks_of(item):
    return item.callspec.params["comm"] if item.get_closest_marker("ranks") else 1


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    ranks = ranks_of(pyfuncitem)
    if REPORTS or ranks == 1:
        return None
    name = name_of(pyfuncitem)
    while name not in FAULTS:
        alike = [name_of(item) for item in pyfuncitem.session.items if ranks_of(item) == ranks]
        run_on_ranks([each for each in alike if each not in FAULTS], ranks)
    if FAULTS[name]:
        pytest.fail(FAULTS[name], pytrace=False)
    return True


def name_of(item):
    """Its node's id, without the group that xdist appends."""
    return item.nodeid.removesuffix(f"@{ranks_of(item)}-ranks")


def run_on_ranks(tests, ranks):
    """Note those that pass on every rank. One that does not ends the launch, and is blamed."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["-qs", "-n0", "-m", "", "-p", "no:cacheprovider"]
        options += [
            f"-ofaulthandler_timeout={SECONDS_FOR_A_TEST}",
            "-ofaulthandler_exit_on_timeout=1",
        ]
        variables = {"HVRECOVERY_TEST_REPORTS": folder, "PYOP2_SPMD_STRICT": "1"}
        done = launch(["-m", "pytest", *options, *tests], ranks=ranks, timeout=1200, **variables)
        reports = [Path(folder, str(rank)) for rank in range(ranks)]
        logs = [
            list(map(json.loads, r.read_text().splitlines())) if r.exists() else [] for r in reports
        ]
    passed = set.intersection(*({name for name, state in log if state == "passed"} for log in logs))
    FAULTS.update(dict.fromkeys(passed, ""))
    begun = [name for log in logs for name, _ in log if name not in passed]
    for name in begun[:1] or set(tests) - passed:
        FAULTS[name] = f"status {done.returncode}\n{(done.stdout + done.stderr)[-20_000:]}"


def pytest_runtest_logreport(report):
    if REPORTS and report.failed:  # the other ranks may be waiting for this one
        print(f"\nrank {world().rank}: {report.longreprtext}", file=sys.stderr, flush=True)
        world().Abort(1)
    if REPORTS and report.when == "call" and report.passed:
        note(report.nodeid, "passed")


def pytest_runtest_logstart(nodeid):
    if REPORTS:
        note(nodeid, "begun")


def note(name, state):
    with open(Path(REPORTS, str(world().rank)), "a") as file:
        print(json.dumps([name, state]), file=file)
