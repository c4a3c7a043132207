"""Where to measure next: a problem of sensor placement from a predictor or a posterior."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..approximation.approximation import Approximation
from ..approximation.draws import draw_points
from ..cautions import warn
from ..checks import real_array
from ..design.sensors.candidates import Chunks
from ..design.sensors.covariances import GoalPrior, SensorNoise
from ..design.sensors.factor import Factor
from ..design.sensors.low_rank import COMPRESSION, from_rows
from ..design.sensors.placement import Placement
from ..design.sensors.problem import SensorProblem
from ..errors import InputError
from ..files.arrays import read_dense
from ..files.contents import contents_of, is_path
from ..files.tables.table import Table, row_place
from ..hilbert.places import place_of
from ..hilbert.space import Space
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL, Comm
from ..report.sensors import SensorOutcome, steps_of
from ..surrogate.storage import whole
from ..surrogate.surrogate import Surrogate
from ..types import Array, Indices
from ..wording import listed
from .calibration.posterior import Posterior
from .known import known_from
from .linearisation import Drawn, Linear, Linearisation
from .places import COORDINATES, Rows, columns_of, on_mesh

DRAWS = 4096
DRAWS_PER_INPUT = 20
INPUTS = "inputs"


class SurrogateProblem(SensorProblem):
    """Candidates for measuring an `output` of a model, to learn about a `goal`.

    `surrogate_problem` makes one. `places` has the candidates' positions, if they have any, and
    `missed` the share of the variance of the output and of the goal that is not linear in the
    inputs. `variance` is that of the goal. `warnings` are those of the result that it is made from.
    """

    places: Array | None
    missed: dict[str, float]
    warnings: list[str]

    def __init__(
        self,
        factor: Factor,
        of_output: GoalPrior,
        spaces: dict[str, Space],
        names: tuple[str, str],
        places: Array | None,
        missed: dict[str, float],
        warnings: list[str],
    ) -> None:
        self.output, self.goal = names
        self.spaces = spaces
        super().__init__(
            factor, geometry=spaces[self.goal].geometry if self.goal in spaces else None
        )
        self._of_output = SensorProblem(replace(factor, prior=of_output))
        self.places = places
        self.missed = missed
        self.warnings = warnings

    def variance(self, sensors: ArrayLike) -> Array:
        """The variance of the goal that is left, given some sensors.

        Parameters
        ----------
        sensors : array_like
            The candidates' numbers.

        Returns
        -------
        ndarray
            In the goal's shape and squared unit; for the inputs, that of each.
        """
        values = super().variance(sensors)
        return self.spaces[self.goal].present(values, False) if self.goal in self.spaces else values

    def output_variance(self, sensors: ArrayLike) -> Array:
        """The variance of the measured output that is left, given some sensors.

        Parameters
        ----------
        sensors : array_like
            The candidates' numbers.

        Returns
        -------
        ndarray
            In the output's shape and squared unit.
        """
        return self.spaces[self.output].present(self._of_output.variance(sensors), False)


@checks_keywords
def surrogate_problem(
    known: Surrogate | Posterior,
    *,
    output: str | None = None,
    noise_std: Any = None,
    noise: Any = None,
    goal: str | None = None,
    places: Any = None,
    comm: Comm | None = None,
) -> SurrogateProblem:
    """A sensor problem in which the candidates measure an output of your own model.

    The model is linearised on average over the prior, or over a posterior. Criterion A is then the
    goal's variance, in its norm; for the inputs, the sum of each one's over its prior variance.
    Criterion D is the information about all inputs, whatever the goal.

    Parameters
    ----------
    known : Surrogate, ReducedModel or Posterior
        What is known before the new sensors.
    output : str, optional
        What they measure; by default the first output. A sensor reads all its times and components.
    noise_std : float or array
        The standard deviation of a reading, in the output's unit; or one for each candidate.
    noise : float or array
        Or else a variance, as for `matrix_problem`. The predictor's own error is added to either.
    goal : str, optional
        The output to learn about; by default "inputs".
    places : array, table or path, optional
        The candidates' coordinates, a row for each; by default the output's nodes.
    comm : communicator, optional
        Its ranks divide the candidates. By default, each calling process works alone.

    Returns
    -------
    SurrogateProblem
        For `place_sensors`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    if (given := known_from(known)) is None:
        raise InputError("surrogate_problem takes a surrogate, a reduced model or a posterior.")
    predictor = whole(given.predictor)
    measured = _output(predictor, predictor.name if output is None else output, "")
    goal = INPUTS if goal is None else goal
    wanted = None
    if goal != INPUTS or goal in predictor.outputs:
        wanted = _output(predictor, goal, f", and the goal may be {INPUTS!r}")
    cautions = given.cautions_on([measured.name, goal])
    for caution in cautions:
        warn(caution, comm or SERIAL)
    weights, readings, positions = _candidates(measured, places)
    count = weights.shape[0] // readings
    slopes = measured.space.transform.slopes(measured.statistics.mean())
    errors = abs(weights) @ np.minimum(measured.fitted_errors() * slopes, 1e100)
    covariance = _noise(noise_std, noise, errors.reshape(count, readings) ** 2)

    draws = max(DRAWS, DRAWS_PER_INPUT * len(known.inputs))
    if given.draws is not None:
        points = given.draws[:: max(1, len(given.draws) // (2 * draws))]
    else:
        points = draw_points(known.inputs, draws)
    drawn = Drawn.of(measured, points)
    linearisation = Linearisation(known.inputs, points, drawn, is_prior=given.draws is None)
    response = linearisation.of(drawn)
    of_output = _goal_prior(response, drawn.fields)
    missed = {measured.name: response.missed}
    spaces = {measured.name: measured.space}
    if wanted is None:
        root = linearisation.inputs_root
        root = np.pad(root, [(0, 0), (0, len(linearisation) - root.shape[1])])
        exact = Linear(root, np.zeros((len(root), len(root))), 0.0)
        prior = _goal_prior(exact, np.diag(linearisation.prior_std))
    else:
        of_goal = drawn if wanted is measured else Drawn.of(wanted, points)
        linear = linearisation.of(of_goal)
        prior = _goal_prior(linear, of_goal.fields)
        missed[goal] = linear.missed
        spaces[goal] = wanted.space

    by_node = of_output.colour(np.eye(prior.unknowns))

    def blocks(run: slice) -> Array:
        rows = weights[run.start * readings : run.stop * readings] @ by_node
        return rows.reshape(-1, readings, prior.unknowns)

    chunks = Chunks.of(count, readings, comm or SERIAL)
    factor = from_rows(blocks, readings, chunks, covariance, prior, COMPRESSION)
    names = measured.name, goal
    return SurrogateProblem(factor, of_output, spaces, names, positions, missed, cautions)


def _output(predictor: Surrogate, name: str, more: str) -> Approximation:
    if name not in predictor.outputs:
        known = listed(list(predictor.outputs))
        raise InputError(f"no output is named {name!r}; there are {known}{more}.")
    return predictor.outputs[name].approximation.usable


def _goal_prior(linear: Linear, fields: Array) -> GoalPrior:
    covariance = linear.root @ linear.root.T + linear.rest
    variance = np.einsum("ij,ij->j", covariance @ fields, fields)
    root = np.pad(linear.root, [(0, 0), (0, 1)])  # with the unknown that nothing measures
    return GoalPrior(root, fields, variance, float(np.trace(covariance)))


def _candidates(output: Approximation, places: Any) -> tuple[sparse.csr_array, int, Array | None]:
    """The weights of each candidate's readings on the output's values, their number, and places."""
    space = output.space
    size = math.prod(space.shape)
    steps = steps_of(space)
    geometry = space.geometry
    nodes = len(geometry.coordinates) if geometry else size // steps
    if places is None:
        at_nodes = sparse.eye_array(nodes, format="csr")
        positions = geometry.coordinates if geometry else None
    elif geometry is None:
        raise InputError(
            f"{output.name} has no mesh on which to find places. Leave them out: each of its "
            "values is then a candidate, and some can be forbidden."
        )
    else:
        rows = _table_of(places, geometry.coordinates.shape[1])
        stencil = on_mesh(rows, geometry, output.name)
        at_nodes = stencil.matrix(nodes)
        letters = COORDINATES[: geometry.coordinates.shape[1]]
        found = at_nodes @ geometry.coordinates
        keys = [rows.find(letter) for letter in letters]
        positions = np.column_stack(
            [rows.columns[k] if k else x for k, x in zip(keys, found.T, strict=True)]
        )

    components = size // (steps * nodes)
    weights = sparse.kron(at_nodes, sparse.eye_array(steps * components), format="csr")
    by_node = np.arange(size).reshape(steps, nodes, components).swapaxes(0, 1).ravel()
    weights = weights[:, np.argsort(by_node)]
    if space.mask is not None:  # a candidate there reads nothing
        is_whole = abs(weights) @ space.mask == 0
        weights = sparse.diags_array(1.0 * is_whole) @ weights[:, np.flatnonzero(~space.mask)]
    return sparse.csr_array(weights), steps * components, positions


def _table_of(places: Any, dimension: int) -> Rows:
    table = places if isinstance(places, Table) else contents_of(places, "the places")
    if isinstance(table, Table) and table.names:
        return Rows(
            columns_of(table), len(table.values), lambda i: f"{table.path}, {row_place(table, i)}"
        )
    array = real_array("the places", read_dense(places) if is_path(places) else places)
    array = array[:, None] if array.ndim == dimension == 1 else array
    if array.ndim != 2 or not len(array) or not 1 <= array.shape[1] <= len(COORDINATES):
        raise InputError(
            f"the places have the shape {array.shape}; give {dimension} coordinates a row."
        )
    columns = dict(zip(COORDINATES, array.T, strict=False))
    return Rows(columns, len(array), lambda i: f"the places, row {i}")


def _noise(noise_std: Any, noise: Any, error_variances: Array) -> SensorNoise:
    """Return the sensors' noise with the predictor's error, which has a variance for each reading
    of each candidate.
    """
    count, readings = error_variances.shape
    if (noise_std is None) == (noise is None):
        raise InputError(
            "say how noisy a sensor is, with either noise_std (--noise-std), in the output's unit, "
            "or noise (--noise), which is a variance."
        )
    if noise is None:
        std = real_array("noise_std", noise_std).squeeze()
        if std.shape not in ((), (count,)):
            raise InputError(
                f"noise_std has the shape {std.shape}, but there are {count} candidates."
            )
        if std.min() <= 0:
            where = f" for candidate {std.argmin()}" if std.ndim else ""
            raise InputError(f"noise_std must be positive; it is {std.min():g}{where}.")
        noise = std**2
    return SensorNoise(noise, count, readings).plus(error_variances)


def outcome_of(problem: SurrogateProblem, found: Placement) -> SensorOutcome:
    """Return what these sensors achieve. All ranks of the problem call this."""
    designs = found.installed, np.r_[found.installed, found.sensors]
    stds = [np.sqrt(problem.variance(each)) for each in designs]
    numbers = {
        "output": problem.output,
        "goal": problem.goal,
        "places": None if problem.places is None else problem.places[found.sensors].tolist(),
        "labels": _labels(problem, found.sensors),
        "missed": problem.missed,
        "goal_std": [float(std) for std in stds] if not np.ndim(stds[0]) else None,
        "warnings": problem.warnings,
    }
    shown = problem.goal if problem.geometry else problem.output
    if shown != problem.goal:
        stds = [np.sqrt(problem.output_variance(each)) for each in designs]
    return SensorOutcome(numbers, problem.places, shown, problem.spaces[shown], *stds)


def _labels(problem: SurrogateProblem, sensors: Indices) -> list[dict[str, Any]] | None:
    """Return the values of the output's axes at each sensor, unless it lies on a mesh."""
    if problem.places is not None:
        return None
    space = problem.spaces[problem.output]
    in_time = [axis.name for axis in space.axes if not axis.dimension and steps_of(space) > 1]
    labels = []
    for sensor in sensors.tolist():
        place = place_of(space, sensor)
        column = {"column": place.column} if place.column else {}
        labels.append({k: v for k, v in place.labels.items() if k not in in_time} | column)
    return labels if any(labels) else None
