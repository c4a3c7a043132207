"""Small programs that stand for a user's simulator."""

import sys
import time
from pathlib import Path

import psutil

import hvrecovery as hv

PYTHON = [sys.executable, "-S"]  # which starts in a few milliseconds
INPUTS = {"a": hv.Normal(3, 0.5), "b": hv.LogNormal(mean=2, std=0.4)}


def script(folder, body, name="solve"):
    """An executable shell script, in which `counted` notes a run."""
    path = folder / name
    path.write_text(f"#!/bin/sh\ncounted() {{ echo \"$*\" >> '{folder}/calls'; }}\n{body}\n")
    path.chmod(0o755)
    return path


def calls(folder):
    return (folder / "calls").read_text().splitlines() if (folder / "calls").exists() else []


def product(folder, before="", template="{{ a }} {{ b }}\n", inputs=INPUTS, **options):
    """The number a b, which its log tells. The script runs `before` first."""
    (folder / "deck.tpl").write_text(template)
    body = "awk '{printf \"product = %.17g\\n\", $1 * $2}' deck"
    script(folder, f"read a b < deck\ncounted $a $b\n{before}\n{body}")
    return hv.Simulator(
        ["./solve"],
        inputs,
        {"p": {"pattern": r"product = (\S+)"}},
        templates={"deck": "deck.tpl"},
        copy=["solve"],
        base=folder,
        **options,
    )


STUDY = r"""
[inputs]
a = { law = "normal", mean = 3, std = 0.5 }
b = { law = "lognormal", mean = 2, std = 0.4 }

[simulator]
command = ["./solve"]
templates = { "deck" = "deck.tpl" }
copy = ["solve"]

[outputs]
p = { pattern = 'product = (\S+)' }
"""


def study(folder, before="", text=STUDY):
    product(folder, before)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def alive(pids):
    """Those that are still running after a few seconds."""

    def runs(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 10
    while (left := list(filter(runs, pids))) and time.monotonic() < deadline:
        time.sleep(0.05)
    return left


def pids_in(path):
    return list(map(int, Path(path).read_text().split())) if Path(path).exists() else []
