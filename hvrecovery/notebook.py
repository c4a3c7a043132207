"""How results show themselves: in one line at a prompt, and as a table in a notebook."""

import html
from dataclasses import fields
from typing import Any

import numpy as np

MOST_ROWS = 30


class ShownAsTable:
    """A notebook shows its `repr` above its `table_for_display`, by default its `to_frame()`."""

    def table_for_display(self) -> Any:
        return self.to_frame()  # type: ignore[attr-defined]

    def _repr_html_(self) -> str:
        table = self.table_for_display().to_html(
            max_rows=MOST_ROWS, na_rep="", float_format="{:.5g}".format
        )
        return f"<p><code>{html.escape(repr(self))}</code></p>{table}"


class BriefFields(ShownAsTable):
    """A base for a dataclass with `repr=False`.

    Its long arrays and lists are shown by their sizes.
    """

    def _brief_fields(self) -> dict[str, str]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]
        return {name: _brief(value) for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        parts = ", ".join(f"{name}={text}" for name, text in self._brief_fields().items())
        return f"{type(self).__name__}({parts})"

    def table_for_display(self) -> Any:
        import pandas

        return pandas.Series(self._brief_fields(), name="value").to_frame()


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray) and (value.ndim > 1 or value.size > 8):
        return f"<array {' × '.join(map(str, value.shape))}>"
    if isinstance(value, np.ndarray | np.generic):
        return np.array2string(np.asarray(value), precision=4, separator=", ")
    text = repr(value)
    if len(text) <= 80 or isinstance(value, str):
        return text
    size = f" of {len(value):,}" if isinstance(value, list | tuple | dict) else ""
    return f"<{type(value).__name__}{size}>"
