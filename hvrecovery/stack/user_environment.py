"""The environment for a user's own program: theirs, without the stack's and the MPI job's."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping

RECORD = "HVRECOVERY_CHANGED_VARIABLES"
SEARCH_PATHS = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH")
# What makes a program take itself for a rank of this job. The allocation's variables stay, so that
# it can start a step of its own with srun.
OF_A_RANK = re.compile(
    r"(OMPI|OPAL|ORTE|PRTE|PMIX?|HYDRA|HYDI|MPIR_CVAR_CH3_INTERFACE|MPI_LOCAL|I_MPI_HYDRA)_?.*"
    r"|SLURM_(STEP.*|PROCID|LOCALID|NODEID|GTIDS|TASK_PID|CPU_BIND.*|MPI_TYPE|PMIX.*|SRUN_COMM.*"
    r"|LAUNCH_NODE_IPADDR|DISTRIBUTION)"
)
USERS_OWN = re.compile(r"OMPI_ALLOW_RUN_AS_ROOT.*")


def with_record(before: Mapping[str, str], after: Mapping[str, str]) -> dict[str, str]:
    """`after`, with each variable's value before and after the stack changed it.

    The user's own settings of MPI are noted too, since mpirun will add its own to them.
    """
    record = json.loads(before.get(RECORD, "{}"))  # of a with-stack around this one
    for name in {*before, *after} - {RECORD}:
        is_setting = RECORD not in before and re.match(r"(OMPI|PRTE)_MCA_", name)
        if before.get(name) != after.get(name) or is_setting:
            record[name] = [
                record[name][0] if name in record else before.get(name),
                after.get(name),
            ]
    return {**after, RECORD: json.dumps(record, sort_keys=True)}


def outside_the_job(environ: Mapping[str, str]) -> dict[str, str]:
    """Return the environment without what a launcher has set for this rank."""
    if not {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK", "SLURM_STEP_ID"} & set(environ):
        return dict(environ)
    record = json.loads(environ.get(RECORD, "{}"))
    return {
        name: value
        for name, value in environ.items()
        if not OF_A_RANK.fullmatch(name)
        or USERS_OWN.fullmatch(name)
        or (name in record and record[name][1] == value)
    }


def outside_the_stack(environ: Mapping[str, str]) -> dict[str, str]:
    """Return the environment with the stack's changes undone.

    Those that the user has made since then stay.
    """
    env = dict(environ)
    record = json.loads(env.pop(RECORD, "{}"))
    prefix = record.get("CONDA_PREFIX", [None, None])[1]
    for name, (before, after) in record.items():
        if name not in SEARCH_PATHS and env.get(name) == after:
            env.pop(name, None)
            if before is not None:
                env[name] = before
    for name in set(SEARCH_PATHS) & set(env):
        before, after = (set((each or "").split(os.pathsep)) for each in record.get(name, ["", ""]))
        entries = [
            entry
            for entry in env.pop(name).split(os.pathsep)
            if entry in before or not (entry in after or (prefix and entry.startswith(prefix)))
        ]
        if entries:
            env[name] = os.pathsep.join(entries)
    return env


def is_of_the_stack(program: str, environ: Mapping[str, str]) -> bool:
    """Whether a program lies in a folder that the stack has put on the search path."""
    paths = json.loads(environ.get(RECORD, "{}")).get("PATH", ["", ""])
    before, after = (set((each or "").split(os.pathsep)) for each in paths)
    return os.path.dirname(program) in after - before
