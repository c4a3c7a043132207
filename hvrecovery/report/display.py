"""What results' own `plot` and `report` methods do."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..analysis.calibration.posterior import Posterior
from ..analysis.risk.result import Risk
from ..errors import InputError
from ..files.atomic import PathLike
from ..parallel.collective_errors import on_root
from ..parallel.comm import SERIAL
from ..surrogate.estimate import Estimate
from ..wording import listed
from . import calibration, risk
from .calibration_plots import pictures_of_posterior
from .figures import Picture
from .page.page import Illustrated, Page
from .plots import Pictures
from .record import gather
from .summary import numbers_of, summarise


def plot_output(output: Estimate, what: str | None) -> Figure:
    pictures = Pictures(gather(output)).by_name()
    return _chosen(pictures, what or ("mean" if output.space.shape else "histogram"))


def plot_posterior(posterior: Posterior, what: str) -> Figure:
    return _chosen(pictures_of_posterior(posterior), what)


def plot_risk(found: Risk, what: str) -> Figure:
    return _chosen(risk.pictures_of_risk(found), what)


def _chosen(pictures: Mapping[str, Picture], what: str) -> Figure:
    if what not in pictures:
        others = f"it has {listed(list(pictures))}" if pictures else "nor any other"
        raise InputError(f"this result has no plot named {what!r}; {others}.")
    return pictures[what].figure()


def page_of(result: Estimate | Posterior) -> tuple[Page, dict[str, Any]]:
    """With the summary that goes with it. All ranks of the result call this."""
    if isinstance(result, Posterior):
        page, summary = calibration.page_and_summary(result)
        page.calibrations.append(illustrated(result))
        return page, summary
    page = Page.of(result)
    numbers = {}
    for name, output in result.outputs.items():
        record = gather(output)
        numbers[name] = numbers_of(record)
        page.add(record, numbers[name])
    return page, summarise(result, numbers)


def illustrated(result: Posterior | Risk) -> Illustrated:
    if isinstance(result, Risk):
        summary, pictures = risk.summarise(result), risk.pictures_of_risk(result)
        captions = risk.CAPTIONS
    else:
        summary, pictures = calibration.summary_of(result), pictures_of_posterior(result)
        summary = summary | {"laws": result.inputs.describe()}
        captions = calibration.CAPTIONS
    return Illustrated(summary, {captions[name]: each.png() for name, each in pictures.items()})


def write_report(result: Estimate | Posterior, path: PathLike, others: Sequence[Any]) -> None:
    if not all(isinstance(each, Risk | Posterior) for each in others):
        raise InputError("a report can add results of hv.probability and of hv.calibrate.")
    page, summary = page_of(result)

    def write() -> None:
        for each in others:
            (page.risks if isinstance(each, Risk) else page.calibrations).append(illustrated(each))
        page.write(Path(path), summary)

    on_root(SERIAL if isinstance(result, Posterior) else result.space.inner.layout.comm, write)
