from concurrent.futures import ThreadPoolExecutor

import pytest

from cluster.network import Hosts, two_namespaces
from cluster.tools import (
    MAIN_JOB,
    SMALL_JOB,
    WITH_STACK,
    Compiler,
    Solves,
    assert_same_answer,
    summary,
    wait_until,
)


@pytest.fixture
def hosts(tmp_path_factory):
    with two_namespaces("host") as names:
        yield Hosts(names, tmp_path_factory.mktemp("hosts"))


def mpirun(hosts, *words, **options):
    """Two ranks on each host."""
    slots = ",".join(f"{name}:2" for name in hosts.names)
    launch = ("--prtemca", "plm_ssh_agent", hosts.agent, "--bind-to", "none", "--host", slots)
    return hosts.run(WITH_STACK, "mpirun", *launch, *words, **options)


def test_doctor_reaches_both_hosts(hosts, tmp_path):
    done = mpirun(hosts, "hvrecovery", "doctor", cwd=tmp_path)
    assert f"4, on {', '.join(hosts.names)}\n" in done.stdout


def test_a_shared_cache_compiles_each_kernel_once(hosts, main_job, tmp_path):
    compiler, cache = Compiler(tmp_path), tmp_path / "kernels"
    mpirun(hosts, *MAIN_JOB, cwd=tmp_path, HVRECOVERY_KERNEL_CACHE=cache, **compiler.variables)
    assert summary(tmp_path / "results")["ranks"] == 4
    assert_same_answer(tmp_path / "results", main_job)
    sources = [source for _, source in compiler.kernels()]
    assert len(sources) == len(set(sources)) > 0


def test_caches_on_the_hosts_own_disks_compile_each_kernel_once_a_host(hosts, main_job, tmp_path):
    compiler, cache = Compiler(tmp_path), hosts.disk / "my kernels"
    mpirun(hosts, *MAIN_JOB, cwd=tmp_path, HVRECOVERY_KERNEL_CACHE=cache, **compiler.variables)
    assert_same_answer(tmp_path / "results", main_job)
    assert len(compiler.kernels()) == len(set(compiler.kernels()))
    for name in hosts.names:
        assert list(hosts.disk_of(name).glob("my kernels/pyop2/*/*.so"))


def test_one_mesh_spans_the_hosts(hosts, small_job, solves):
    words = ("hvrecovery", "run", *SMALL_JOB, "--space-ranks", 4)
    mpirun(hosts, *words, cwd=solves.folder, **solves.variables)
    assert_same_answer(solves.folder / "results", small_job)


@pytest.mark.parametrize("slow", [0, 3])
def test_the_others_take_all_samples_while_one_rank_is_in_a_solve(hosts, small_job, solves, slow):
    solves.order(hold=slow, pause=0.1)
    points = set(Solves(small_job).points())
    with ThreadPoolExecutor() as pool:
        words = ("hvrecovery", "run", *SMALL_JOB)
        job = pool.submit(mpirun, hosts, *words, cwd=solves.folder, **solves.variables)
        try:
            wait_until(lambda: job.done() or set(solves.points()) >= points, seconds=120)
            ranks = [int(rank) for _, rank, _ in solves.started()]
        finally:
            (solves.folder / "hold").unlink()
        job.result()
    assert ranks.count(slow) == 3  # the one after its trial solves has not ended
    assert {host for host, _, _ in solves.started()} == set(hosts.names)
    assert_same_answer(solves.folder / "results", small_job)
