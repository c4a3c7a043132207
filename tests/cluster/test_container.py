import os
import ssl
import subprocess
import sys
from importlib import import_module

import pytest

from cluster.network import two_namespaces
from cluster.tools import assert_same_answer, outside, require, run, summary
from support import ROOT

# No registry and no container runtime is needed, and the machine's certificates are trusted.
SETTINGS = {
    "BASE": os.environ.get("BASE", "debootstrap"),
    "CERTIFICATES": ssl.get_default_verify_paths().cafile or "",
    "BUILDAH_ISOLATION": "chroot",
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Build the image. The results of the job that the script runs in it."""
    require("buildah", "debootstrap")
    folder = tmp_path_factory.mktemp("image")
    run(ROOT / "docker/build", folder, timeout=3600, **SETTINGS)
    return folder / "results"


@pytest.fixture
def new_container(built):
    names = []

    def create():
        names.append(run("buildah", "from", "--pull-never", "localhost/hvrecovery").stdout.strip())
        return names[-1]

    yield create
    run("buildah", "rm", *names)


def test_the_image_runs_the_main_job(built, main_job):
    assert summary(built)["ranks"] == 2
    assert_same_answer(built, main_job)


def test_it_carries_no_development_tools(new_container):
    listed = run("buildah", "run", new_container(), "with-stack", "pip", "freeze", **SETTINGS)
    names = {line.partition("==")[0].lower() for line in listed.stdout.splitlines()}
    assert "meshio" in names
    assert not names & {"ruff", "mypy", "sphinx", "cvxpy"}


def test_it_is_not_root_and_serves_a_user_without_a_home(new_container):
    container = new_container()
    assert run("buildah", "run", container, "id", "-u", **SETTINGS).stdout == "1000\n"
    stranger = ("buildah", "run", "--user", "4321:4321", "--env", "HOME=/nowhere", container)
    done = run(*stranger, "with-stack", "hvrecovery", "doctor", **SETTINGS)
    assert "/tmp/hvrecovery-kernels-4321" in done.stdout


def test_the_commands_of_the_kubernetes_job(new_container, main_job, tmp_path, monkeypatch):
    """The launcher reaches a worker by real ssh, with the files that the operator would mount."""
    run(sys.executable, "-m", "pip", "install", "--target", tmp_path / "yaml", "PyYAML")
    monkeypatch.syspath_prepend(tmp_path / "yaml")
    _, job = import_module("yaml").safe_load_all((ROOT / "docker/mpijob.yaml").read_text())
    mounts = {"keys": job["spec"]["sshAuthMountPath"], "mpi": "/etc/mpi", "data": "/data"}
    for name in mounts:
        (tmp_path / name).mkdir()
    os.chown(tmp_path / "data", 1000, 1000)
    (tmp_path / "mpi/hostfile").write_text("10.77.0.2 slots=2\n")

    def pod(host, *command, options=()):
        volumes = [f"--volume={tmp_path / name}:{path}" for name, path in mounts.items()]
        start = ("buildah", "run", "--hostname", host, *volumes, *options, new_container())
        return ["ip", "netns", "exec", host, *start, "--", *command]

    def command_of(role):
        return job["spec"]["mpiReplicaSpecs"][role]["template"]["spec"]["containers"][0]["command"]

    keygen = 'cd "$0"; ssh-keygen -t ecdsa -N "" -f id_rsa; cp *.pub authorized_keys; chmod 644 *'
    with two_namespaces("pod") as (launcher, worker):
        run(*pod(launcher, "sh", "-ec", keygen, mounts["keys"], options=["--user=0"]), **SETTINGS)
        sshd = subprocess.Popen(pod(worker, *command_of("Worker")), env=outside(**SETTINGS))
        try:
            run(*pod(launcher, *command_of("Launcher")), **SETTINGS)
        finally:
            sshd.terminate()
            sshd.wait(30)
    assert summary(tmp_path / "data/results")["ranks"] == 2
    assert_same_answer(tmp_path / "data/results", main_job)
