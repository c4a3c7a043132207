"""The inputs of a model, from a TOML file. docs/own-data.md describes it."""

import inspect
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..checks import check_count
from ..errors import InputError
from ..inputs.distributions import LAWS, Distribution
from ..inputs.inputs import MOST_INPUTS, Inputs
from ..inputs.quantile_laws import Truncated, as_law
from .atomic import PathLike
from .tables.cells import decode

WITH_LISTS = ("choice", "empirical", "tabulated", "scipy")
EXAMPLE = 'k = { law = "uniform", lower = 0, upper = 1 }'


def read_inputs(path: PathLike) -> Inputs:
    """Read the inputs that a TOML file declares.

    Under `[inputs]`, each reads like `k = { law = "uniform", lower = 0, upper = 1 }`. `[groups]`
    names lists of them, and `[correlation]` has `pairs = [["a", "b", 0.5]]` or a `matrix`.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    Inputs
        In the file's order, with their groups and correlations.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message names the place.
    """
    with reading_toml(path) as tables:
        return inputs_in(tables)


@contextmanager
def reading_toml(path: PathLike) -> Iterator[dict[str, Any]]:
    """A file's tables. What the body refuses in them is told with the file's name."""
    try:
        tables = tomllib.loads(re.sub(r"\r\n?", "\n", decode(Path(path).read_bytes())))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}. An input reads: {EXAMPLE}") from None
    try:
        yield tables
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def inputs_in(tables: dict[str, Any]) -> Inputs:
    """Those of an inputs file, or of a study's file, which has two more tables."""
    data = dict(tables)
    if "inputs" in data:
        data.pop("simulator", None)
        data.pop("outputs", None)
    groups = data.pop("groups", {})
    correlation = data.pop("correlation", None)
    declared = data.pop("inputs") if "inputs" in data else data
    if declared is not data and data:
        raise InputError(f"{next(iter(data))!r} is none of [inputs], [groups] and [correlation].")
    if not isinstance(declared, dict) or not declared:
        raise InputError(f"it declares no inputs. Under [inputs], each reads: {EXAMPLE}")
    laws = {}
    for name, entry in declared.items():
        try:
            laws[name] = [_law(e) for e in entry] if isinstance(entry, list) else _sized(entry)
        except InputError as error:
            raise InputError(f"the input {name!r}: {error}") from None
    try:
        return Inputs.of(laws, correlation=_correlation(correlation), groups=groups)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            'a group reads soil = ["a", "b"], and a correlation pairs = [["a", "b", 0.5]].'
        ) from None


def _sized(entry: Any) -> Any:
    if not isinstance(entry, dict) or "size" not in entry:
        return _law(entry)
    size = entry.pop("size")
    check_count("size", size, 1, MOST_INPUTS)
    return [_law(entry)] * size


def _law(entry: Any) -> Distribution | float:
    if type(entry) in (int, float):
        return entry
    if not isinstance(entry, dict) or not isinstance(entry.get("law"), str):
        raise InputError(f"it names no law. An input reads: {EXAMPLE}")
    given = dict(entry)
    name = given.pop("law").lower()
    for key, value in given.items():
        if type(value) not in (int, float) and name not in WITH_LISTS:
            raise InputError(f"{key} must be a number, without quotes; it is {value!r}.")
    make, keys = _maker(name)
    bounds = {key: given.pop(key) for key in ("lower", "upper") if key in given.keys() - keys}
    try:
        law = as_law(make(**given))
    except InputError:
        raise
    except (TypeError, ValueError):
        found = ", ".join(given) or "nothing"
        raise InputError(f"{name} takes {', '.join(keys)}; it was given {found}.") from None
    return Truncated(law, **bounds) if bounds else law


def _maker(name: str) -> tuple[Any, list[str]]:
    """What makes the law of that name, and its keywords."""
    ours = {key: law for key, law in LAWS.items() if law is not Truncated}
    if law := ours.get(re.sub(r"[-_ ]", "", name)):
        return law, [key for key in inspect.signature(law).parameters if key != "unnamed"]
    if name.startswith("scipy."):
        from scipy import stats

        if isinstance(law := getattr(stats, name.rpartition(".")[2], None), stats.rv_continuous):
            return law, [*(law.shapes or "").replace(",", " ").split(), "loc", "scale"]
        if isinstance(law, stats.rv_discrete):
            return law, [*(law.shapes or "").replace(",", " ").split(), "loc"]
    known = ", ".join(key for key in ours if key not in ("scipy", "heavytailed"))
    raise InputError(
        f"the law {name!r} is unknown; choose from {known}, or scipy.NAME for a law of "
        "scipy.stats. `lower` and `upper` truncate any of them."
    )


def _correlation(entry: Any) -> Any:
    if entry is None:
        return None
    if not isinstance(entry, dict) or list(entry) not in (["pairs"], ["matrix"]):
        raise InputError('[correlation] holds either pairs = [["a", "b", 0.5]] or a matrix.')
    if "matrix" in entry:
        return entry["matrix"]
    if len({frozenset(pair[:2]) for pair in entry["pairs"]}) < len(entry["pairs"]):
        raise InputError("[correlation] lists a pair twice; keep one.")
    return {(first, second): value for first, second, value in entry["pairs"]}
