"""`hvrecovery certify`: does basis pursuit recover every k-sparse signal?"""

import argparse
import json
import signal
from pathlib import Path
from typing import Any

from ..design.certificates import encoded_matrix
from ..design.encoding import load_encoding
from ..design.encoding_bases import is_basis_name
from ..design.tomography import Network
from ..errors import InputError
from ..files.arrays import check_output, read_array
from ..files.atomic import check_file, replacing
from ..files.networks import read_links, read_paths
from ..parallel.collective_errors import on_root
from ..parallel.comm import world
from ..parallel.stopping import SIGNALS, handling
from ..report.certificate import describe, summarise
from ..sparse.nullspace.certificate import Certificate
from ..sparse.nullspace.certify import SOLVERS, certify
from .encode import grid_shape, read_basis
from .shell import show


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("matrix", metavar="MATRIX", help="a dense or sparse matrix, or a network's links")
    add("--k", type=int, help="the sparsity to certify; default: the largest")
    add("--solver", default="auto", help=f"{', '.join(SOLVERS)}, with a number for L")
    add("--verdict-only", action="store_true", help="stop as soon as the verdict is known")
    add("--time-limit", type=float, metavar="SECONDS", help="then report the bounds so far")
    add("--json", action="store_true", help="print JSON, with the whole witness")
    add("--out", type=Path, metavar="FILE", help="keep that JSON here, from the first bounds on")
    add = parser.add_argument_group("encodings: MATRIX is from `encode`").add_argument
    add("--basis", help="as for `decode`: a name, or a file with one vector a column")
    add("--grid", type=grid_shape, metavar="RxC", help="of the sources; default: the encoding's")
    add = parser.add_argument_group("networks: MATRIX has two node names on each line").add_argument
    add("--paths", metavar="FILE", help="probe these paths, each a line of node names")
    add("--walks", type=int, metavar="M", help="probe M random walks")
    add("--steps", type=int, metavar="N", help="the length of each walk")
    add("--seed", type=int, help="of the walks; default: 0")


def main(arguments: argparse.Namespace) -> None:
    comm = world()
    out = arguments.out
    largest = arguments.k is None
    matrix, network = on_root(comm, lambda: _read(arguments))

    def as_json(found: Certificate) -> str:
        return json.dumps(summarise(found, largest) | network)

    def keep(found: Certificate) -> None:
        """Save the bounds so far: on Ctrl-C, mpiexec kills its ranks without hearing them."""
        check_file(out)
        with replacing(out) as scratch:
            scratch.write_text(as_json(found) + "\n")

    options = {key: vars(arguments)[key] for key in ("k", "solver", "verdict_only", "time_limit")}
    with handling(SIGNALS, lambda *_: signal.raise_signal(signal.SIGINT)):
        found = certify(matrix, callback=keep if out else None, comm=comm, **options)
        if out:
            on_root(comm, lambda: keep(found))
    names = ["–".join(link) for link in network.get("links", [])]
    show(as_json(found) if arguments.json else describe(found, largest, names))


def _read(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The matrix, and a network's links and paths."""
    walking = arguments.walks is not None
    if walking + (arguments.paths is not None) + (arguments.basis is not None) > 1:
        raise InputError("give only one of --basis, --paths and --walks.")
    if arguments.grid and not is_basis_name(arguments.basis or ""):
        raise InputError("--grid applies only to a --basis given by name.")
    if walking != (arguments.steps is not None) or (arguments.seed is not None and not walking):
        raise InputError("random walks need both --walks and --steps; --seed applies to them only.")
    if arguments.out:
        inputs = arguments.matrix, arguments.basis, arguments.paths
        check_output(arguments.out, inputs, suffixes=(".json",))
    if arguments.basis is not None:
        encoding, grid = load_encoding(arguments.matrix)
        return encoded_matrix(encoding, read_basis(arguments.basis), arguments.grid or grid), {}
    if not walking and arguments.paths is None:
        return read_array(arguments.matrix), {}
    links = read_links(arguments.matrix)
    network = Network(links)
    paths: Any = (
        network.random_walks(arguments.walks, arguments.steps, seed=arguments.seed or 0)
        if walking
        else read_paths(arguments.paths, {node for link in links for node in link})
    )
    return network.routing_matrix(paths), {"links": network.links, "paths": paths}
