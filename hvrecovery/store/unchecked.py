"""Runs of an outside program that wait to join a store, until their model is known to be its own.

They lie in *batches*: folders of chunks, under `unchecked` in the store. A run writes one while it
repeats a stored sample. So do a task of a job array, which repeats none, and a merge.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from .chunks import chunks_in

UNCHECKED = "unchecked"
PASSED = "passed"  # a file in a batch, by which the rank that has checked it tells the others
REFUSED = "refused"
OF_A_RUN = "run-"  # the start of the name of a batch that was written beside a check


def batch_in(store: Path, name: str) -> Path:
    return store / UNCHECKED / name


def batches(store: Path) -> list[Path]:
    return sorted(path for path in (store / UNCHECKED).glob("*") if path.is_dir())


def give_verdict(batch: Path, verdict: str) -> None:
    batch.mkdir(parents=True, exist_ok=True)
    (batch / verdict).touch()


def verdict_on(batch: Path) -> str:
    return next((each for each in (REFUSED, PASSED) if (batch / each).exists()), "")


def settle(store: Path) -> None:
    """Move the batches that have passed into the store, and remove those that were refused."""
    for batch in batches(store):
        if verdict_on(batch) == PASSED:
            for path in chunks_in(batch):
                os.replace(path, store / path.name)
        if verdict_on(batch) == REFUSED:  # whose verdict must be the last file to go
            for path in chunks_in(batch):
                path.unlink()
        if not chunks_in(batch):
            shutil.rmtree(batch, ignore_errors=True)
    with suppress(OSError):
        (store / UNCHECKED).rmdir()


def set_aside(batch: Path) -> Path:
    """Move a batch of another model's runs out of use, and return its new place."""
    place = batch.parent.with_name("of-another-model") / batch.name
    place.mkdir(parents=True, exist_ok=True)
    for path in chunks_in(batch):
        os.replace(path, place / path.name)
    return place


def chunks_with_batches(store: Path, *, of_runs: bool = True) -> list[Path]:
    """Oldest first. Without `of_runs`, those that wait for their own run's check are left out."""
    paths = chunks_in(store)
    for batch in batches(store):
        verdict = verdict_on(batch)
        is_hidden = not of_runs and batch.name.startswith(OF_A_RUN) and not verdict
        if verdict != REFUSED and not is_hidden:
            paths += chunks_in(batch)
    return sorted(paths, key=lambda path: path.name)
