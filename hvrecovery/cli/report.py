"""`hvrecovery report`: one page from stored results."""

import argparse
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jinja2 import TemplateError

from ..analysis.calibration.storage import load_result
from ..errors import InputError
from ..files.arrays import check_output
from ..files.staging import RISK, SUMMARY
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from ..report import risk, summary
from ..report.blocks import Chapter, HasChapter
from ..report.page.page import MOST_SECTIONS, Page
from ..report.page.section import Section
from ..report.statistics import prefixes
from ..wording import listed
from .answers import POSTERIOR, SURROGATE, Answers
from .shell import print_warnings, show

ANSWER = ("event", "estimate", "interval", "usual")  # of a risk; one that repeats them is left out


def configure(parser: argparse.ArgumentParser) -> None:
    sources = "a folder of results, or its surrogate.h5, posterior.h5 or risk.json; of one model"
    parser.add_argument("sources", nargs="+", type=Path, metavar="DIR|SURROGATE", help=sources)
    out = "default: report.html in the first folder, or else in this one"
    parser.add_argument("--out", type=Path, metavar="FILE", help=out)


def main(arguments: argparse.Namespace) -> None:
    first = arguments.sources[0]
    out = arguments.out or (first if first.is_dir() else Path()) / "report.html"
    print_warnings(on_root(world(), lambda: _write(arguments.sources, out)))
    show(f"The report is in {out}")


def _write(sources: list[Path], out: Path) -> list[str]:
    """Returns the warnings about joining these results."""
    files = list(dict.fromkeys(file for source in sources for file in _files_of(source)))
    check_output(out, files, suffixes=(".html", ".htm"))
    results: list[Any] = [load_result(file) for file in files if file.suffix.lower() != ".json"]
    posteriors: list[Any] = [each for each in results if isinstance(each, HasChapter)]
    surrogates = [each for each in results if not isinstance(each, HasChapter)]
    averages = [file for file in files if file.name == SUMMARY]
    if len(surrogates) + len(averages) > 1:
        raise InputError("a report shows one run; make one for each of these.")
    if averages:
        page, numbers = _of_monte_carlo(averages[0])
    else:
        page, numbers = (
            [*surrogates, *posteriors][0].page_and_summary() if results else (Page(), {})
        )
    texts = [file for file in files if file.suffix.lower() == ".json"]
    risks = {f: _read(f, "format_version", risk.FORMAT_VERSION) for f in texts if f not in averages}
    with _naming_damage(texts):
        inputs = [each.inputs.names for each in results]
        inputs += [numbers["parameters"]] if averages else []
        inputs += [each["usual"] for each in risks.values()]
        if len(set(map(frozenset, inputs))) > 1:
            raise InputError(
                f"{listed(list(map(str, files)))} have different inputs, so are not of one model."
            )
        chapters, answers = [each.chapter() for each in posteriors], []
        for file, found in risks.items():
            if (answer := [found[key] for key in ANSWER]) not in answers:
                answers.append(answer)
                chapters.append(_risk_chapter(found, file.parent))
        page.write(out, numbers or None, chapters)
        return page.cautions(numbers or None, chapters)


def _files_of(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source]
    if not (files := Answers(source).files()):
        raise InputError(
            f"{source} has no results: none of {SURROGATE}, {POSTERIOR}, {RISK} or {SUMMARY}."
        )
    return files


@contextmanager
def _naming_damage(files: list[Path]) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, TemplateError) as error:
        if isinstance(error, InputError) or not files:
            raise
        names = " or ".join(map(str, files))
        raise InputError(f"{names} is not as hvrecovery wrote it ({error!s:.200}).") from None


def _read(file: Path, key: str, newest: int) -> dict[str, Any]:
    if not file.is_file():
        raise InputError(f"there is no file {file}.")
    with _naming_damage([file]):
        contents = json.loads(file.read_bytes())
        if contents[key] > newest:
            raise InputError(f"{file} has format version {contents[key]}. Upgrade hvrecovery.")
    return contents


def _pictures(folder: Path, captions: Mapping[str, str]) -> dict[str, bytes]:
    """Read those of the files that are there, each under its caption or key."""
    files = {caption: folder / name for name, caption in captions.items()}
    return {caption: file.read_bytes() for caption, file in files.items() if file.is_file()}


def _risk_chapter(found: dict[str, Any], folder: Path) -> Chapter:
    own = {name: key for key, name in risk.FILES.items() if name in found.get("files", ())}
    return risk.risk_chapter(found, _pictures(folder, own))


def _of_monte_carlo(file: Path) -> tuple[Page, dict[str, Any]]:
    """It keeps no surrogate, so its pictures stand for its maps."""
    numbers = _read(file, "format_version", summary.FORMAT_VERSION)
    page = Page()
    with _naming_damage([file]):
        if numbers["method"] != "mc":
            raise InputError(f"{file.parent} lacks the .h5 file that goes with its summary.json.")
        outputs = {**numbers["fields"], **numbers["quantities"]}
        names = sorted(outputs, key=lambda name: name != numbers["output"])[:MOST_SECTIONS]
        for prefix, name in zip(prefixes(names), names, strict=True):
            captions = {
                f"{prefix}mean.png": "The mean",
                f"{prefix}std.png": "The standard deviation",
            }
            page.sections.append(
                Section(name, outputs[name], pictures=_pictures(file.parent, captions))
            )
    return page, numbers
