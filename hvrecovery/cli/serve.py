"""`hvrecovery serve`: offer a saved surrogate to UM-Bridge clients."""

import argparse
import socket

from aiohttp import web

from ..checks import check_count
from ..errors import InputError
from ..parallel.comm import world
from ..surrogate.server import NAME, Service
from ..surrogate.storage import load
from ..wording import counted, listed
from .options import chosen_outputs
from .shell import print_warnings, show


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("surrogate", metavar="SURROGATE", help="a surrogate.h5")
    add("--port", type=int, default=4242, metavar="P", help="default: 4242; 0 takes a free one")
    host = "the address to listen on; default: 127.0.0.1, which only this machine reaches"
    add("--host", default="127.0.0.1", help=host)
    add("--outputs", nargs="+", default=(), metavar="NAME", help="default: all, in their order")


def main(arguments: argparse.Namespace) -> None:
    if world().size > 1:
        raise InputError("a server is one process; start it without mpirun.")
    check_count("--port", arguments.port, 0, 65535)
    surrogate = load(arguments.surrogate)
    outputs = chosen_outputs(surrogate, arguments.outputs or list(surrogate.outputs))
    service = Service(outputs)
    host = arguments.host
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, arguments.port), family=family)
    except (OSError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot listen on {host}, port {arguments.port}: {cause}.") from None
    address = f"[{host}]" if ":" in host else host
    print_warnings(surrogate.info.get("warnings", ()))
    lines = [
        f"Serving the model {NAME} at http://{address}:{listener.getsockname()[1]}",
        f"  input vector: {listed(surrogate.inputs.names, 20)}",
    ]
    for k, (output, size) in enumerate(zip(outputs, service.sizes, strict=True)):
        lines.append(f"  output vector {k}: {output.name}, {counted(size, 'value')}")
        if output.error_vs_std is not None:
            lines[-1] += f", with an error of {output.error_vs_std:.2g} of its std"
    show("\n".join(lines))
    web.run_app(service.application(), sock=listener, print=None, access_log=None)
