"""`hvrecovery decode`."""

import argparse
from pathlib import Path
from typing import Any

from ..design.encoded_recovery import SOLVERS, Decoded, decode
from ..design.encoding import read_encoding
from ..design.encoding_bases import CANDIDATES
from ..errors import SolveError
from ..files.arrays import check_output, read_array, read_dense, read_labelled, write_array
from ..files.tables.row_order import check_rows
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from .encode import grid_shape, read_basis
from .options import given
from .shell import printing_warnings, show

OPTIONS = ("grid", "noise_std", "folds", "solver", "tolerance", "max_iterations")


def noise_level(text: str) -> float | str:
    return text if text == "auto" else float(text)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("encoding", metavar="ENCODING", help="from `encode`, or any matrix: experiments × sources")
    add("data", metavar="DATA", help="one experiment's result a row")
    bases = f"{', '.join(CANDIDATES)}, another wavelet, or a file with one vector a column"
    add("--basis", default="auto", help=f"{bases}; default: auto, the best of those named")
    add("--grid", type=grid_shape, metavar="RxC", help="of the sources; default: ENCODING's")
    add("--gram", metavar="FILE", help="the norm: a mass matrix, or a column of weights")
    noise = "the standard deviation of a measured value, or auto; default: 0"
    add("--noise-std", type=noise_level, metavar="S", help=noise)
    add("--folds", type=int, metavar="K", help="groups held out in turn, or 0; default: 10")
    add("--solver", choices=SOLVERS, help="default: newton")
    add("--tolerance", type=float, metavar="E", help="relative duality gap; default: 1e-6")
    add("--max-iterations", type=int, metavar="N", help="default: 20000")
    add("--out", type=Path, required=True, metavar="FILE", help="one source's response a row")


def main(arguments: argparse.Namespace) -> None:
    inputs = on_root(world(), lambda: _read(arguments))
    with printing_warnings():
        result = decode(**inputs | given(arguments, OPTIONS), comm=world())
    on_root(world(), lambda: write_array(arguments.out, result.solution))
    show(f"{len(result.solution)} responses are in {arguments.out}\n{_report(result)}")
    if not result.converged:
        raise SolveError(f"not converged: {result.message}. The last iterate was written.")


def _read(arguments: argparse.Namespace) -> dict[str, Any]:
    encoding, grid, experiments = read_encoding(arguments.encoding)
    data, table = read_labelled(arguments.data, dense=True)
    check_rows(table, arguments.encoding, experiments)
    files = [arguments.encoding, arguments.data, arguments.basis, arguments.gram]
    check_output(arguments.out, files, ndim=data.ndim)
    basis = read_basis(arguments.basis)
    gram = None
    if arguments.gram is not None:
        gram = read_array(arguments.gram)
        if 1 in gram.shape:
            gram = read_dense(arguments.gram).ravel()
    return {"encoding": encoding, "data": data, "basis": basis, "grid": grid, "gram": gram}


def _report(result: Decoded) -> str:
    others = [
        f"{name} {score:.2g}" for name, score in result.scores.items() if name != result.basis
    ]
    lines = [f"Basis: {result.basis}", f"Noise level: {result.noise_std:.3g}"]
    if result.error_estimate is not None:
        lines.append(f"Relative error, from held-out experiments: {result.error_estimate:.2g}")
    if others:
        lines.append(f"With the other bases: {', '.join(others)}")
    return "\n".join([*lines, f"Duality gap {result.gap:.2g} after {result.iterations} iterations"])
