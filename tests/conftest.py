"""Runs tests marked `ranks` under mpiexec: one launch for each file and rank count."""

import json
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

from hvrecovery.parallel.comm import SERIAL, world
from support import launch

REPORTS = os.environ.get("HVRECOVERY_TEST_REPORTS")  # set in the ranks that this file starts

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
os.environ.update(OMPI_MCA_btl="self,sm", OMPI_MCA_pml="ob1", FIREDRAKE_DISABLE_OPTIONS_LEFT="1")
# Or each of the hundreds of processes that the tests start would compile the package again.
os.environ["PYTHONDONTWRITEBYTECODE"] = ""


def pytest_configure(config):
    sys.argv[1:] = []  # PETSc would read pytest's options as its own


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("ranks"):
        metafunc.parametrize("comm", marker.args, indirect=True, ids=lambda n: f"{n}-ranks")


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
    alike = [
        i for i in pyfuncitem.session.items if (i.path, ranks_of(i)) == (pyfuncitem.path, ranks)
    ]
    passed, output = run_on_ranks(tuple(item.nodeid for item in alike), ranks)
    if pyfuncitem.nodeid not in passed and len(alike) > 1:  # another test may have ended the launch
        passed, output = run_on_ranks((pyfuncitem.nodeid,), ranks)
    if pyfuncitem.nodeid not in passed:
        pytest.fail(output, pytrace=False)
    return True


@cache
def run_on_ranks(tests, ranks):
    """The tests that passed on every rank, and the output."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "pytest", "-qs", "-n0", "-p", "no:cacheprovider", *tests]
        done = launch(command, ranks=ranks, HVRECOVERY_TEST_REPORTS=folder, PYOP2_SPMD_STRICT="1")
        reports = [Path(folder, str(rank)) for rank in range(ranks)]
        passed = [
            set(map(json.loads, r.read_text().splitlines())) if r.exists() else set()
            for r in reports
        ]
    return set.intersection(*passed), done.stdout + done.stderr


def pytest_runtest_logreport(report):
    if REPORTS and report.failed:  # the other ranks may be waiting for this one
        print(f"\nrank {world().rank}: {report.longreprtext}", file=sys.stderr, flush=True)
        world().Abort(1)
    if REPORTS and report.when == "call" and report.passed:
        with open(Path(REPORTS, str(world().rank)), "a") as file:
            print(json.dumps(report.nodeid), file=file)
