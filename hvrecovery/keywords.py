"""Name a mistyped keyword, with the nearest right one."""

import inspect
from collections.abc import Callable
from difflib import get_close_matches
from functools import wraps
from typing import ParamSpec, TypeVar, get_args

from .errors import InputError

P = ParamSpec("P")
R = TypeVar("R")


class UnknownKeyword(InputError, TypeError):
    """Bad input, and what Python raises for a keyword that a function does not have."""


def keywords_of(function: Callable[..., object]) -> list[str]:
    """Its named parameters, and the keys of the `TypedDict` that its ** unpacks."""
    names = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            names += get_args(parameter.annotation)[0].__annotations__
        elif parameter.kind is not parameter.VAR_POSITIONAL and parameter.name != "self":
            names.append(parameter.name)
    return names


def checks_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make a public function refuse unknown keywords before it does anything."""
    known = keywords_of(function)
    is_constructor = function.__name__ == "__init__"

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        if unknown := [keyword for keyword in keywords if keyword not in known]:
            name = type(arguments[0]).__name__ if is_constructor else function.__name__
            longer = [each for each in known if each.startswith(f"{unknown[0]}_")]
            nearest = " or ".join(map(repr, longer or get_close_matches(unknown[0], known, n=1)))
            hint = f"Did you mean {nearest}?" if nearest else f"It takes {', '.join(known)}."
            raise UnknownKeyword(f"{name} has no keyword {unknown[0]!r}. {hint}")
        return function(*arguments, **keywords)

    return checked
