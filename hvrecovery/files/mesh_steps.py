"""What the readers of mesh files return: one `Step` for each time."""

from dataclasses import dataclass, field

import numpy as np

from ..types import Array, Indices


@dataclass(frozen=True, eq=False)
class Step:
    """Nodes, the cells of the highest dimension in blocks of one kind, and the fields on them.

    If the file's cells are of no known kind, the blocks are simplices that fill them, and `parents`
    has the cell of each. `skipped` names the data that lies elsewhere.
    """

    points: Array
    blocks: tuple[tuple[str, Indices], ...]
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
    time: float | None = None
    parents: Indices | None = None
    skipped: list[str] = field(default_factory=list)
