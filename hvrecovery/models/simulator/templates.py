"""Templates with `{{ name }}`, filled in Jinja's sandbox."""

import math
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError, meta
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment

from ...errors import InputError
from ...wording import listed
from ..function import WatchedValues
from .rounding import Traced, as_text, number_text, tracing

FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan tanh radians degrees".split()
CONVERSION = re.compile(r"%[-#0 +]*\d*(?:\.\d*)?[hlL]?([a-zA-Z%])")


def _printf(text: Any, *values: Any) -> str:
    """`text % values`, with a record of how each traced number was rounded."""
    conversions = [each[0] for each in CONVERSION.finditer(str(text)) if each[1] != "%"]
    for conversion, value in zip(conversions, values, strict=False):
        if isinstance(value, Traced):
            as_text(value, conversion % value.real)
    return str(text) % tuple(v.real if isinstance(v, Traced) else v for v in values)


def _shown(value: Any) -> Any:
    """What `{{ value }}` writes."""
    return as_text(value, number_text(value.real)) if isinstance(value, float) else value


class _Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset("%")

    def __init__(self, newline: Any) -> None:
        super().__init__(
            undefined=StrictUndefined,
            keep_trailing_newline=True,
            finalize=_shown,
            newline_sequence=newline,
            comment_start_string="{#-#",  # {# alone is common in scripts and decks
            comment_end_string="#-#}",
        )
        self.filters["format"] = _printf
        self.globals = {name: tracing(getattr(math, name)) for name in FUNCTIONS}
        self.globals |= {"pi": math.pi, "abs": abs, "min": min, "max": max, "round": round}
        self.globals["range"] = ImmutableSandboxedEnvironment().globals["range"]

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if isinstance(left, str) and not isinstance(right, Mapping):
            return _printf(left, *(right if isinstance(right, tuple) else [right]))
        return super().call_binop(context, operator, left, right)


class JinjaTemplate:
    """`used` has the inputs that it names. `label` is what messages call it."""

    def __init__(self, label: str, text: str, names: list[str]) -> None:
        self._label = label
        sandbox = _Sandbox("\r\n" if "\r\n" in text else "\n")
        known = sandbox.globals
        sandbox.globals = {key: value for key, value in known.items() if key not in names}
        try:
            tree = sandbox.parse(text)
            named = meta.find_undeclared_variables(tree)
            self._template = sandbox.from_string(tree)
        except TemplateSyntaxError as error:
            raise InputError(
                f"{label}, line {error.lineno}: {str(error.message).rstrip('.')}. Text that only "
                "looks like a template goes between {% raw %} and {% endraw %}."
            ) from None
        except RecursionError:
            raise InputError(f"{label} is nested too deeply.") from None
        if unknown := sorted(named - {*names, "inputs"}):
            raise unknown_input(label, unknown[0], names)
        self.used = named & set(names)

    def fill(self, values: Mapping[str, Any]) -> str:
        try:
            return self._template.render({"inputs": WatchedValues(values, self.used), **values})
        except Exception as error:
            raise InputError(f"{self._label} cannot be filled: {str(error).rstrip('.')}.") from None


def unknown_input(label: str, name: str, names: list[str]) -> InputError:
    nearest = get_close_matches(name, names, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The inputs are {listed(names)}."
    return InputError(f"{label} names {name!r}, which is no input. {hint}")
