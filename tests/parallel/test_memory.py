import pytest

from hvrecovery.parallel.memory import _cgroup_limits

VERSION_1 = (
    "5:cpu,cpuacct:/\n4:memory:/slurm/job_7/step_0\n",
    {
        "memory/memory.limit_in_bytes": "9223372036854771712",
        "memory/slurm/job_7/memory.limit_in_bytes": "4000",
        "memory/slurm/job_8/memory.limit_in_bytes": "1000",
    },
)
VERSION_2 = (
    "0::/slurm/job_7/step_0\n",
    {"slurm/job_7/step_0/memory.max": "max", "slurm/job_7/memory.max": "4000"},
)
CONTAINER = ("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": "4000"})


@pytest.mark.parametrize(("membership", "files"), [VERSION_1, VERSION_2, CONTAINER])
def test_the_limit_of_a_job_or_container_is_found(tmp_path, membership, files):
    (tmp_path / "membership").write_text(membership)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(_cgroup_limits(tmp_path / "membership", tmp_path)) == 4000
