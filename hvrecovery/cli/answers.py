"""A folder of results: one run, with any number of risks and calibrations of the same model.

The latest answer lies at the top, where there is room. Earlier risks go to risks/N, and
calibrations to calibrations/N. What a new run supersedes goes to earlier/N, which reports omit.
"""

import filecmp
import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.arrays import refuse_overwriting
from ..files.atomic import PathLike, replacing
from ..files.staging import (
    RISK,
    SUMMARY,
    check_targets,
    move,
    next_folder,
    numbered_folders,
    set_aside,
)
from ..store.origin import unlike
from ..store.store import FOLDER

SURROGATE = "surrogate.h5"
POSTERIOR = "posterior.h5"
RISKS = "risks"
CALIBRATIONS = "calibrations"


class Answers:
    """One rank calls its methods. The `inputs` are the command's own files, which never move."""

    def __init__(self, folder: Path, inputs: Sequence[PathLike | None] = ()) -> None:
        self._folder = folder
        self._inputs = inputs

    def files(self) -> list[Path]:
        """The file of each answer: the run, the calibrations, and the risks from the latest on."""
        folder = self._folder
        is_averaged = not self._is_calibration() and not (folder / SURROGATE).is_file()
        files = [folder / (SUMMARY if is_averaged else SURROGATE)]
        files += [] if self._has_copy() else [folder / POSTERIOR]
        files += [each / POSTERIOR for each in numbered_folders(folder / CALIBRATIONS)]
        files += [each / RISK for each in (folder, *numbered_folders(folder / RISKS)[::-1])]
        return list(filter(Path.is_file, files))

    def clear(self) -> None:
        """Set all aside, to start afresh."""
        names = [*self._listed(SUMMARY), *self._listed(RISK), RISKS, CALIBRATIONS]
        set_aside(self._folder, [*names, *[POSTERIOR] * self._has_copy(), FOLDER])

    def add_run(self, scratch: Path) -> None:
        """It supersedes the last run, and the risks and calibrations that are not of its model."""
        folder = self._folder
        names = check_targets(scratch, folder, self._inputs)
        self._shelve_calibration()
        origin = _contents(scratch / SUMMARY).get("origin")

        def is_foreign(listing: Path) -> bool:
            theirs = _contents(listing).get("origin")
            return not theirs or bool(unlike(origin, theirs))

        leaving = [*names, *self._listed(SUMMARY)]
        leaving += self._listed(RISK) if is_foreign(folder / RISK) else []
        for shelf, listing in ((RISKS, RISK), (CALIBRATIONS, SUMMARY)):
            places = [
                each for each in numbered_folders(folder / shelf) if is_foreign(each / listing)
            ]
            leaving += [f"{shelf}/{place.name}" for place in places]
            leaving += [POSTERIOR] * any(map(self._is_copy_of, places))
        set_aside(folder, leaving)
        move(scratch, names, folder)

    def add_risk(self, scratch: Path) -> None:
        folder = self._folder
        names = check_targets(scratch, folder, self._inputs)
        move(folder, self._listed(RISK), next_folder(folder / RISKS))
        set_aside(folder, names)
        move(scratch, names, folder)

    def place_of_calibration(self) -> Path:
        """Its files have the names of a run's, so beside one it gets a folder of its own."""
        has_run = (self._folder / SUMMARY).exists() and not self._is_calibration()
        return next_folder(self._folder / CALIBRATIONS) if has_run else self._folder

    def add_calibration(self, scratch: Path) -> None:
        """The latest posterior.h5 is always at the top, if need be as a copy."""
        folder, place = self._folder, self.place_of_calibration()
        names = check_targets(scratch, place, self._inputs)
        self._shelve_calibration()
        set_aside(place, names)
        if place != folder and not self._has_copy():
            set_aside(folder, [POSTERIOR])
        move(scratch, names, place)
        if place != folder:
            with replacing(folder / POSTERIOR) as copy:
                shutil.copyfile(place / POSTERIOR, copy)

    def _shelve_calibration(self) -> None:
        if self._is_calibration():
            move(self._folder, self._listed(SUMMARY), next_folder(self._folder / CALIBRATIONS))

    def _is_calibration(self) -> bool:
        return _contents(self._folder / SUMMARY).get("method") == "calibration"

    def _has_copy(self) -> bool:
        return any(map(self._is_copy_of, numbered_folders(self._folder / CALIBRATIONS)[-1:]))

    def _is_copy_of(self, place: Path) -> bool:
        with suppress(OSError):
            return filecmp.cmp(self._folder / POSTERIOR, place / POSTERIOR, shallow=False)
        return False

    def _listed(self, listing: str) -> list[str]:
        """The files of the result at the top that this one lists, and itself."""
        files = _contents(self._folder / listing).get("files")
        present = {path.name for path in self._folder.glob("*") if path.is_file()}
        names = []
        for name in present & {*map(str, files if isinstance(files, list) else ()), listing}:
            with suppress(InputError):
                refuse_overwriting(self._folder / name, self._inputs)
                names.append(name)
        return names


def _contents(listing: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        return dict(json.loads(listing.read_bytes()))
    return {}
