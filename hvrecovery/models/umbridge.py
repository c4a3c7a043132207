"""A model that a UM-Bridge server computes, over HTTP in the protocol's version 1.0."""

import json
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import urllib3
from urllib3.exceptions import HTTPError, LocationParseError, ReadTimeoutError

from ..checks import check_count
from ..data.layout import OutputLayout
from ..errors import InputError, SolveError
from ..inputs.inputs import Inputs, InputsLike
from ..keywords import checks_keywords
from ..parallel.comm import Comm
from ..sampling.interface import AnyModel, FailedSolve, Job, Solver
from ..store.identity import Identity, without_secrets
from ..types import Array
from ..wording import listed
from .connection import Busy, Connection
from .outside import OutsideSolver, RunResult, Treatment, in_users_order
from .simulator.model import check_timeout
from .simulator.outputs import check_keys, treatment_of

DAY = 86400.0


@dataclass(frozen=True)
class Offer:
    """The lengths of a model's vectors, and the endpoints that it has."""

    input_sizes: list[int]
    output_sizes: list[int]
    endpoints: list[str]


class UMBridge(AnyModel):
    """A model that a UM-Bridge server computes.

    The inputs, fixed ones included, fill the model's input vectors in their order.

    Parameters
    ----------
    url : str
        The server's, such as "http://localhost:4242". A user and password in it are sent to the
        server, and written nowhere.
    inputs
        A list or a dict of distributions, or `Inputs`.
    outputs : mapping, optional
        By name, the number of an output vector, from 0; or a dict of that `vector`, `missing`
        and `log`. By default all are taken, and named u, or u0, u1 and so on.
    name : str
        The model's name on the server.
    config : mapping, optional
        Is sent with every request.
    timeout : float
        The seconds to wait for an answer, and for a busy server.
    retries : int
        Further tries of a request whose connection fails.

    Raises
    ------
    InputError
        If an argument cannot be used. The server is first asked when a study starts.
    """

    is_outside = True

    @checks_keywords
    def __init__(
        self,
        url: str,
        inputs: InputsLike,
        outputs: Mapping[str, Any] | None = None,
        *,
        name: str = "forward",
        config: Mapping[str, Any] | None = None,
        timeout: float = DAY,
        retries: int = 2,
    ) -> None:
        try:
            address = urllib3.util.parse_url(url)
        except (LocationParseError, TypeError, AttributeError):
            address = None
        if not address or address.scheme not in ("http", "https") or not address.host:
            raise InputError('the url must read like "http://localhost:4242".')
        if "@" in f"{address.path}{address.fragment}" or (not address.auth and "@" in url):
            raise InputError("in the url's password, write / as %2F, ? as %3F and # as %23.")
        check_count("retries", retries, 0, 100)
        check_timeout(timeout)
        try:
            config = json.loads(json.dumps({**(config or {})}, allow_nan=False))
        except (TypeError, ValueError):
            raise InputError("config must be a table of numbers, text and lists.") from None
        self._inputs = Inputs.of(inputs)
        self._vectors, self._treatments = _vectors({} if outputs is None else outputs)
        self._timeout = timeout
        self._connection = Connection(url, name, config or {}, retries)

    @property
    def inputs(self) -> Inputs:
        """The uncertain inputs."""
        return self._inputs

    @cached_property
    def _offer(self) -> Offer:
        server = self._connection
        seconds = self._timeout
        try:
            info = server.request("Info", seconds)
            if info["protocolVersion"] != 1:
                raise InputError(f"{server.url} has protocol {info['protocolVersion']}, not 1.0.")
            if server.name not in info["models"]:
                models = listed(info["models"]) or "none"
                raise InputError(f"{server.url} has no model {server.name!r}; it has {models}.")
            support = server.request("ModelInfo", seconds, {})["support"]
            offer = Offer(
                list(map(int, server.request("InputSizes", seconds, {})["inputSizes"])),
                list(map(int, server.request("OutputSizes", seconds, {})["outputSizes"])),
                [endpoint for endpoint, is_offered in support.items() if is_offered],
            )
        except HTTPError as error:
            raise InputError(f"the server at {server.url} {server.silence(error)}.") from None
        except FailedSolve as error:
            raise InputError(f"cannot use {server.url} for UM-Bridge: {error}.") from None
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{server.url} does not answer as a UM-Bridge server does.") from None
        self._check(offer)
        return offer

    def _check(self, offer: Offer) -> None:
        model = f"the model {self._connection.name!r}"
        count = len(in_users_order(self.inputs, self.inputs.centre_and_step()[0]))
        if sum(offer.input_sizes) != count:
            raise InputError(
                f"{model} takes {sum(offer.input_sizes)} numbers, and there are {count} inputs."
            )
        if "Evaluate" not in offer.endpoints or min(offer.output_sizes, default=0) < 1:
            raise InputError(f"{model} offers nothing to evaluate.")
        for name, vector in self._vectors.items():
            if vector >= len(offer.output_sizes):
                last = len(offer.output_sizes) - 1
                raise InputError(
                    f"the output {name!r} is vector {vector}, and {model} has 0 to {last}."
                )

    def _named_vectors(self) -> dict[str, int]:
        count = len(self._offer.output_sizes)
        return self._vectors or ({"u": 0} if count == 1 else {f"u{k}": k for k in range(count)})

    def make_solver(self, comm: Comm) -> Solver:
        vectors = self._named_vectors()
        return ServerSolver(
            self.inputs, self._connection, self._offer, vectors, self._treatments, self._timeout
        )

    def dry_run(self, point: Array, folder: Path) -> str:
        offer = self._offer
        lines = [
            f"{self._connection.url} has the model {self._connection.name!r}, with "
            f"{listed(offer.endpoints)}. Nothing was evaluated.",
            "",
            "Would send",
            *(f"  {name} = {value}" for name, value, _ in in_users_order(self.inputs, point)),
            "",
            "Would read",
        ]
        for name, k in self._named_vectors().items():
            lines.append(f"  {name}: vector {k}, of length {offer.output_sizes[k]}")
        return "\n".join(lines)


def _vectors(outputs: Any) -> tuple[dict[str, int], dict[str, Treatment]]:
    if not isinstance(outputs, Mapping):
        raise InputError("outputs gives the number of a vector for each name, as in head = 0.")
    vectors = {}
    treatments = {}
    for name, given in outputs.items():
        entry = given if isinstance(given, Mapping) else {"vector": given}
        check_keys(entry, ("vector", "missing", "log"), f"the output {name!r}")
        check_count(f"the vector of the output {name!r}", entry.get("vector"), 0)
        vectors[name] = entry["vector"]
        treatments[name] = treatment_of(entry)
    return vectors, treatments


class ServerSolver(OutsideSolver):
    def __init__(
        self,
        inputs: Inputs,
        connection: Connection,
        offer: Offer,
        vectors: dict[str, int],
        treatments: dict[str, Treatment],
        timeout: float,
    ) -> None:
        has_slopes = bool({"Gradient", "ApplyJacobian"} & set(offer.endpoints))
        super().__init__(inputs, treatments, has_slopes=has_slopes)
        self._connection = connection
        self._offer = offer
        self._vectors = vectors
        self._timeout = timeout
        self._cancelled = threading.Event()

    @cached_property
    def _description(self) -> Identity:
        program = {
            "the model's name": self._connection.name,
            "the config": self._connection.config,
            "the order of the inputs": list(self.inputs.order),
        }
        found = without_secrets({"program": program, "address": self._connection.url})
        return found | {"sources": self._vectors}

    def description(self) -> Identity:
        return self._description

    def open(self, store: Path | None, time_limit: float | None) -> None:
        self._timeout = time_limit or self._timeout
        self.resume(store)

    def cancel(self) -> None:
        """The protocol cannot stop an evaluation, so those under way are left to the server."""
        self._cancelled.set()
        self._connection.close()

    def _ask(self, endpoint: str, **fields: Any) -> Any:
        """A sample has failed if the server is still there after it has not answered."""
        server = self._connection
        if self._cancelled.is_set():
            raise SolveError("the study has ended.")
        try:
            return server.request(endpoint, self._timeout, fields, self._cancelled).get("output")
        except HTTPError as error:
            if isinstance(error, ReadTimeoutError):
                raise FailedSolve(f"the server did not answer within {self._timeout:g} s") from None
            if isinstance(error, Busy) or not server.is_there():
                raise SolveError(
                    f"the server at {server.url} {server.silence(error)}. Once it is back, the "
                    "same command resumes."
                ) from None
            raise FailedSolve(f"the server {server.silence(error)}") from None

    def run(self, job: Job) -> tuple[dict[str, Array], dict[int, dict[str, Array]]]:
        """The values, and their slopes by column."""
        sizes = self._offer.output_sizes
        entries = in_users_order(self.inputs, job.point)
        starts = np.cumsum([0, *self._offer.input_sizes])
        vectors = [part.tolist() for part in np.split([e[1] for e in entries], starts[1:-1])]
        output = self._ask("Evaluate", input=vectors)
        if not isinstance(output, list) or len(output) != len(sizes):
            raise FailedSolve(f"the server did not send {len(sizes)} output vectors")
        values = {name: _numbers(output[k], sizes[k]) for name, k in self._vectors.items()}
        slopes: dict[int, dict[str, Array]] = {j: {} for j in job.columns}
        for vector, size in enumerate(self._offer.input_sizes):
            own = enumerate(entries[starts[vector] : starts[vector + 1]])
            places = {j: place for place, (_, _, j) in own if j is not None and j in slopes}
            for name, k in self._vectors.items() if places else ():
                columns = self._jacobian(vectors, vector, k, size, list(places.values()))
                for j, column in zip(places, columns, strict=True):
                    slopes[j][name] = column
        return values, slopes

    def _jacobian(
        self, vectors: list[list[float]], vector: int, output: int, size: int, places: list[int]
    ) -> Array:
        """Its columns at these places, by whichever endpoint needs fewer requests."""
        rows = self._offer.output_sizes[output]
        endpoints = self._offer.endpoints
        fields = {"input": vectors, "inWrt": vector, "outWrt": output}
        if "ApplyJacobian" in endpoints and ("Gradient" not in endpoints or len(places) <= rows):
            answers = [self._ask("ApplyJacobian", vec=_unit(size, k), **fields) for k in places]
            return np.array([_numbers(answer, rows) for answer in answers])
        answers = [self._ask("Gradient", sens=_unit(rows, k), **fields) for k in range(rows)]
        return np.array([_numbers(answer, size)[places] for answer in answers]).T

    def layouts(self, outcome: Any) -> dict[str, OutputLayout]:
        return {
            name: OutputLayout((len(values),) if len(values) > 1 else ())
            for name, values in outcome[0].items()
        }

    def result(self, job: Job, outcome: Any, layouts: Mapping[str, OutputLayout]) -> RunResult:
        values, slopes = outcome
        for name, layout in layouts.items():
            if len(values[name]) != layout.size:
                raise InputError(f"{name} has {len(values[name])} values, and had {layout.size}.")
        return RunResult(job.point, values, [slopes[j] for j in job.columns])


def _unit(size: int, place: int) -> list[float]:
    return np.eye(1, size, place)[0].tolist()


def _numbers(answer: Any, size: int) -> Array:
    try:
        return np.array(answer, float).reshape(size)
    except (TypeError, ValueError, OverflowError):
        raise FailedSolve(f"the server did not send a vector of {size} numbers") from None
