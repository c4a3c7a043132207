"""All of the user's own Python that a function can reach: its code, and the values that it names.

Each is an *entry*, under the way that leads to it, such as "solve/helper/stress". Modules and
classes count only by the members that the reached code names, so code that uses the results may
change. A library's object, such as a solver, is opaque, and counts by the lines that made it.
"""

import importlib.util
import math
import os
import re
import sys
import time
from argparse import Namespace as Options
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import psutil

from ..inputs.distributions import Distribution
from ..inputs.inputs import Inputs
from ..store.digests import SECRET, digest_of, sketch
from ..types import Array
from .check_points import scattered
from .python_definitions import Definition, definition_of
from .python_source import bytecode_of, keys_used, source_digest, source_file
from .watched_files import WatchedFiles, is_library

MOST_ENTRIES = 20_000
FEW = 64  # items of a list, or columns of an array, that are told apart
ROWS = 2**16  # of an array, that are summed at a time
BY_NAME = {"getattr", "globals", "vars", "eval", "exec", "attrgetter", "methodcaller"}
IMPORTING = {"import_module", "__import__", "modules"}
BYSTANDERS = ("logging", "tqdm", "threading", "_thread", "tempfile")  # which shape no result
STACK = ("firedrake", "ufl", "pyop2", "tsfc", "finat", "FIAT", "gem", "petsc4py")  # may be editable


class ScopedName(NamedTuple):
    """A name in the scopes around some `code`, or without that, in a module's own `file`."""

    name: str
    key: str
    file: str
    code: CodeType | None
    globals: Mapping[str, Any]

    def definition(self) -> Definition | None:
        """None if its file has changed since it was loaded, or there is none."""
        source, code = source_file(self.file), self.code
        scopes = [] if not source else source.scopes_of(code)[1:] if code else [source.tree]
        return (
            definition_of(self.name, tuple(scopes), code.co_firstlineno if code else 0)
            if scopes
            else None
        )


class Namespace(NamedTuple):
    """The `members` of a class, an object or a `module` that no code has named so far."""

    key: str
    members: dict[str, Any]
    file: str
    module: Mapping[str, Any] | None


class Reach:
    """`entries` has, by key, a file's name and plain data. `sources` are the files of the code."""

    def __init__(
        self, function: Any, name: str, files: WatchedFiles, contents_of: Callable[[Any], list[Any]]
    ) -> None:
        self._contents_of = contents_of
        self.entries: dict[str, list[Any]] = {}
        self.sources: set[str] = set()
        self._files = files
        self._named_files: list[str] = []
        self._names = {"__call__"}
        self._seen: dict[int, tuple[str, Any]] = {}
        self._queue: deque[tuple[str, Any, str, ScopedName | None]] = deque()
        self._namespaces: list[Namespace] = []
        self._classes: list[tuple[str, str, set[str]]] = []
        self._opaque: dict[str, ScopedName] = {}
        self._queue.append((name, function, "the model", None))
        while self._queue and len(self.entries) < MOST_ENTRIES:
            self._visit(*self._queue.popleft())
            if not self._queue:
                self._follow_members()
            if not self._queue:
                self._follow_opaque()
        for key, file, methods in self._classes:  # of which a new one may override another
            self._enter(f"{key}'s methods", file, digest_of(sorted(methods & self._names)))
        for path in set(self._named_files) - self.sources:
            files.add(path)

    def _visit(self, key: str, value: Any, file: str, owner: ScopedName | None) -> None:
        kind = type(value)
        if issubclass(kind, np.generic):
            value = value.item()
            kind = type(value)
        if value is None or issubclass(kind, int | float | complex | str | bytes | Path | range):
            definition = (
                owner.definition() if owner and key == f"{owner.key}/{owner.name}" else None
            )
            if (
                owner
                and definition
                and definition.is_fleeting
                and isinstance(value, str | Path | int)
            ):
                self._opaque[key] = owner  # such as the name of a scratch file
            else:
                self._plain(key, value, file)
            return
        # Every value has an entry, so that it shows if one of another kind takes its place.
        first = self._seen.setdefault(id(value), (key, value))[0]
        self._enter(key, file, "an object" if first == key else f"as {digest_of(first)}")
        if first != key or issubclass(kind, Distribution | Inputs):
            return
        members: Iterable[tuple[str, Any]] = ()
        if issubclass(kind, np.memmap) and value.filename:
            self._plain(key, str(value.filename), file)
        elif issubclass(kind, np.ndarray):
            self._array(key, value, file)
        elif issubclass(kind, dict | list | tuple | set | frozenset | deque):
            members = self._items(key, value, file)
        elif kind is FunctionType and _is_users(value.__code__.co_filename, value.__module__):
            self._function(key, value)
        elif kind is MethodType:
            members = [("", value.__func__), ("/self", value.__self__)]
        elif kind is partial:
            members = [("", value.func), ("/arguments", value.args)]
            members += [(f"/{name}", each) for name, each in value.keywords.items()]
        elif issubclass(kind, staticmethod | classmethod | property):
            members = [("", getattr(value, "fget", None) or value.__func__)]
        elif issubclass(kind, ModuleType | type):
            self._namespace(key, value, file)
        else:
            members = self._object(key, value, file, owner)
        self._queue += [(key + name, member, file, owner) for name, member in members]

    def _enter(self, key: str, file: str, value: Any) -> None:
        self.entries[key] = [os.path.basename(file), value]

    def _plain(self, key: str, value: Any, file: str) -> None:
        """A path counts by its file, so that a study may move and have a new scratch folder."""
        if isinstance(value, str | Path):
            self._follow_text(key, str(value), file)
            if os.path.isabs(value) and Path(value).name:
                self._enter(key, file, "a path")
                if os.path.isfile(value) and not Path(value).name.startswith("tmp"):
                    self._enter(f"{key}'s file", file, digest_of(Path(value).name))
                return
        if isinstance(value, float) and _is_a_clocks(value):
            value = "a time"
        is_number = type(value) in (int, float) and abs(value) < math.inf
        is_number &= not re.search(SECRET, key.rpartition("/")[2])
        self._enter(key, file, value if is_number else digest_of(repr(value)))

    def _follow_text(self, key: str, text: str, file: str) -> None:
        """A string may name a file, here or beside the code, or a module to import."""
        module = sys.modules.get(text)
        if IMPORTING & self._names and isinstance(module, ModuleType) and _users_file(module):
            self._queue.append((f"{key}/{text}", module, file, None))
        if 0 < len(text) < 1000 and text.isprintable():
            places = (os.path.join(folder, text) for folder in ("", os.path.dirname(file)))
            self._named_files += map(os.path.abspath, places)

    def _array(self, key: str, values: np.ndarray, file: str) -> None:
        """Its columns are entries of their own, since a solve may use some as scratch."""
        self._enter(key, file, sketch(values.shape, 0))
        if values.dtype.kind not in "biufc":
            labels = map(_label, values.ravel()[:MOST_ENTRIES].tolist())
            self._enter(f"{key}[:]", file, digest_of(list(labels)))
            return
        sums, sizes = _column_sums(np.asarray(values))
        for j, (total, size) in enumerate(zip(sums, sizes, strict=True)):
            place = j if len(sums) == values.size else f":, {j}" if len(sums) > 1 else ":"
            self._enter(f"{key}[{place}]", file, sketch(total, 1e-7 * size))

    def _items(self, key: str, value: Any, file: str) -> list[tuple[str, Any]]:
        if isinstance(value, dict):
            labelled = {_label(label): item for label, item in list(value.items())}
            self._enter(key, file, digest_of(sorted(labelled)))
            return [(f"[{label}]", item) for label, item in labelled.items()]
        if isinstance(value, set | frozenset):
            self._enter(key, file, digest_of(sorted(map(_label, value))))
            return []
        if len(value) > FEW and set(map(type, value)) <= {int, float, np.float64}:
            self._array(key, np.array(value, float), file)
            return []
        self._enter(key, file, f"{len(value)} items")
        return [(f"[#{k}]", item) for k, item in zip(range(MOST_ENTRIES), value, strict=False)]

    def _function(self, key: str, function: FunctionType) -> None:
        code = function.__code__
        file = code.co_filename
        self.sources.add(os.path.abspath(file))
        bytecode = bytecode_of(code)
        source = source_file(file)
        scopes = source.scopes_of(code) if source else []
        self._enter(key, file, [*map(source_digest, scopes[:1]), bytecode.digest])
        self._names |= bytecode.names
        for text in bytecode.strings:
            self._follow_text(key, text, file)
        named = {k: function.__globals__[k] for k in bytecode.globals if k in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # if it has no value yet
                named[name] = cell.cell_contents
        parameters = reversed(code.co_varnames[: code.co_argcount])
        named.update(zip(parameters, reversed(function.__defaults__ or ()), strict=False))
        named |= (function.__kwdefaults__ or {}) | vars(function)
        for name, value in named.items():
            owner = ScopedName(name, key, file, code, function.__globals__)
            if type(value) is dict and scopes and (keys := keys_used(scopes[0], name)):
                self._queue += [
                    (f"{key}/{name}[{_label(k)}]", value.get(k), file, owner) for k in keys
                ]
            elif not name.startswith("__"):
                self._queue.append((f"{key}/{name}", value, file, owner))
        if BY_NAME & set(bytecode.globals) - {"getattr"}:
            self._namespaces.append(
                Namespace(key, dict(function.__globals__), file, function.__globals__)
            )
        for name, dots in bytecode.imports:
            with suppress(ImportError, ValueError):
                package = function.__globals__.get("__package__")
                self._import(key, importlib.util.resolve_name("." * dots + name, package), file)

    def _import(self, key: str, name: str, file: str) -> None:
        """A module that no solve has needed yet counts by its whole file."""
        if name in sys.modules:
            self._queue.append((f"{key}/{name}", sys.modules[name], file, None))
        elif "." not in name:
            origin = getattr(PathFinder.find_spec(name), "origin", None)
            if origin and _is_users(origin, name):
                self._files.imported.add(origin)

    def _namespace(self, key: str, value: Any, file: str) -> None:
        """A module or a class."""
        is_module = isinstance(value, ModuleType)
        own = _users_file(value)
        if own is None:
            self._enter(key, file, value.__name__)
            return
        if is_module:
            self.sources.add(os.path.abspath(own))
            if not own.endswith(".py"):  # a compiled one
                self._files.add(own)
        else:
            methods = {name for name, each in vars(value).items() if hasattr(type(each), "__get__")}
            self._classes.append((key, own or file, methods))
        for k, base in enumerate(() if is_module else value.__mro__[1:-1]):
            self._queue.append((f"{key}/base {k}", base, file, None))
            if _users_file(base) is None:
                self._names.update(vars(base))  # which the library's own code may call
        self._namespaces.append(
            Namespace(key, dict(vars(value)), own or file, vars(value) if is_module else None)
        )

    def _follow_members(self) -> None:
        """Queue the members of modules and classes that the code reached so far can name."""
        takes_all = bool(BY_NAME & self._names)
        for key, members, file, module in self._namespaces:
            for name in list(members):
                is_special = name.startswith("__")
                if is_special and (module or type(members[name]) is not FunctionType):
                    del members[name]
                elif is_special or takes_all or name in self._names:
                    value = members.pop(name)
                    owner = ScopedName(name, key, file, None, module) if module else None
                    self._queue.append((f"{key}/{name}", value, file, owner))

    def _object(
        self, key: str, value: Any, file: str, owner: ScopedName | None
    ) -> list[tuple[str, Any]]:
        kind = type(value)
        library = str(kind.__module__).partition(".")[0]
        attributes = _attributes(value)
        if (own := _users_file(kind)) is not None or kind in (Options, SimpleNamespace):
            self._namespaces.append(Namespace(key, attributes, own or file, None))
            return [("/class", kind)]
        wrapped = [attributes.get(name) for name in ("__wrapped__", "pyfunc", "func")]
        if wrapped := [each for each in wrapped if callable(each)]:  # as by a cache or a compiler
            return [("", wrapped[0]), ("/variants", [*attributes.get("registry", {}).values()])]
        if callable(value) and kind.__name__ in ("function", "builtin_function_or_method", "ufunc"):
            self._enter(key, file, value.__name__)
            return []
        if owner and library not in BYSTANDERS:
            self._opaque[f"{owner.key}/what makes {owner.name}"] = owner
        if library in ("pandas", "xarray") and hasattr(kind, "to_numpy"):
            return [("", value.to_numpy())]
        if library in STACK:
            return [(f"[~{k}]", part) for k, part in enumerate(self._contents_of(value))]
        if library == "scipy":  # whose public attributes are data
            return [(f"/{k}", v) for k, v in attributes.items() if not k.startswith("_")]
        return []

    def _follow_opaque(self) -> None:
        """Enter the lines that made the opaque values, and queue what else those lines name."""
        variables, self._opaque = self._opaque, {}
        for key, variable in variables.items():
            if not (definition := variable.definition()):
                continue
            file, known = variable.file, variable.globals
            self._enter(key, file, definition.digest)
            self._names |= definition.attributes
            for text in definition.strings:
                self._follow_text(key, text, file)
            outer = [each for each in definition.outer_names if each in known]
            self._queue += [(f"{key}/{each}", known[each], file, None) for each in outer]
        if variables and not self._queue:
            self._follow_members()


def _is_users(file: str, module: str | None) -> bool:
    in_stack = str(module).partition(".")[0] in STACK
    return not (in_stack or is_library(file) or file.startswith("<frozen"))


def _users_file(value: Any) -> str | None:
    """That of the user's module or class, which is empty in a notebook; None for a library's."""
    is_module = isinstance(value, ModuleType)
    name = str(vars(value).get("__name__") if is_module else value.__module__)
    module = value if is_module else sys.modules.get(name)
    known = vars(module) if isinstance(module, ModuleType) else {}
    if file := known.get("__file__") or next(iter(known.get("__path__", ())), ""):
        return file if _is_users(file, name) else None
    top = name.partition(".")[0]
    is_compiled_in = top in sys.stdlib_module_names or (top != "__main__" and top in sys.modules)
    return None if is_compiled_in else ""


def _attributes(value: Any) -> dict[str, Any]:
    """Those in its dict and its slots. No property is computed."""
    found = {}
    with suppress(AttributeError, TypeError):
        found.update(object.__getattribute__(value, "__dict__"))
    for kind in type(value).__mro__:
        for name, member in vars(kind).items() if "__slots__" in vars(kind) else ():
            if type(member).__name__ == "member_descriptor":
                with suppress(AttributeError):
                    found[name] = member.__get__(value)
    return {name: each for name, each in found.items() if isinstance(name, str)}


def _label(key: Any) -> str:
    """A dict's key or a set's member, without anything that differs between processes."""
    if isinstance(key, tuple):
        return ", ".join(map(_label, key))
    if isinstance(key, str) and os.path.isabs(key):
        key = os.path.basename(key)
    is_plain = key is None or isinstance(key, str | int | float | np.generic)
    return str(key).replace("/", "|")[:60] if is_plain else type(key).__name__


def _is_a_clocks(value: float) -> bool:
    """Whether a number is a reading of a clock in this process, as a script's stopwatch has."""
    now = time.time()
    is_counted = 0 <= time.perf_counter() - value < now - _started()  # as a constant may be too
    return _started() <= value <= now or (is_counted and value != round(value, 4))


@cache
def _started() -> float:
    return psutil.Process().create_time() - 1


def _column_sums(values: np.ndarray) -> tuple[Array, Array]:
    """A weighted sum and a norm for each value, if few, or else for each column, if those are."""
    if values.ndim > 1 and values.flags.f_contiguous and values.shape[-1] > FEW:
        values = values.T  # which needs no copy
    columns = next((size for size in (values.size, *values.shape[-1:]) if size <= FEW), 1)
    table = values.reshape(-1, columns or 1)
    weights = scattered(np.arange(min(len(table), ROWS)), 0)
    sums, squares = np.zeros((2, table.shape[1]))
    with np.errstate(all="ignore"):
        for k, block in enumerate(np.split(table, range(ROWS, len(table), ROWS))):
            block = (
                block.real + 2 * block.imag
                if block.dtype.kind == "c"
                else block.astype(float, copy=False)
            )
            if not np.isfinite(sizes := np.einsum("ij,ij->j", block, block)).all():
                block = np.nan_to_num(block, posinf=1, neginf=-1).clip(-1e100, 1e100)
                sizes = np.einsum("ij,ij->j", block, block)
            sums += (2 + math.sin(k)) * (weights[: len(block)] @ block)
            squares += sizes
    return sums, np.sqrt(squares)
