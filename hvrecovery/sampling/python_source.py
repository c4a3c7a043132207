"""Digests of the user's Python that comments, layout and unrelated lines leave alone."""

import ast
import dis
import linecache
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import CodeType
from typing import Any

from ..store.digests import code_digest, digest_of, parsed

Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of all functions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@dataclass(frozen=True, eq=False)
class SourceFile:
    tree: ast.Module
    code: CodeType  # as it compiles now
    codes: frozenset[CodeType]  # that, and all within it

    def scopes_of(self, code: CodeType) -> list[Any]:
        """The function of that code, and the scopes around it, ending with the module.

        It is empty if the file has changed since that code was loaded.
        """
        lines = [(line, column) for line, _, column, end in code.co_positions() if line and end]
        found: list[Any] = []
        for scopes in _functions(self.tree, [self.tree]) if code in self.codes else ():
            node = scopes[0]
            first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            if (first, getattr(node, "name", "<lambda>")) != (code.co_firstlineno, code.co_name):
                continue
            if isinstance(node, ast.Lambda):  # a line may have several
                start, end = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
                if not all(start < place < end for place in lines):
                    continue
            found = scopes
        return found


def _functions(node: ast.AST, scopes: list[Any]) -> Iterator[list[Any]]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, Function):
            yield [child, *scopes]
        yield from _functions(child, [child, *scopes] if isinstance(child, Function) else scopes)


def source_file(name: str) -> SourceFile | None:
    """None if there is no such file, and no notebook's cell of that name."""
    try:
        return _compiled(Path(name).read_bytes())
    except OSError:
        return _compiled("".join(linecache.getlines(name)))


@lru_cache(maxsize=64)
def _compiled(text: str | bytes) -> SourceFile | None:
    try:
        tree = parsed(text)
        with warnings.catch_warnings(action="ignore"):
            code = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError):
        return None
    return SourceFile(tree, code, frozenset(nested(code))) if text else None


def modules_beside(scripts: Iterable[Path]) -> set[Path]:
    """The files that some Python scripts import from their own folders, however indirectly."""
    found: set[Path] = set()
    waiting = [(script, script.parent) for script in scripts if script.suffix == ".py"]
    while waiting:
        file, root = waiting.pop()
        source = source_file(str(file))
        for name, dots in bytecode_of(source.code).imports if source else ():
            base = file.absolute().parents[min(dots, len(file.parts) - 1) - 1] if dots else root
            stem = base.joinpath(*name.split("."))
            for path in {Path(f"{stem}.py"), stem / "__init__.py"} - found:
                if path.is_file():
                    found.add(path)
                    waiting.append((path, root))
    return found


@lru_cache(maxsize=4096)
def source_digest(function: Function) -> str:
    """Of its parameters' names and its body. Defaults and decorators count by their values."""
    body: Any = [ast.Return(function.body)] if isinstance(function, ast.Lambda) else function.body
    names = [each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)]
    return digest_of([names, code_digest(ast.Module(body, []))])


@dataclass(frozen=True)
class Bytecode:
    """A function's `digest`, and the names, strings and modules that its instructions hold."""

    digest: str
    globals: tuple[str, ...]
    names: frozenset[str]
    strings: tuple[str, ...]
    imports: tuple[tuple[str, int], ...]  # each with the number of its leading dots


@lru_cache(maxsize=4096)
def bytecode_of(code: CodeType) -> Bytecode:
    steps: list[Any] = []
    variables, names, strings, imports = [], set[str](), [], []
    for each in nested(code):
        steps.append(each.co_varnames[: each.co_argcount])
        instructions = [step for step in dis.get_instructions(each) if step.opname != "NOP"]
        for k, step in enumerate(instructions):
            steps.append([step.opname, _operand(step)])
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                variables.append(step.argval)
            elif step.opname == "IMPORT_NAME":
                members = instructions[k - 1].argval or ()
                modules = [step.argval, *(f"{step.argval}.{name}".lstrip(".") for name in members)]
                imports += [(module, instructions[k - 2].argval) for module in modules]
            elif step.opname == "LOAD_CONST":
                values = step.argval if isinstance(step.argval, tuple) else [step.argval]
                strings += [value for value in values if isinstance(value, str)]
        names.update(each.co_names)
    return Bytecode(
        digest_of(steps),
        tuple(dict.fromkeys(variables)),
        frozenset([*names, *strings]),
        tuple(strings),
        tuple(imports),
    )


def _operand(step: dis.Instruction) -> str:
    if isinstance(step.argval, CodeType):
        return ""
    return repr(
        sorted(map(repr, step.argval)) if isinstance(step.argval, frozenset) else step.argval
    )


def defining_lines(scope: Any, names: set[str], after: int) -> list[ast.AST]:
    """The statements of a scope that can bear on these variables, to which others are added.

    They end where a model is first stated from line `after` on, since the rest uses its results.
    """
    calls: list[Any] = [node for node in ast.walk(scope) if _calls(node, "Model", "Problem")]
    stated = [call.end_lineno for call in calls if call.end_lineno >= after]
    body = scope.body if isinstance(scope.body, list) else []
    statements = list(_statements(body, [], min(stated, default=math.inf)))
    modules = {
        (alias.asname or alias.name).partition(".")[0]
        for node in ast.walk(scope)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    chosen: set[int] = set()
    while True:
        new = {k for k, (line, _) in enumerate(statements) if _changed_by(line) - modules & names}
        if new <= chosen:
            break
        chosen |= new
        for k in new:
            line, heads = statements[k]
            names |= {
                n.id for each in (line, *heads) for n in ast.walk(each) if isinstance(n, ast.Name)
            }
    lines = [each for k in sorted(chosen) for each in (*statements[k][1], statements[k][0])]
    if isinstance(scope, Function):
        arguments = scope.args
        defaults = [
            *zip(reversed(arguments.args), reversed(arguments.defaults), strict=False),
            *zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True),
        ]
        lines += [value for name, value in defaults if value and name.arg in names]
    return lines


def _calls(node: ast.AST, *names: str) -> bool:
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "attr", getattr(function, "id", "")) in names


def _statements(
    body: list[Any], heads: list[ast.AST], last: float
) -> Iterator[tuple[ast.AST, list[ast.AST]]]:
    """Each simple statement, with the conditions and ranges that it stands under.

    The inputs' laws are left out, since a store compares those by themselves.
    """
    for line in body:
        is_main = "__main__" in ast.unparse(getattr(line, "test", ast.Pass()))
        if line.lineno > last or (is_main and last == math.inf):
            continue
        if isinstance(line, DEFINITIONS) or not hasattr(line, "body"):
            if not any(
                _calls(node, "Parameters", "correlate", "Model", "Problem")
                for node in ast.walk(line)
            ):
                yield line, heads
            continue
        own = [getattr(line, key) for key in ("test", "target", "iter") if hasattr(line, key)]
        own += getattr(line, "items", [])
        for key in ("body", "orelse", "finalbody", "handlers"):
            yield from _statements(getattr(line, key, []), [*heads, *own], last)


def _changed_by(line: ast.AST) -> set[str]:
    """The variables that a statement sets, calls a method of, or gives to a procedure."""
    if isinstance(line, DEFINITIONS):
        return {line.name}
    parts: list[Any] = [
        *getattr(line, "targets", ()),
        *filter(None, [getattr(line, "target", None)]),
    ]
    if isinstance(line, ast.Expr) and isinstance(call := line.value, ast.Call):
        parts = [] if _calls(call, "print") else [call.func, *call.args]
    return {name for part in parts for name in _roots(part)}


def _roots(node: ast.AST) -> Iterator[str]:
    """As a and b, of `a.x[i], b`."""
    if isinstance(node, ast.Name):
        yield node.id
    for part in getattr(node, "elts", [getattr(node, "value", getattr(node, "func", None))]):
        if isinstance(part, ast.AST):
            yield from _roots(part)
