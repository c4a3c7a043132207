"""`hvrecovery recover-matrix`."""

import argparse
from pathlib import Path

import numpy as np

from ..errors import SolveError
from ..files.arrays import check_output, read_labelled, write_array
from ..files.tables.row_order import check_rows
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from ..sparse.matrix_recovery import SOLVERS, recover_matrix
from .options import given
from .shell import printing_warnings, show

OPTIONS = ("solver", "noise_std", "penalty", "refit", "atoms", "tolerance", "max_iterations")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="Y", help="the data, M × L")
    add("factors", nargs="+", metavar="FACTOR", help="A (M × N) and B (L × K); one an axis of Y")
    add("--solver", choices=SOLVERS, help="default: fista")
    add("--noise-std", type=float, metavar="S", help="of the errors in Y; default: 0")
    add("--tolerance", type=float, metavar="E", help="relative gap and misfit; default: 1e-6")
    add("--out", type=Path, required=True, metavar="FILE", help="X, N × K")
    add = parser.add_argument_group("fista").add_argument
    add("--penalty", type=float, metavar="L", help="minimise ‖A X Bᵀ − Y‖² / 2 + L Σ|X| instead")
    add("--refit", action="store_true", help="undo the shrinkage by least squares on the support")
    add("--max-iterations", type=int, metavar="N", help="default: 20000")
    add = parser.add_argument_group("omp").add_argument
    add("--atoms", type=int, metavar="D", help="stop at this many nonzeros")


def main(arguments: argparse.Namespace) -> None:
    on_root(world(), lambda: _recover(arguments))


def _recover(arguments: argparse.Namespace) -> None:
    check_output(arguments.out, [arguments.data, *arguments.factors], ndim=len(arguments.factors))
    data, table = read_labelled(arguments.data, dense=True)
    factors, (first, *_) = zip(*map(read_labelled, arguments.factors), strict=True)
    check_rows(table, arguments.factors[0], first and first.index)
    if len(factors) == 1 and 1 in data.shape:  # text holds a vector as a table
        data = data.ravel()
    with printing_warnings():
        result = recover_matrix(data, *factors, **given(arguments, OPTIONS))
    write_array(arguments.out, result.solution)
    gap = "" if result.gap is None else f", duality gap {result.gap:.2g}"
    show(
        f"X is {' × '.join(map(str, result.solution.shape))}, with "
        f"{np.count_nonzero(result.solution):,} nonzeros, in {arguments.out}\n"
        f"Relative residual {result.residual / (np.linalg.norm(data) or 1):.2g}{gap}, "
        f"{result.iterations} iterations"
    )
    if not result.converged:
        raise SolveError(f"not converged: {result.message}. The last iterate was written.")
