"""A response maps points of the inputs to an output's coordinates along its fields."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from ..inputs.inputs import Inputs
from ..parallel.layout import in_runs
from ..polynomials.basis import Basis
from ..types import Array
from .peaks import Peak

#: From (n, r) weights to the (n, d) gradients of each point's weighted sum of coordinates.
PullBack: TypeAlias = Callable[[Array], Array]

STEP = 1e-5  # in a standard variable, for central differences


class Response(ABC):
    """A new kind is a dataclass of its `inputs` and some arrays, with a `kind` and the method `at`.

    The other members have defaults, which a kind overrides where it knows better. Every rank has
    the whole of a response, and can use it alone unless it `needs_mesh`.
    """

    #: Its name in files and in the page's script.
    kind: ClassVar[str]
    #: Whether report/page/responses.js evaluates it. If not, a polynomial stands in for it there.
    runs_in_page: ClassVar[bool] = False
    #: Its large arrays, for which single precision will do there.
    rounded_in_page: ClassVar[tuple[str, ...]] = ()
    #: Whether it solves the model's own equations, and so does not extrapolate beyond the samples.
    solves_equations: ClassVar[bool] = False

    inputs: Inputs

    @abstractmethod
    def at(self, variables: Array) -> Array:
        """Return the (n, r) coordinates at (n, d) `variables`."""

    def variables(self, points: Array) -> Array:
        """Return the variables in which it is evaluated: by default the inputs' standard ones."""
        return self.inputs.to_standard(points)

    @property
    def batch_size(self) -> int:
        """How many points `at` is given at once."""
        return 2048

    def in_batches(self, variables: Array) -> Array:
        """Return the coordinates at any number of variables, within a bounded memory."""
        if len(variables) <= self.batch_size:
            return self.at(variables)
        return np.vstack([self.at(each) for each in in_runs(variables, self.batch_size)])

    def __call__(self, points: Array) -> Array:
        """Return the coordinates at (n, d) points in the inputs' units."""
        return self.in_batches(self.variables(points))

    def at_scores(self, scores: Array) -> Array:
        """Return the coordinates where the inputs have these independent normal scores."""
        return self.in_batches(self.inputs.standard_at(scores))

    def linearised(self, variables: Array) -> tuple[Array, PullBack]:
        """Return the coordinates, and the function that gives their gradients in the variables."""

        def pull_back(weights: Array) -> Array:
            return np.einsum("ndr,nr->nd", self._differences(variables, STEP), weights)

        return self.at(variables), pull_back

    def slopes(self, point: Array) -> Array:
        """Return the (d, r) derivatives of the coordinates at one point, in the inputs' units."""
        return self.inputs.jacobian(point) @ self._differences(self.variables(point[None]), STEP)[0]

    def _differences(self, variables: Array, steps: Array | float) -> Array:
        """Return the (n, d, r) central differences in the variables."""
        count, dimension = variables.shape
        moves = steps * np.eye(dimension)
        above, below = variables[:, None] + moves, variables[:, None] - moves
        both = self.in_batches(np.vstack([above, below]).reshape(-1, dimension))
        changes = np.subtract(*both.reshape(2, count, dimension, both.shape[1]))
        return changes / np.einsum("njj->nj", above - below)[:, :, None]

    @property
    def cost(self) -> float:
        """The work of one point, in units of one term of a polynomial, or about 5 ns."""
        return len(self.inputs) + sum(array.size for array in self.arrays().values()) / 4

    @property
    def extrapolation_error(self) -> float:
        """The standard error of what it extrapolates beyond its solves, as a share of that.

        At a half, a risk's interval allows for any value there. By default, its parts' worst.
        """
        return max((each.extrapolation_error for each in self.parts().values()), default=0.5)

    @property
    def expansion(self) -> tuple[Basis, Array] | None:
        """Its orthonormal terms and their coefficients, if it has such exact statistics."""
        return None

    @property
    def needs_mesh(self) -> bool:
        """Whether all ranks must evaluate it together, at a cost that grows with the mesh."""
        return False

    @property
    def is_slow(self) -> bool:
        """Whether it iterates for each value, so that risks and calibrations must ask for few."""
        return any(each.is_slow for each in self.parts().values())

    @property
    def is_attached(self) -> bool:
        """Whether it can be evaluated. One that needs the mesh cannot, if it was loaded alone."""
        return True

    def errors_at(self, points: Array) -> Array | None:
        """Return the norm of the error to expect at each point, if it can tell that by itself."""
        return None

    def error_growth(self, points: Array, error_vs_std: float) -> Array:
        """Guess the error at each point over its root mean square, for a risk in the tails."""
        return np.ones(len(points))

    def error_modes(self) -> dict[bytes, Array] | None:
        """Return unit directions that its error may take among the coordinates, if it knows any.

        Outputs err together along directions that have the same key.
        """
        return None

    def extreme(self, peak: Peak) -> "Response | None":
        """Return the response of a peak of its coordinates, if it has its own way to that."""
        return None

    def arrays(self) -> dict[str, np.ndarray]:
        """Return its part of the file and of the page: by default its fields but the `inputs`."""
        own = {name: getattr(self, name) for name in self._field_names()}
        return {k: np.asarray(v) for k, v in own.items() if not isinstance(v, Response)}

    def parts(self) -> dict[str, "Response"]:
        """Return the responses that it is made of: by default its fields that are such."""
        return {name: each for name, each in vars(self).items() if isinstance(each, Response)}

    @classmethod
    def from_arrays(cls, inputs: Inputs, arrays: Mapping[str, Any]) -> Self:
        """Make the response that had these `arrays` and `parts`. It may raise any error if they
        are wrong.
        """
        own = {name: arrays[name] for name in cls._field_names() if name in arrays}
        own = {k: v if isinstance(v, Response) else v[()] for k, v in own.items()}
        return cls(**own | {"inputs": inputs})

    @classmethod
    def _field_names(cls) -> list[str]:
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return [each.name for each in fields if each.name != "inputs"]
