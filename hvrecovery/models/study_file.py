"""A study's TOML file: the inputs, the simulator or the server, and the outputs."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.atomic import PathLike
from ..files.inputs_file import inputs_in, reading_toml
from ..keywords import keywords_of
from .simulator.model import Simulator
from .simulator.outputs import check_keys
from .umbridge import UMBridge


def read_study(path: PathLike) -> Simulator | UMBridge:
    """Read the model that a study's TOML file describes.

    Beside the tables of `read_inputs`, it has `[simulator]` with the keywords of `Simulator` or
    of `UMBridge`, and `[outputs]`. Paths are relative to the file.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    Simulator or UMBridge
        The second if it gives a `url`.

    Raises
    ------
    InputError
        If the file has an unknown key, or anything that the model refuses.
    """
    with reading_toml(path) as tables:
        check_keys(tables, ("inputs", "groups", "correlation", "simulator", "outputs"), "it")
        settings = tables.get("simulator")
        if not isinstance(settings, dict) or ("command" in settings) == ("url" in settings):
            if isinstance(settings, dict):
                check_keys(settings, [*_keys(Simulator), *_keys(UMBridge)], "[simulator]")
            raise InputError(
                'it needs a table [simulator], with either command = ["./solve", "deck.txt"] or '
                "the url of a UM-Bridge server."
            )
        inputs = inputs_in({"inputs": {}} | tables)
        outputs = tables.get("outputs", {})
        if "url" in settings:
            check_keys(settings, _keys(UMBridge), "with a url, [simulator]")
            return UMBridge(inputs=inputs, outputs=outputs, **settings)
        check_keys(settings, _keys(Simulator), "[simulator]")
        return Simulator(inputs=inputs, outputs=outputs, base=Path(path).parent, **settings)


def _keys(kind: Any) -> list[str]:
    return [key for key in keywords_of(kind.__init__) if key not in ("inputs", "outputs", "base")]
