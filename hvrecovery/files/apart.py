"""Call a reader in a process of its own, which has loaded neither MPI nor Firedrake.

VTK's reader of XDMF fails or crashes beside the libraries that those bring.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import cache
from multiprocessing.connection import Connection, Pipe
from typing import Any

from ..errors import InputError


def call_apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Its result, or its error. The process serves later calls too, and ends with this one."""
    connection = _server()[0]
    try:
        connection.send((function, arguments))
        result, error = connection.recv()
    except (EOFError, OSError):
        _server.cache_clear()
        raise InputError("its reader crashed; is it damaged?") from None
    if error is not None:
        raise error
    return result


@cache
def _server() -> tuple[Any, Any]:
    ours, theirs = Pipe()
    code = f"from {__name__} import serve; serve({theirs.fileno()})"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with theirs:
        command = [sys.executable, "-P", "-c", code]
        return ours, subprocess.Popen(command, pass_fds=[theirs.fileno()], env=environment)


def serve(descriptor: int) -> None:
    connection: Any = Connection(descriptor)
    while True:
        try:
            function, arguments = connection.recv()
        except EOFError:
            return
        try:
            connection.send((function(*arguments), None))
        except Exception as error:
            connection.send((None, error))
