"""A mesh whose nodes move with the inputs."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..errors import InputError
from ..sampling.failures import compiling


class Motion:
    """`expression` gives each node's place, from its place in the mesh as that was built."""

    def __init__(self, mesh: Any, expression: Any) -> None:
        self._mesh = mesh
        shape = mesh.coordinates.ufl_shape
        self.expression = (
            ufl.as_tensor(expression) if isinstance(expression, list | tuple) else expression
        )
        if shape == (1,) and getattr(self.expression, "ufl_shape", None) == ():
            self.expression = ufl.as_vector([self.expression])
        if getattr(self.expression, "ufl_shape", None) != shape:
            raise InputError(
                f"coordinates must be a UFL vector of {shape[0]} components, such as "
                'as_vector([y["length"] * x[0], x[1]]).'
            )
        self._built = mesh.coordinates.copy(deepcopy=True)
        self._target = mesh.coordinates.copy(deepcopy=True)
        with compiling("the coordinates"):
            space = self._target.function_space()
            self._places = fd.get_interpolator(fd.interpolate(self.expression, space))
            self._volumes = None
            if mesh.topological_dimension == mesh.geometric_dimension:
                corners = fd.FunctionSpace(mesh, "DG", 1, variant="equispaced")
                self._volumes = fd.get_interpolator(
                    fd.interpolate(ufl.JacobianDeterminant(mesh), corners)
                )
                self._signs = np.sign(self._volumes.assemble().dat.data_ro)

    @property
    def places(self) -> Any:
        """The expression, in a form that holds wherever the mesh has been moved to."""
        return ufl.replace(self.expression, {fd.SpatialCoordinate(self._mesh): self._built})

    def move(self) -> None:
        """Move the mesh to where the inputs' present values put it."""
        self._mesh.coordinates.assign(self._built)
        self._places.assemble(tensor=self._target)
        self._mesh.coordinates.assign(self._target)

    def is_inverted(self) -> bool:
        """Whether some cell has turned inside out, or lost its volume, at one of its corners."""
        if self._volumes is None:  # a surface has no inside
            return False
        is_upright = (self._volumes.assemble().dat.data_ro * self._signs > 0).all()
        return not all(self._mesh.comm.allgather(is_upright))
