"""Whether a model's result depends on the samples before it, as a stepper's does if never reset.

The model solves at its first point again. Nearly always that settles it. If the result has moved,
it solves there several times in a row: noise then scatters, while a state follows a course.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..errors import InputError
from ..parallel.comm import Comm, allsum
from ..types import Array, Indices
from ..wording import listed
from .check_points import scattered

SAMPLES = 10  # after which the first point is solved again, unless they take more than
SECONDS = 60.0
HARMLESS = 0.01  # of the samples' spread, as the mark that a first guess leaves on a solver is
SUMS = 4  # that stand for an output
#: The solves in a row, and how many times its scatter their course must span to go on being one.
STAGES = ((8, 20.0), (16, 10.0))


class CarriesState(InputError):
    """A model's results depend on the order of its samples."""

    @classmethod
    def of(cls, outputs: list[str]) -> "CarriesState":
        return cls(
            "the model carries state from one sample to the next: at the same point it gives "
            f"another {listed(list(map(repr, outputs)), 4)}, depending on what it has solved "
            "before. Reset its initial values, time and counters at the start of each solve."
        )


class StateCheck:
    """The check of one member, whose ranks are `comm`.

    `noisy` names the outputs that have scattered.
    """

    def __init__(
        self, first: Mapping[str, Array], positions: Mapping[str, Indices], comm: Comm
    ) -> None:
        self._positions = positions
        self._comm = comm
        self._samples: list[dict[str, Array]] = []
        self._is_whole = dict.fromkeys(first, True)
        self._first = self._sums(first)
        self.noisy: set[str] = set()

    def __len__(self) -> int:
        return len(self._samples)

    def _sums(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        """Some weighted sums of each output, and last its norm."""
        found = {}
        for name in self._is_whole:
            values = np.nan_to_num(outputs[name]).clip(-1e100, 1e100)
            sums = [scattered(self._positions[name], salt) @ values for salt in range(SUMS)]
            *sums, squares, rest = allsum(self._comm, [*sums, values @ values, (values % 1).sum()])
            self._is_whole[name] &= not rest
            found[name] = np.array([*sums, np.sqrt(squares)])
        return found

    def add(self, outputs: Mapping[str, Array]) -> None:
        """Take in a sample."""
        self._samples.append(self._sums(outputs))

    def carriers(self, solve_again: Callable[[], Mapping[str, Array] | None]) -> list[str]:
        """The outputs that carry state. `solve_again` gives those of the first point, if it can."""
        course: list[dict[str, Array]] = []

        def extend(count: int) -> bool:
            while len(course) < count and (outputs := solve_again()) is not None:
                course.append(self._sums(outputs))
            return len(course) == count

        if not extend(1):
            return []
        slack = {name: self._slack(name) for name in self._first}
        suspects = [k for k, v in self._first.items() if _size(course[0][k] - v) > slack[k]]
        self.noisy = set(self._comm.bcast(suspects))
        for count, ratio in STAGES:
            if not (suspects := self._comm.bcast(suspects)) or not extend(count):
                return []
            suspects = [k for k in suspects if self._has_course(k, course, slack[k], ratio)]
        return self._comm.bcast(suspects)

    def _slack(self, name: str) -> float:
        solved = np.array([each[name] for each in (self._first, *self._samples)])
        rounding = 1e-7 if self._comm.size == 1 and len(self._samples) > 2 else 1e-4
        return max(rounding * self._first[name][-1], HARMLESS * _size(np.ptp(solved, axis=0)))

    def _has_course(
        self, name: str, course: list[dict[str, Array]], slack: float, ratio: float
    ) -> bool:
        """Whether each result follows from the two before it, by a linear rule."""
        sums = np.array([each[name][:SUMS] for each in course])
        sums -= sums[-1]
        if _size(np.ptp(sums[2:], axis=0)) <= slack / ratio:  # a count may do so by chance
            return not self._is_whole[name]
        past, present = (
            each - each.mean(axis=0) for each in (np.stack([sums[:-2], sums[1:-1]], -1), sums[2:])
        )
        misses = present - past @ np.linalg.lstsq(past.reshape(-1, 2), present.ravel())[0]
        scatter = _size(misses) / np.sqrt(len(misses) - 3)
        return bool(_size(np.ptp(sums, axis=0)) > ratio * scatter)


def _size(values: Array) -> float:
    return float(np.linalg.norm(values))
