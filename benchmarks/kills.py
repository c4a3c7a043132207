"""Kill `run`, `risk` and `calibrate` of a simulator at random, and count the finished runs lost."""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import table

STUDY = r"""
[inputs]
a = { law = "normal", mean = 3, std = 0.5 }
b = { law = "uniform", lower = 1, upper = 2 }
[simulator]
command = ["./solve", "{{ a }}", "{{ b }}"]
[outputs]
p = { pattern = 'p = (\S+)' }
"""
# A run takes 1.1 to 1.6 s. Its last act is to say that it has finished, unless it is a repeat.
SOLVE = """#!/bin/sh
sleep $(awk "BEGIN { print 0.6 + $2 / 2 }")
awk "BEGIN { printf \\"p = %.12g\\n\\", $1 * $2 }"
case $PWD in */repeat-*) ;; *) echo $1 $2 >> LEDGER ;; esac
"""
COMMANDS = {
    "run": "run study.toml --samples 40",
    "risk": "risk study.toml --above 8 --samples 40",
    "calibrate": "calibrate study.toml readings.csv --noise-std 0.1 --samples 40 --draws 400",
}


def study(folder, command, generator, jobs, most_kills):
    """Kill and resume until it is done. Return the kills, the runs, and those that were lost."""
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY)
    (folder / "readings.csv").write_text("value\n5.1\n")
    (folder / "solve").write_text(SOLVE.replace("LEDGER", str(folder / "ledger")))
    (folder / "solve").chmod(0o755)
    ledger = folder / "ledger"
    ledger.touch()
    finished = []  # at each kill: the runs that had ended, and the ledger's later length
    words = [sys.executable, "-m", "hvrecovery", *command.split(), "--jobs", str(jobs)]
    for kills in range(most_kills + 1):
        with subprocess.Popen(
            words, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process:
            try:
                seconds = generator.uniform(2, 9) if kills < most_kills else None
                errors = process.communicate(timeout=seconds)[1]
            except subprocess.TimeoutExpired:
                before = ledger.read_text().splitlines()
                process.kill()
                time.sleep(0.5)  # in which runs that were in flight may end
                finished.append((before, len(ledger.read_text().splitlines())))
                continue
        assert process.returncode == 0, errors.decode()
        break
    runs = ledger.read_text().splitlines()
    lost = set()
    start = 0
    for before, end in finished:
        lost |= set(before[start:]) & set(runs[end:])
        start = end
    shutil.rmtree(folder)
    return kills, len(set(runs)), len(lost)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    generator = random.Random(arguments.seed)
    row = table("Command", "Kills", "Runs", "Finished runs lost")
    with tempfile.TemporaryDirectory() as name:
        for k, (title, command) in enumerate(COMMANDS.items()):
            share = len(range(k, arguments.kills, len(COMMANDS)))
            totals = [0, 0, 0]
            while totals[0] < share:
                jobs = generator.choice([2, 4])
                found = study(Path(name, title), command, generator, jobs, share - totals[0])
                totals = [a + b for a, b in zip(totals, found, strict=True)]
            row(title, *totals)


if __name__ == "__main__":
    main()
