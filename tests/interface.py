"""The public interface, which is docs/api.rst's and the commands', as lines of text.

`./with-stack python tests/interface.py > tests/interface.txt` records additions to it.
"""

import argparse
import dataclasses
import inspect
import itertools
import re
from importlib import import_module
from inspect import get_annotations
from operator import attrgetter
from pathlib import Path

import hvrecovery as hv
from hvrecovery.cli import COMMANDS
from hvrecovery.fitting.settings import FitSettings

REFERENCE = Path(__file__).parents[1] / "docs" / "api.rst"
ENTRY = re.compile(
    r"^\.\. auto\w+:: (?:hvrecovery::)?([\w.]+)(\(\))?\n((?:   :.*\n)*)", re.MULTILINE
)


def of_callable(name, function):
    """A line for each parameter, so that a new optional one changes no other line."""
    yield name
    parameters = inspect.signature(function).parameters.values()
    for place, parameter in enumerate(p for p in parameters if p.name not in ("self", "cls")):
        kind = {parameter.KEYWORD_ONLY: "", parameter.VAR_KEYWORD: "**"}.get(parameter.kind)
        label = f"{place}: {parameter.name}" if kind is None else kind or parameter.name
        plain = isinstance(parameter.default, int | float | str | tuple | None)
        default = f"={parameter.default!r}" if plain else "=…"
        required = parameter.default is parameter.empty and "VAR" not in parameter.kind.name
        yield f"{name}({label}{' required' if required else default * (kind != '**')})"


def of_reference():
    for name, made_by_us, options in ENTRY.findall(REFERENCE.read_text()):
        value = attrgetter(name)(hv)
        yield from [f"hv.{name}"] if made_by_us else of_callable(f"hv.{name}", value)
        fields = {key for base in getattr(value, "__mro__", ()) for key in get_annotations(base)}
        for key in re.findall(r"(?<=[:,] )\w+", options):
            if key not in fields and inspect.isroutine(member := getattr(value, key)):
                is_property = hasattr(member, "attrname")
                yield from (
                    [f"hv.{name}.{key}"] if is_property else of_callable(f"hv.{name}.{key}", member)
                )
            else:
                yield f"hv.{name}.{key}"


def of_command(name):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"hvrecovery.cli.{name.replace('-', '_')}").configure(parser)
    yield f"hvrecovery {name}"
    places = itertools.count()
    for action in parser._actions:
        for flag in action.option_strings or [f"{next(places)}: {action.metavar}"]:
            count = "" if action.nargs is None else f" [{action.nargs}]"
            default = f" ={action.default}" if action.default else ""
            yield f"hvrecovery {name} {flag}{count}{default}{' required' * action.required}"
            yield from (f"hvrecovery {name} {flag} {choice}" for choice in action.choices or ())


def lines():
    found = [*of_reference(), *(line for name in COMMANDS for line in of_command(name))]
    found += [f"hv.recover({field.name})" for field in dataclasses.fields(FitSettings)]
    return list(dict.fromkeys(found))


if __name__ == "__main__":
    print("\n".join(lines()))
