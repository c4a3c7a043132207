"""Digests of the user's Python that comments, layout and unrelated lines leave alone."""

import ast
import dis
import linecache
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import CodeType
from typing import Any

from ..store.digests import code_digest, digest_of, parsed

Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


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
    """Return the digest of its parameters' names and its body.

    Defaults and decorators count by their values.
    """
    body: Any = [ast.Return(function.body)] if isinstance(function, ast.Lambda) else function.body
    names = [each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)]
    return digest_of([names, code_digest(ast.Module(body, []))])


@lru_cache(maxsize=4096)
def keys_used(function: Function, name: str) -> tuple[Any, ...]:
    """The keys by which it looks into a variable, as in name["key"]; none if it has other uses."""
    keys = []
    nodes: list[Any] = list(ast.walk(function))
    for node in nodes:
        holder, key = getattr(node, "value", None), getattr(node, "slice", None)
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "get" and node.args:
            holder, key = node.func.value, node.args[0]  # type: ignore[attr-defined]
        if getattr(holder, "id", "") == name and isinstance(key, ast.Constant):
            keys.append(key.value)
    uses = sum(isinstance(node, ast.Name) and node.id == name for node in nodes)
    return tuple(dict.fromkeys(keys)) if uses == len(keys) else ()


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
