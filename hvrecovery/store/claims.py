"""Recognise a live run in a folder, from any host.

File locks do not reach other nodes on GPFS, or on Lustre with `localflock`. So a run leaves a
*claim* in the folder: a file that a small process rewrites twice a second, and removes when the run
ends or dies. A thread could not do that, since a solver may hold Python's interpreter for hours.

A claim outlives its run only if the whole job was killed. It then stops changing. Hosts' clocks are
never compared.
"""

import random
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..parallel.comm import SERIAL
from ..parallel.progress import note

PATIENCE = 3.0  # seconds for a live run to end; ranks outlive a killed mpirun by about one
SILENCE_HERE = 3.0  # seconds without a change, after which a claim of this host is dead
SILENCE_ELSEWHERE = 30.0  # and one of another host, whose writes a busy file system may delay

HEARTBEAT = """
import contextlib, os, select, signal, sys, time
for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
    signal.signal(number, signal.SIG_IGN)
name, host = sys.argv[1:]
while not select.select([sys.stdin], [], [], 0.5)[0]:
    with contextlib.suppress(OSError), open(name, "r+") as claim:
        claim.write(f"{host} {time.time():.3f}")
os.unlink(name)
"""


def _in_use(folder: Path, host: str = "") -> InputError:
    where = f", on {host}" if host else ""
    return InputError(
        f"another run is using {folder}{where}. Wait for it, or choose another folder."
    )


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Be the only run in an existing folder, or raise `InputError`. One process calls this."""
    claim = folder / f".claim-{uuid.uuid4().hex}"
    host = socket.gethostname()
    try:
        while True:
            _wait_until_free(folder)
            claim.write_text(f"{host} {time.time():.3f}")
            if list(_claims(folder)) == [claim]:
                break
            claim.unlink()  # another run has come in the same moment
            time.sleep(random.SystemRandom().uniform(0.05, 0.5))
        with subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", HEARTBEAT, claim.name, host],
            cwd=folder,  # which stays right if the folder is moved
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as heartbeat:
            try:
                yield
            finally:
                heartbeat.communicate(b"end")
    finally:
        claim.unlink(missing_ok=True)


def claim_in(folder: Path) -> Path | None:
    """The claim of the run that holds a folder. It goes if another takes that run for dead."""
    return next(iter(_claims(folder)), None)


def _claims(folder: Path) -> dict[Path, str]:
    """The text of each claim: a host, and the time on its clock."""
    texts = {}
    for path in folder.glob(".claim-*"):
        with suppress(FileNotFoundError):
            texts[path] = path.read_text(errors="replace")
    return texts


def _wait_until_free(folder: Path) -> None:
    """Remove dead claims, and refuse if a live one stays."""
    start = time.monotonic()
    first_seen: dict[Path, tuple[str, float]] = {}
    has_said = False
    while claims := _claims(folder):
        now = time.monotonic()
        for path, text in claims.items():
            first_text, since = first_seen.setdefault(path, (text, now))
            host = text.rpartition(" ")[0]
            is_here = host in ("", socket.gethostname())
            if text != first_text:
                if now > start + PATIENCE:
                    raise _in_use(folder, "" if is_here else host)
            elif now > since + (SILENCE_HERE if is_here else SILENCE_ELSEWHERE):
                path.unlink(missing_ok=True)
            elif now > start + PATIENCE + 1 and not has_said:
                note(SERIAL, f"waiting to see whether the run on {host} still uses {folder}.")
                has_said = True
        time.sleep(0.1)
