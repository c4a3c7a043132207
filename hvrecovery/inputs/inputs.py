"""The named inputs of a model."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..checks import real_array
from ..errors import InputError
from ..notebook import ShownAsTable
from ..types import Array, Indices
from ..wording import listed
from .copula import Copula, correlated_pairs
from .discrete_laws import Discrete, has_floats
from .distributions import Distribution, Normal, law_from
from .families import HERMITE, Family
from .quantile_laws import as_law
from .tame import SCORES, WEIGHTS, TameFamily

MOST_INPUTS = 100_000

InputsLike: TypeAlias = "Inputs | Sequence[Any] | Mapping[str, Any]"


@dataclass(frozen=True)
class Inputs(ShownAsTable):
    """One name and law for each coordinate of a point. Make them with `Inputs.of`.

    `groups` names sets of coordinates, `declared` gives the coordinate or coordinates of each name
    that the user chose, and `correlations` lists (i, j, the correlation of their normal scores).
    An input that was given as a number is no coordinate, and is in `fixed`. `order` has the
    declared and the fixed names as they were given, where that is known. `reals` names the fixed
    inputs that were given with a decimal point, which they keep in a simulator's files.
    """

    names: tuple[str, ...]
    laws: tuple[Distribution, ...]
    _: KW_ONLY
    groups: dict[str, list[int]] = field(default_factory=dict)
    declared: dict[str, Any] = field(default_factory=dict)
    correlations: tuple[tuple[int, int, float], ...] = ()
    fixed: dict[str, Any] = field(default_factory=dict)
    order: tuple[str, ...] = field(default=(), compare=False, repr=False)
    reals: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        if not 1 <= len(self.laws) <= MOST_INPUTS:
            raise InputError(f"give 1 to {MOST_INPUTS:,} inputs, not {len(self.laws):,}.")
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(f"two inputs are named {twice!r}; rename one.")
        if tied := [j for pair in self.correlations for j in pair[:2] if j in self.discrete]:
            raise InputError(
                f"{self.names[tied[0]]!r} is discrete, and only continuous inputs can be "
                "correlated. Give it a continuous law, or let the model derive one from the other."
            )
        _ = self._copula  # which refuses correlations that cannot be

    @classmethod
    def of(
        cls, laws: InputsLike, *, correlation: Any = None, groups: Mapping[str, Any] | None = None
    ) -> "Inputs":
        """Make inputs from their laws.

        Parameters
        ----------
        laws
            A list of distributions, or a mapping from names to them; a list in it is a vector
            input. SciPy's distributions will do. A number in the place of a law is fixed.
        correlation : matrix or mapping
            The correlations of the normal scores, as in {("a", "b"): 0.5}.
        groups : mapping, optional
            Further names for lists of inputs, for Sobol indices.

        Returns
        -------
        Inputs
            In the order given.

        Raises
        ------
        InputError
            If a law is none, or the correlations contradict each other.
        """
        inputs = laws if isinstance(laws, Inputs) else cls._declare(laws)
        if correlation is not None:
            inputs = replace(inputs, correlations=correlated_pairs(correlation, inputs.names))
        if groups:
            named = {name: inputs.columns(members) for name, members in groups.items()}
            inputs = replace(inputs, groups=inputs.groups | named)
        return inputs

    @classmethod
    def _declare(cls, laws: Sequence[Any] | Mapping[str, Any]) -> "Inputs":
        if isinstance(laws, Sequence):
            fixed = {f"y{j}": _fixed(f"y{j}", law) for j, law in enumerate(laws) if is_number(law)}
            names = tuple(f"y{j}" for j, law in enumerate(laws) if not is_number(law))
            varying = _laws(names, [law for law in laws if not is_number(law)])
            order = tuple(f"y{j}" for j in range(len(laws)))
            reals = tuple(name for name in fixed if has_floats(laws[int(name[1:])]))
            return cls(names, varying, fixed=fixed, order=order, reals=reals)
        if not isinstance(laws, Mapping):
            raise InputError(f"inputs must be a list or a dict of distributions, not {laws!r}.")
        named: list[tuple[str, Any]] = []
        declared: dict[str, Any] = {}
        fixed = {}
        for name, law in laws.items():
            if is_number(law) or (isinstance(law, list | tuple) and any(map(is_number, law))):
                fixed[name] = _fixed(name, law)
            elif isinstance(law, list | tuple) and law:
                declared[name] = list(range(len(named), len(named) + len(law)))
                named += [(f"{name}[{k}]", part) for k, part in enumerate(law)]
            else:
                declared[name] = len(named)
                named.append((name, law))
        names = tuple(name for name, _ in named)
        vectors = {name: columns for name, columns in declared.items() if isinstance(columns, list)}
        converted = _laws(names, [law for _, law in named])
        return cls(
            names,
            converted,
            groups=vectors,
            declared=declared,
            fixed=fixed,
            order=tuple(laws),
            reals=tuple(name for name in fixed if has_floats(laws[name])),
        )

    def __repr__(self) -> str:
        laws = [f"{name}={law!r:.80}" for name, law in zip(self.names, self.laws, strict=True)]
        return f"<Inputs: {listed(laws, 4)}{'; correlated' if self.correlations else ''}>"

    def to_frame(self) -> Any:
        """The inputs as a pandas frame.

        Returns
        -------
        DataFrame
            A row for each: its law, and its 5%, 50% and 95% quantiles.
        """
        import pandas

        levels = np.array([0.05, 0.5, 0.95])
        rows = {law: [repr(law), *law.quantile(levels)] for law in set(self.laws)}
        index = pandas.Index(self.names, name="input")
        return pandas.DataFrame(
            [rows[law] for law in self.laws], index, ["law", "5%", "50%", "95%"]
        )

    def __len__(self) -> int:
        return len(self.laws)

    def columns(self, members: str | Iterable[str | int]) -> list[int]:
        """The coordinates of some inputs and groups, given by name or number."""
        known: dict[Any, list[int]] = {j: [j] for j in range(len(self))}
        known |= {name: [j] for j, name in enumerate(self.names)} | self.groups
        wanted = [members] if isinstance(members, str) else list(members)
        for member in wanted:
            if member not in known:
                raise InputError(f"there is no input or group {member!r}.")
        return sorted({j for member in wanted for j in known[member]})

    @cached_property
    def discrete(self) -> dict[int, Discrete]:
        """The laws that have finitely many values, by coordinate."""
        return {j: law for j, law in enumerate(self.laws) if isinstance(law, Discrete)}

    @property
    def continuous(self) -> Indices:
        """The other coordinates."""
        return np.delete(np.arange(len(self)), list(self.discrete))

    @cached_property
    def highest_degrees(self) -> Indices:
        """The highest degree of each coordinate's polynomials.

        Those of a continuous law never end.
        """
        highest = np.full(len(self), np.iinfo(int).max)
        highest[list(self.discrete)] = [law.family.highest for law in self.discrete.values()]
        return highest

    def require_continuous(self, what: str, remedy: str) -> None:
        if self.discrete:
            name = self.names[min(self.discrete)]
            raise InputError(f"{what} continuous inputs, and {name!r} is discrete. {remedy}")

    def by_name(self, point: Array) -> dict[str, Any]:
        """A point's value for each name that the user chose, with labels and fixed values."""
        values: dict[str, Any] = {name: point[at] for name, at in self.declared.items()}
        for name, at in self.declared.items() if self.discrete else ():
            laws = [self.laws[j] for j in np.ravel(at)]
            if any(law.labels for law in laws):
                pairs = zip(laws, np.ravel(values[name]), strict=True)
                words = [law.labels[int(x)] if law.labels else x for law, x in pairs]
                values[name] = words if np.ndim(at) else words[0]
        return values | {name: np.array(value)[()] for name, value in self.fixed.items()}

    def log_density(self, points: Array) -> Array:
        """The logarithm of the joint density at (n, d) points."""
        logs = sum(law.log_density(x) for law, x in zip(self.laws, points.T, strict=True))
        if copula := self._copula:
            free = copula.independent(points[:, copula.columns])
            tied = free @ copula.factor.T
            logs += np.sum(tied**2 - free**2, axis=1) / 2 - np.log(copula.factor.diagonal()).sum()
        return np.asarray(logs)

    @cached_property
    def _copula(self) -> Copula | None:
        return Copula(self.correlations, self.laws, self.names) if self.correlations else None

    @cached_property
    def _independent(self) -> tuple[Distribution, ...]:
        """The laws, with a standard normal in the place of each correlated input."""
        tied = set(self._copula.columns if self._copula else ())
        return tuple(Normal(0, 1) if j in tied else law for j, law in enumerate(self.laws))

    @cached_property
    def _columns(self) -> dict[Distribution, list[int]]:
        columns: dict[Distribution, list[int]] = {}
        for j, law in enumerate(self._independent):
            columns.setdefault(law, []).append(j)
        return columns

    @cached_property
    def families(self) -> list[Family]:
        """The polynomials of each coordinate; equal laws have one family."""
        shared = {law: law.family for law in self._columns}
        return [shared[law] for law in self._independent]

    @cached_property
    def _tame_families(self) -> dict[float, list[Family | TameFamily]]:
        return {}

    def families_for(self, tame: float) -> Sequence[Family | TameFamily]:
        """The `families`; unless `tame` is 0, tame ones of that scale replace the unbounded."""
        if not tame:
            return self.families
        if tame not in self._tame_families:
            unbounded = {
                f: z for f, z in zip(self.families, self.tail_nodes, strict=True) if len(z)
            }
            tamed = {family: TameFamily(z, tame) for family, z in unbounded.items()}
            self._tame_families[tame] = [tamed.get(family, family) for family in self.families]
        return self._tame_families[tame]

    @cached_property
    def tail_nodes(self) -> list[Array]:
        """Each unbounded input's standard variable at the `SCORES`. A bounded input has none."""
        shared = {
            law: SCORES if law.family is HERMITE else law.to_standard(law.at_score(SCORES))
            for law in self._columns
            if not law.family.bounded
        }
        return [shared.get(law, SCORES[:0]) for law in self._independent]

    @property
    def unbounded(self) -> bool:
        """Whether some input has tails in which polynomials can explode."""
        return not all(law.family.bounded for law in self._columns)

    @cached_property
    def affine(self) -> np.ndarray:
        """A mask of the inputs that are affine functions of their own standard variable."""
        affine = np.empty(len(self), dtype=bool)
        for law, columns in self.by_law():
            affine[columns] = law.is_affine
        affine[self._copula.columns if self._copula else []] = False
        return affine

    @cached_property
    def _accepted_range(self) -> tuple[Array, Array]:
        """The ends of the supports, widened a little for points printed with few digits."""
        lower, upper = np.array([law.support for law in self.laws]).T
        slack = 1e-6 * np.nan_to_num(upper - lower, posinf=0)
        return lower - slack, upper + slack

    @cached_property
    def _plausible_range(self) -> tuple[Array, Array]:
        """The ends of each input's range.

        A draw passes those of an unbounded law once in 10¹⁰ times.
        """
        ends = {law: law.quantile(np.array([1e-10, 1 - 1e-10])) for law in set(self.laws)}
        lower, upper = np.array([ends[law] for law in self.laws]).T
        least, most = self._accepted_range
        is_bounded = np.isfinite(most - least)
        return np.where(is_bounded, least, lower), np.where(is_bounded, most, upper)

    @cached_property
    def _by_law(self) -> list[tuple[Distribution, Indices]]:
        return [(law, np.array(columns)) for law, columns in self._columns.items()]

    def by_law(self) -> Iterator[tuple[Distribution, Indices]]:
        """Each distinct law with its coordinates. A correlated input counts as standard normal."""
        return iter(self._by_law)

    def _columnwise(self, method: str, values: Array) -> Array:
        result = np.empty(np.shape(values))
        for law, columns in self.by_law():
            result[..., columns] = getattr(law, method)(values[..., columns])
        if copula := self._copula:
            convert = copula.independent if method == "to_standard" else copula.physical
            result[..., copula.columns] = convert(result[..., copula.columns])
        return result

    def quantile(self, probabilities: Array) -> Array:
        """Turn points of the unit cube into points of the inputs.

        Parameters
        ----------
        probabilities : ndarray
            With the inputs along the last axis.

        Returns
        -------
        ndarray
            Of the same shape. Uniform draws give draws from the inputs' law, correlations included.
        """
        return self._columnwise("quantile", probabilities)

    def to_standard(self, points: Array) -> Array:
        """The independent variables in which the polynomials are taken."""
        return self._columnwise("to_standard", points)

    def from_standard(self, standard: Array) -> Array:
        """Points from those variables."""
        return self._columnwise("from_standard", standard)

    def scores(self, points: Array) -> Array:
        """The normal scores of the independent variables: independent standard normals."""
        scores = self.to_standard(points)
        for law, columns in self.by_law():
            if law.family is not HERMITE:
                scores[..., columns] = law.score(points[..., columns])
        return scores

    def standard_at(self, scores: Array) -> Array:
        """The standard variables that have these normal scores."""
        standard = scores.copy()
        for law, columns in self.by_law():
            if law.family is not HERMITE:
                limit = 8 if law.family.bounded else 30  # beyond which quantiles have no digits
                values = law.at_score(scores[..., columns].clip(-limit, limit))
                standard[..., columns] = law.to_standard(values)
        return standard

    def jacobian(self, point: Array) -> sparse.csr_array:
        """The matrix of ∂zⱼ/∂yᵢ, with a row for each input i."""
        ends = self.to_standard(point + np.outer([0, 1], self.centre_and_step()[1]))
        matrix = sparse.diags_array((ends[1] - ends[0]) / self.centre_and_step()[1]).tolil()
        if len(curved := np.flatnonzero(~self.affine)):  # by a difference of fourth order in z
            moves = 1e-3 * np.multiply.outer([-2, -1, 1, 2], np.eye(len(self))[curved])
            slopes = np.tensordot([1, -8, 8, -1], self.from_standard(ends[0] + moves), 1) / 12e-3
            matrix[np.ix_(curved, curved)] = np.linalg.inv(slopes[:, curved])
        return matrix.tocsr()

    def centre_and_step(self) -> tuple[Array, Array]:
        """The point of medians, and the distance from each to its upper quartile."""
        centre, step = self._centre_and_step
        return centre.copy(), step.copy()

    @cached_property
    def _centre_and_step(self) -> Array:
        both = {law: (law.quantile(np.array([0.5]))[0], law.step()) for law in set(self.laws)}
        return np.array([both[law] for law in self.laws]).T

    def describe(self) -> dict[str, Any]:
        """These inputs as plain data, as a surrogate's file has them."""
        laws = [law.describe() for law in self.laws]
        relations = {key: getattr(self, key) for key in ("groups", "declared", "correlations")}
        if self.fixed:
            relations["fixed"] = self.fixed
        return {"names": list(self.names), "laws": laws, **relations}


def out_of_range_mask(points: Array, inputs: Inputs) -> np.ndarray:
    """Return which coordinates of the (n, d) points lie outside their input's range."""
    lower, upper = inputs._accepted_range
    wrong = (points < lower) | (points > upper)
    for j, law in inputs.discrete.items():
        wrong[:, j] = ~law.can_take(points[:, j])
    return wrong


def out_of_range_message(points: Array, inputs: Inputs) -> str:
    """A sentence about the (n, d) points that lie outside the inputs' ranges, if any do."""
    if not (wrong := out_of_range_mask(points, inputs)).any():
        return ""
    i, j = np.argwhere(wrong)[0]
    lower, upper = inputs.laws[j].support
    allowed = f"in [{lower:g}, {upper:g}]"
    if j in inputs.discrete and lower < points[i, j] < upper:
        allowed = "one of its values"
    return (
        f"{wrong.any(axis=1).sum()} of {len(points)} points lie outside the inputs' ranges: "
        f"point {i} has {inputs.names[j]} = {points[i, j]:g}, not {allowed}."
    )


def far_tail_message(points: Array, inputs: Inputs) -> str:
    """A sentence about the (n, d) points that their laws all but rule out, if there are any."""
    lower, upper = inputs._plausible_range
    if not (far := (points < lower) | (points > upper)).any():
        return ""
    i, j = np.argwhere(far)[0]
    return (
        f"{far.any(axis=1).sum()} of {len(points)} points lie far out in the inputs' tails: point "
        f"{i} has {inputs.names[j]} = {points[i, j]:g}, and its law all but ends at "
        f"{lower[j]:.3g} and {upper[j]:.3g}."
    )


def inputs_from(data: dict[str, Any]) -> Inputs:
    """The inverse of `Inputs.describe`."""
    laws, pairs = tuple(map(law_from, data["laws"])), tuple(map(tuple, data["correlations"]))
    names = tuple(data["names"])
    groups = data["groups"]
    if len(laws) != len(names) or not all(isinstance(name, str) for name in names):
        raise ValueError("the inputs' names do not match their laws")
    for members in (*groups.values(), *(pair[:2] for pair in pairs)):
        if not all(type(j) is int and 0 <= j < len(laws) for j in members):
            raise ValueError("a group or a correlation has an unknown input")
    relations = {"declared": data["declared"], "fixed": dict(data.get("fixed", {}))}
    return Inputs(names, laws, groups=groups, correlations=pairs, **relations)


def stored_inputs(data: dict[str, Any]) -> Inputs:
    """Make inputs from the part of that description which a store of solves keeps."""
    return inputs_from({"groups": {}, "declared": {}} | data)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating)


def _fixed(name: str, value: Any) -> Any:
    if not all(map(is_number, np.array(value, object).flat)):
        raise InputError(
            f"the input {name!r} mixes laws and numbers; give the numbers another name."
        )
    return real_array(f"the input {name!r}", value).tolist()


def _laws(names: Sequence[str], given: Sequence[Any]) -> tuple[Distribution, ...]:
    converted: dict[int, Distribution] = {}
    for name, law in zip(names, given, strict=True):
        try:
            converted[id(law)] = converted.get(id(law)) or as_law(law)
        except InputError as error:
            raise InputError(f"the input {name!r}: {error}") from None
    return tuple(converted[id(law)] for law in given)


def quadrature(law: Distribution) -> tuple[Array, Array]:
    """Return ascending values of a law, and their probabilities."""
    return law.atoms or (law.at_score(SCORES), WEIGHTS)


def mean_and_std(law: Distribution) -> tuple[float, float]:
    values, weights = quadrature(law)
    mean = weights @ values
    return float(mean), float(np.sqrt(weights @ (values - mean) ** 2))
