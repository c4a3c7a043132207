"""The file in which a store of an outside program's runs keeps the layout of their outputs."""

from pathlib import Path

from ..files.atomic import replacing
from .store import holds_solves, read_identity

LAYOUT = "layout.npz"


def read_layout(folder: Path) -> bytes | None:
    """None unless the store has solves, since nothing else binds a study to it."""
    identity = read_identity(folder)
    if identity is None or not (folder / LAYOUT).is_file() or not holds_solves(folder, identity):
        return None
    return (folder / LAYOUT).read_bytes()


def write_layout(folder: Path, layout: bytes) -> None:
    with replacing(folder / LAYOUT) as scratch:
        scratch.write_bytes(layout)
