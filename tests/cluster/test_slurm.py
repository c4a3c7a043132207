import re
import shlex
import shutil

import pytest

import hvrecovery as hv
from cluster.slurm import one_node
from cluster.tools import (
    MODEL,
    SMALL_JOB,
    WITH_STACK,
    Solves,
    assert_same_answer,
    outside,
    summary,
    wait_until,
)
from support import ROOT

TWO_TASKS = ("--nodes=1", "--ntasks-per-node=2")


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with one_node(tmp_path_factory.mktemp("slurm")) as started:
        yield started


class Site:
    """A user's folder, with a copy of the job scripts."""

    def __init__(self, slurm, solves):
        self.slurm, self.solves, self.folder = slurm, solves, solves.folder
        self.results = self.folder / "my study"
        shutil.copytree(ROOT / "jobscripts", self.folder / "jobscripts")
        self.set(f"with_stack=({shlex.quote(str(WITH_STACK))})")
        self.set("launcher=(mpirun --bind-to none)")

    def set(self, line):
        with open(self.folder / "jobscripts/site.sh", "a") as settings:
            print(line, file=settings)

    def run(self, *words, **options):
        return self.slurm.run(*words, cwd=self.folder, **self.solves.variables, **options)

    def submit(self, *arguments):
        script = ("jobscripts/run.sbatch", *arguments, "--out", self.results)
        return self.run("sbatch", "--parsable", *TWO_TASKS, *script).stdout.strip()

    def outcome(self, job):
        self.slurm.wait_for_all_jobs()
        logs = "".join(log.read_text() for log in sorted(self.folder.glob("slurm-*.out")))
        print(logs)
        assert "PETSC ERROR" not in logs
        return self.slurm.job(job)["JobState"], int(self.slurm.job(job)["Restarts"])


@pytest.fixture
def site(slurm, solves):
    yield Site(slurm, solves)
    slurm.run("scancel", "--partition=test")
    slurm.wait_for_all_jobs()


@pytest.mark.parametrize("launcher", ["mpirun --bind-to none", "srun --mpi=pmix"])
def test_a_warned_job_saves_requeues_and_resumes(site, solves, small_job, launcher):
    site.set(f"launcher=({launcher})")
    solves.order(pause=1)
    job = site.submit(*SMALL_JOB)
    wait_until(lambda: len(solves.started()) >= 12)
    site.run("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: site.slurm.job(job)["Restarts"] == "1")
    solves.order(pause=0)
    assert site.outcome(job) == ("COMPLETED", 1)
    assert "stopped with status 75" in (site.folder / f"slurm-{job}.out").read_text()
    assert 8 <= summary(site.results)["samples_reused"] < 40
    assert_same_answer(site.results, small_job)


def test_slurm_itself_warns_of_the_time_limit(site, solves, small_job):
    solves.order(pause=6)
    job = site.submit(*SMALL_JOB)
    wait_until(lambda: len(solves.started()) >= 6)
    site.run("scontrol", "update", f"JobId={job}", "TimeLimit=5")  # the warning is due
    wait_until(lambda: site.slurm.job(job)["Restarts"] == "1")
    site.run("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    solves.order(pause=0)
    assert site.outcome(job) == ("COMPLETED", 1)
    assert summary(site.results)["samples_reused"] > 0
    assert_same_answer(site.results, small_job)


def test_a_cancelled_job_saves_and_stays_cancelled(site, solves):
    solves.order(pause=1)
    job = site.submit(*SMALL_JOB)
    wait_until(lambda: len(solves.started()) >= 12)
    site.run("scancel", job)
    assert site.outcome(job) == ("CANCELLED", 0)
    solves.order(pause=0)
    assert site.outcome(site.submit(*SMALL_JOB)) == ("COMPLETED", 0)
    assert 8 <= summary(site.results)["samples_reused"] < 40


def test_a_fatal_sample_is_skipped_after_two_crashes(site, solves, small_job):
    fatal = Solves(small_job).points()[20]
    solves.order(fatal=fatal)
    assert site.outcome(site.submit(*SMALL_JOB)) == ("COMPLETED", 2)
    assert solves.points().count(fatal) == 2
    assert summary(site.results)["samples_failed"] == 1


def test_crashes_are_bounded_and_bad_input_is_not_retried(site):
    site.set("most_crashes=1")
    (site.folder / "crash.py").write_text("import os; os._exit(9)")
    assert site.outcome(site.submit("crash.py")) == ("FAILED", 1)
    assert site.outcome(site.submit("--no-such-option")) == ("FAILED", 0)


def test_an_array_of_ranges_is_merged_and_fitted(site, solves, small_job):
    solves.order(pause=1)
    said = site.run("jobscripts/submit-array", *TWO_TASKS, 3, 40, site.results, MODEL).stdout
    array, merge = re.findall(r"^Job (?:array )?(\d+)", said, re.MULTILINE)
    wait_until(lambda: len(solves.started()) >= 10)
    site.run("scancel", "--batch", "--signal=USR1", f"{array}_0")
    assert site.outcome(merge) == ("COMPLETED", 0)
    assert [site.slurm.job(f"{array}_{part}")["Restarts"] for part in range(3)] == ["1", "0", "0"]
    assert summary(site.results)["samples_reused"] == 40
    assert_same_answer(site.results, small_job)


def test_plain_srun_is_refused(site):
    done = site.run("srun", "-n", 3, WITH_STACK, "hvrecovery", "run", status=2)
    assert done.stderr.count("3 processes, but as separate one-rank programs") == 1, done.stderr
    assert not (site.folder / "results").exists()


def test_commands_run_in_an_interactive_shell_of_several_tasks(site):
    typed = shlex.join([str(WITH_STACK), "hvrecovery", "--version"]) + " > said; true"
    shell = shlex.join(["srun", "-n", "3", "--pty", "bash", "-c", typed])
    site.run("script", "--quiet", "--return", "--command", shell, "/dev/null")
    assert (site.folder / "said").read_text() == f"{hv.__version__}\n"


def test_a_job_that_inherits_no_environment_runs(site, small_job):
    site.set("launcher=(srun --mpi=pmix)")
    for name, value in (outside() | site.solves.variables).items():
        if name.startswith("HVRECOVERY_"):
            site.set(f"export {name}={shlex.quote(str(value))}")
    site.set(f"export SLURM_CONF={site.slurm.configuration}")
    script = ("jobscripts/run.sbatch", *SMALL_JOB, "--out", site.results)
    job = site.run("sbatch", "--parsable", "--export=NONE", *TWO_TASKS, *script).stdout.strip()
    assert site.outcome(job) == ("COMPLETED", 0)
    assert_same_answer(site.results, small_job)
