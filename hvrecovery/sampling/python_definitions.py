"""The lines of the user's Python that made a value, which stand for one that cannot be read."""

import ast
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from ..store.digests import code_digest, digest_of

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
STATING = ("Model", "Problem")  # after which a script uses its results
LAWS = ("Parameters", "correlate")  # which a store compares by themselves
#: Functions whose results are another in each process.
FLEETING = """time time_ns monotonic perf_counter strftime now utcnow today getpid gethostname uuid1
    uuid4 mkdtemp mkstemp mktemp NamedTemporaryFile TemporaryDirectory""".split()


@dataclass(frozen=True)
class Definition:
    """The `digest` of some lines, the names in them that they do not set, and their other words.

    It `is_fleeting` if the value comes from a clock, the process's id or a temporary name.
    """

    digest: str
    outer_names: tuple[str, ...]
    attributes: frozenset[str]
    strings: tuple[str, ...]
    is_fleeting: bool


class GuardedStatement(NamedTuple):
    """A simple statement after the conditions and ranges that it stands under."""

    parts: list[ast.AST]
    changes: set[str]
    names: set[str]


@lru_cache(maxsize=4096)
def definition_of(name: str, scopes: tuple[Any, ...], after: int) -> Definition:
    """Return the definition of a variable of some scopes, innermost first, as a function in the
    line `after` sees it.
    """
    names = {name}
    parts: list[ast.AST] = []
    own: set[str] = set()
    for scope in scopes:
        statements = _statements_of(scope, after)
        while (
            more := {n for each in statements if each.changes & names for n in each.names} - names
        ):
            names |= more
        parts += [part for each in statements if each.changes & names for part in each.parts]
        parameters = _parameters(scope)
        parts += [default for key, default in parameters.items() if default and key in names]
        own |= parameters.keys()
    nodes = [node for part in parts for node in ast.walk(part)]
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return Definition(
        digest_of(list(map(_digest, parts))),
        tuple(sorted(names - own)),
        frozenset(node.attr for node in nodes if isinstance(node, ast.Attribute)),
        tuple(n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)),
        any(_calls(node, *FLEETING) for node in nodes),
    )


_digest = lru_cache(maxsize=4096)(code_digest)


def _parameters(scope: Any) -> dict[str, ast.AST | None]:
    """Those of a function, with their defaults."""
    if isinstance(scope, ast.Module):
        return {}
    given = scope.args
    plain = [*given.posonlyargs, *given.args]
    defaults = [*[None] * (len(plain) - len(given.defaults)), *given.defaults, *given.kw_defaults]
    return {
        each.arg: value for each, value in zip([*plain, *given.kwonlyargs], defaults, strict=True)
    }


@lru_cache(maxsize=256)
def _statements_of(scope: Any, after: int) -> list[GuardedStatement]:
    """Those up to where a model is first stated, from that line on."""
    nodes: list[Any] = list(ast.walk(scope))
    ends = [n.end_lineno for n in nodes if _calls(n, *STATING) and n.end_lineno >= after]
    imports = [
        alias for n in nodes if isinstance(n, ast.Import | ast.ImportFrom) for alias in n.names
    ]
    modules = {(alias.asname or alias.name).partition(".")[0] for alias in imports}
    body = [] if isinstance(scope, ast.Lambda) else scope.body
    found = []
    for parts in _simple_statements(body, [], min(ends, default=math.inf)):
        within = [node for part in parts for node in ast.walk(part)]
        if not any(_calls(node, *STATING, *LAWS) for node in within):
            names = {node.id for node in within if isinstance(node, ast.Name)}
            found.append(GuardedStatement(parts, _changed_by(parts[-1]) - modules, names))
    return found


def _calls(node: ast.AST, *names: str) -> bool:
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "attr", getattr(function, "id", "")) in names


def _simple_statements(
    body: list[Any], heads: list[ast.AST], last: float
) -> Iterator[list[ast.AST]]:
    for line in body:
        is_main = "__main__" in ast.unparse(getattr(line, "test", ast.Pass()))
        if line.lineno > last or (is_main and last == math.inf):
            continue
        if isinstance(line, DEFINITIONS) or not hasattr(line, "body"):
            yield [*heads, line]
            continue
        own = [getattr(line, key) for key in ("test", "target", "iter") if hasattr(line, key)]
        own += getattr(line, "items", [])
        for key in ("body", "orelse", "finalbody", "handlers"):
            yield from _simple_statements(getattr(line, key, []), [*heads, *own], last)


def _changed_by(line: Any) -> set[str]:
    """The variables that a statement sets, calls a method of, or gives to a procedure."""
    if isinstance(line, DEFINITIONS):
        return {line.name}
    parts = [*getattr(line, "targets", ()), getattr(line, "target", None)]
    if isinstance(line, ast.Expr) and isinstance(call := line.value, ast.Call):
        parts = [] if _calls(call, "print") else [call.func, *call.args]
    return {name for part in parts for name in _roots(part)}


def _roots(node: Any) -> Iterator[str]:
    """Yield the names at the roots of a target, such as a and b of `a.x[i], b`."""
    if isinstance(node, ast.Name):
        yield node.id
    for part in getattr(node, "elts", [getattr(node, "value", getattr(node, "func", None))]):
        if isinstance(part, ast.AST):
            yield from _roots(part)
