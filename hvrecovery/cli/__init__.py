"""The `hvrecovery` command. Each command's module has `configure(parser)` and `main(arguments)`."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from .. import __version__
from ..parallel.stopping import listening

COMMANDS = {
    "run": "solve a PDE or run a simulator at many points and build its surrogate",
    "merge": "join the solves of several runs of one problem",
    "sample": "write points at which to run an outside simulator",
    "fit": "build a surrogate from a simulator's files",
    "eval": "evaluate a saved surrogate at points",
    "stats": "write the statistics of a saved surrogate",
    "serve": "offer a saved surrogate to UM-Bridge clients",
    "risk": "find the probability that an output passes a limit",
    "calibrate": "find what measurements say about the inputs and outputs",
    "report": "write stored results as one page for a browser",
    "encode": "list the mixes of sources to run as experiments",
    "decode": "recover every source's response from the mixed experiments",
    "recover-matrix": "recover a sparse X from Y = A X Bᵀ",
    "certify": "certify that a matrix recovers every k-sparse signal",
    "sensors": "choose the sensors that leave the least uncertainty",
    "doctor": "report versions, and check that MPI, PETSc, HDF5 and Firedrake work together",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command on all ranks, and return the exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["with-stack"]:
        from ..stack.launch import main as with_stack

        return with_stack(words[1:])

    # A request to stop may come while Firedrake is still being imported.
    resumable = words[:1] == ["run"] and "--no-store" not in words
    with listening() if resumable else nullcontext():
        return _dispatched(words)


def _dispatched(words: list[str]) -> int:
    from .shell import Parser, guarded

    def dispatch() -> None:
        parser = Parser(prog="hvrecovery", description="Surrogates of whole PDE solution fields.")
        parser.add_argument("--version", action="version", version=__version__)
        commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
        for name, purpose in COMMANDS.items():
            command = commands.add_parser(name, help=purpose, description=purpose)
            if words[:1] == [name]:  # the other commands' imports would only slow this one
                module = import_module(f"{__name__}.{name.replace('-', '_')}")
                module.configure(command)
                command.set_defaults(main=module.main)
        commands.add_parser(
            "with-stack", help="run a command in the MPI, PETSc and Firedrake stack"
        )
        parsed = parser.parse_with_petsc_options(words)
        parsed.main(parsed)

    return guarded(dispatch)
