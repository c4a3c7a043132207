"""A region between a least and a greatest value of each coordinate."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...types import Array


class Box:
    """`ends` has the two of each coordinate in turn. Further coordinates may have any value."""

    def __init__(self, ends: Sequence[float]) -> None:
        if len(ends) % 2 or not all(np.less_equal(ends[::2], ends[1::2])):
            raise InputError(
                "--region takes a least and a greatest value for each coordinate in turn."
            )
        self._lower, self._upper = np.reshape(ends, (-1, 2)).T

    def __str__(self) -> str:
        return " × ".join(f"[{a:g}, {b:g}]" for a, b in zip(self._lower, self._upper, strict=True))

    def __call__(self, nodes: Array) -> Array:
        count = len(self._lower)
        if count > nodes.shape[1]:
            raise InputError(f"--region has {count} coordinates, and the output {nodes.shape[1]}.")
        slack = 1e-9 * np.ptp(nodes)
        chosen = nodes[:, :count]
        return ((chosen >= self._lower - slack) & (chosen <= self._upper + slack)).all(axis=1)
