"""Tell the time folders that a run has written from those that were copied with its case."""

from collections.abc import Iterable
from pathlib import Path

from ...files.vtk import is_case, time_folders
from .run_folder import remove


class CopiedCase:
    """An OpenFOAM case in a run's folder, before the run. That may start from any of its times."""

    def __init__(self, folder: Path) -> None:
        self._before = {
            path: _stamps(path)
            for part in (folder, *folder.glob("processor*"))
            for path in list(time_folders(part).values())[1:]  # the first has the initial values
        }

    def remove_earlier_times(self) -> None:
        """Remove the time folders that the run has left as they were."""
        for path, stamps in self._before.items():
            if _stamps(path) == stamps:
                remove(path)


def copied_cases(folder: Path, outputs: Iterable[str]) -> list[CopiedCase]:
    """The cases that some outputs are read from."""
    paths = [folder / name for name in outputs]
    cases = {path.parent if path.suffix.lower() == ".foam" else path for path in paths}
    return [CopiedCase(case) for case in cases if is_case(case)]


def _stamps(folder: Path) -> dict[Path, int]:
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}
