"""What a user's function of the outputs is given."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..types import Array
from ..wording import listed


class NamedValues(Mapping[str, Any]):
    """Some rows of the outputs' values. The names that are read are added to those `used`."""

    def __init__(
        self, values: Mapping[str, Array], rows: int | slice, used: dict[str, None]
    ) -> None:
        self._values = values
        self._rows = rows
        self._used = used

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise InputError(
                f"the function reads the output {name!r}; there are {listed(list(self._values))}."
            )
        self._used[name] = None
        return self._values[name][self._rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
