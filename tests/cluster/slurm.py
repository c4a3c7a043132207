"""A real SLURM of one node, in a network namespace and a scratch folder of its own."""

import os
import socket
import subprocess
from contextlib import ExitStack, contextmanager

from cluster.network import two_namespaces
from cluster.tools import outside, require, run, wait_until

# A requeued job waits for its old credentials to expire, by default for two minutes.
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=1
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=test Nodes=ALL Default=YES State=UP
"""

CGROUPS = "CgroupPlugin=cgroup/v1\nCgroupAutomount=no\nCgroupMountpoint={folder}/cgroup\n"


class Slurm:
    def __init__(self, namespace, folder):
        self.configuration = folder / "slurm.conf"
        self.enter = ("ip", "netns", "exec", namespace, "env", f"SLURM_CONF={self.configuration}")

    def run(self, *words, **options):
        return run(*self.enter, *words, **options)

    def job(self, number):
        """What scontrol knows of a job, such as its JobState and Restarts."""
        words = self.run("scontrol", "--oneliner", "show", "job", number).stdout.split()
        return dict(word.split("=", 1) for word in words if "=" in word)

    def wait_for_all_jobs(self):
        wait_until(lambda: not self.run("squeue", "--noheader").stdout)


@contextmanager
def one_node(folder):
    require("munged", "slurmctld", "slurmd", "sbatch")
    for name in ("state", "spool", "cgroup"):
        (folder / name).mkdir()
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    (folder / "cgroup.conf").write_text(CGROUPS.format(folder=folder))
    (folder / "munge.key-file").touch(0o600)
    (folder / "munge.key-file").write_bytes(os.urandom(128))
    files = ("socket", "key-file", "pid-file", "seed-file")

    with two_namespaces("slurm") as (namespace, _), ExitStack() as cleanup:
        slurm = Slurm(namespace, folder)

        def start(*words):
            log = cleanup.enter_context(open(folder / f"{words[0]}.log", "w"))
            daemon = subprocess.Popen([*slurm.enter, *words], env=outside(), stdout=log, stderr=log)
            cleanup.callback(daemon.wait, 60)
            cleanup.callback(daemon.terminate)

        start("munged", "--foreground", "--force", *(f"--{f}={folder}/munge.{f}" for f in files))
        wait_until((folder / "munge.socket").exists, seconds=30)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: "idle" in slurm.run("sinfo", status=None).stdout, seconds=60)
        yield slurm
