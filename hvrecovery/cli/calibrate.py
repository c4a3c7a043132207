"""`hvrecovery calibrate`: what do some measurements say about the inputs and outputs?"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from scipy import stats

from ..analysis.calibration.calibrate import calibrate
from ..analysis.calibration.folder import write_calibration
from ..errors import InputError
from ..files.arrays import read_dense
from ..files.atomic import check_folder
from ..files.contents import contents_of
from ..files.staging import staged
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import world
from ..report.calibration import calibration_text
from ..store.locks import holding_results
from .answers import Answers
from .model_argument import showing_users_line
from .options import given
from .run_arguments import add_subject, load_subject, model_behind
from .shell import show, writing_results


def configure(parser: argparse.ArgumentParser) -> None:
    add_subject(parser, "a surrogate.h5")
    add = parser.add_argument
    table = "a table of output, x, y, z, time, value and noise_std; or arrays by output"
    add("observations", metavar="OBSERVATIONS", help=table)
    add(
        "--noise-std",
        metavar="X",
        help="in the readings' unit, or a file with one for each reading",
    )
    add("--noise-covariance", metavar="X", help="or else a file with the covariance, or a variance")
    unknown = "the noise's standard deviation, or a factor on the given one, lies in this range"
    add("--unknown-noise", type=float, nargs=2, metavar=("LOW", "HIGH"), help=unknown)
    tolerance = "for a model: stop solving at this error, relative to the noise; default: 0.1"
    add("--tolerance", type=float, metavar="E", help=tolerance)
    add(
        "--draws",
        type=int,
        metavar="N",
        help="independent draws to be worth; default: 2000 or more",
    )
    add("--out", type=Path, default=Path("calibration"), metavar="DIR", help="default: calibration")


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    out = arguments.out
    on_root(comm, lambda: check_folder(out))
    with errors_on_all_ranks(comm):
        contents_of(arguments.observations, "")  # an unreadable file is refused before any solve
        noise = _noise(arguments)
    with ExitStack() as stack:
        stack.enter_context(holding_results(out, comm))
        subject, options = load_subject(arguments, stack)
        options |= given(arguments, ("tolerance", "draws"))
        with showing_users_line(arguments.model):
            posterior = calibrate(subject, arguments.observations, **noise, **options)
        posterior.info["settings"] |= {
            "model": model_behind(subject, arguments),
            "observations": arguments.observations,
        }
        files = [
            arguments.model,
            arguments.observations,
            arguments.noise_std,
            arguments.noise_covariance,
        ]
        answers = Answers(out, files)
        place = on_root(comm, answers.place_of_calibration)
        with staged(out, comm, answers.add_calibration) as scratch, writing_results():
            summary = on_root(comm, lambda: write_calibration(posterior, scratch))
    show(f"{calibration_text(summary)}\nResults are in {place}")


def _noise(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `calibrate`."""
    noise = {
        key: _number_or_file(text)
        for key, text in given(arguments, ("noise_std", "noise_covariance")).items()
    }
    if len(noise) > 1:
        raise InputError("give --noise-std or --noise-covariance, but not both.")
    if arguments.unknown_noise is None:
        return noise
    low, high = arguments.unknown_noise
    if not 0 < low < high < float("inf"):
        raise InputError(f"--unknown-noise needs 0 < LOW < HIGH; they are {low:g} and {high:g}.")
    if "noise_std" in noise:
        return {
            "noise_std": noise["noise_std"],
            "noise_covariance": stats.loguniform(low**2, high**2),
        }
    return {**noise, "noise_std": stats.loguniform(low, high)}


def _number_or_file(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        read_dense(text, finite=False)  # an unreadable file is refused before any solve
        return text
