"""Where a field's values lie, for plots and ParaView."""

from dataclasses import dataclass

from ..notebook import BriefFields
from ..types import Array, Indices


@dataclass(frozen=True, eq=False, repr=False)
class Geometry(BriefFields):
    """Node i of a field lies at `coordinates[i]`, and `cells` are simplices that fill the domain.

    If the field is continuous, the corners of the cells are its nodes. Otherwise, or if the mesh
    is periodic, they are rows of `vertices`, and vertex j shows node `vertex_nodes[j]`. A piecewise
    constant has `cell_nodes` instead: each cell shows the node in its row. At scattered points, a
    cell is one node. Those are sorted, which leaves them as the model lists them if it
    `is_in_given_order`.

    A user's mesh keeps its own cells in `blocks`, each of one of meshio's kinds.
    """

    coordinates: Array
    cells: Indices
    vertices: Array | None = None
    cell_nodes: Indices | None = None
    blocks: tuple[tuple[str, Indices], ...] = ()
    vertex_nodes: Indices | None = None
    is_in_given_order: bool = False

    @property
    def corners(self) -> Array:
        """The points that the `cells` refer to."""
        return self.coordinates if self.vertices is None else self.vertices

    def for_display(self, field: Array) -> Array:
        """One row for each corner, or for each cell if the field is piecewise constant."""
        values = field.reshape(len(self.coordinates), -1)
        if self.vertex_nodes is not None:
            return values[self.vertex_nodes]
        return values if self.cell_nodes is None else values[self.cell_nodes].mean(axis=1)
