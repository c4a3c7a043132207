"""A model that a UM-Bridge server computes, over HTTP in the protocol's version 1.0."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import urllib3
from urllib3.exceptions import HTTPError, LocationParseError, ReadTimeoutError

from ..checks import check_count, check_switch
from ..data.output_layout import OutputLayout
from ..errors import InputError, SolveError
from ..inputs.inputs import Inputs, InputsLike
from ..keywords import checks_keywords
from ..parallel.comm import Comm
from ..sampling.interface import AnyModel, FailedSolve, Job, Solver
from ..store.identity import Identity
from ..types import Array
from ..wording import listed
from .outside import OutsideSolver, Result, in_users_order
from .simulator.model import check_timeout
from .simulator.outputs import check_keys

PROMPT = 10.0  # seconds to connect, and for an answer that needs no solve
BUSY = (429, 502, 503, 504)  # statuses that say nothing about the sample
DAY = 86400.0


class Connection:
    """Requests about one model. A refused or broken one is repeated, after a growing pause."""

    def __init__(self, url: str, name: str, config: Mapping[str, Any], retries: int) -> None:
        self.url = url.rstrip("/")
        self.name = name
        self.config = config
        self._pool = urllib3.PoolManager(maxsize=64)
        self._retries = urllib3.Retry(
            retries,
            allowed_methods=None,
            status_forcelist=BUSY,
            backoff_factor=0.5,
            backoff_max=30,
            respect_retry_after_header=False,
        )

    def request(
        self, endpoint: str, seconds: float, fields: Mapping[str, Any] | None = None
    ) -> Any:
        """The server's answer. Its errors raise `FailedSolve`, and its silence `HTTPError`."""
        response = self._pool.request(
            "GET" if fields is None else "POST",
            f"{self.url}/{endpoint}",
            json=None if fields is None else {"name": self.name, "config": self.config, **fields},
            timeout=urllib3.Timeout(connect=min(PROMPT, seconds), read=seconds),
            retries=self._retries,
            redirect=False,
        )
        try:
            answer = json.loads(response.data)  # which takes NaN, as some servers write it
        except (ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict) and isinstance(error := answer.get("error"), dict):
            message = " ".join(str(error.get("message")).split())[:300].rstrip(".")
            raise FailedSolve(f"the server answered {str(error.get('type'))[:40]}: {message}")
        if response.status != 200:
            raise FailedSolve(f"the server answered with status {response.status}")
        if not isinstance(answer, dict):
            raise FailedSolve("the server's answer is no JSON object, as happens with a NaN in it")
        return answer

    def close(self) -> None:
        self._pool.clear()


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
        The server's, such as "http://localhost:4242".
    inputs
        A list or a dict of distributions, or `Inputs`.
    outputs : mapping, optional
        By name, the number of an output vector, from 0; or a dict of that `vector` and `log`. By
        default all are taken, and named u, or u0, u1 and so on.
    name : str
        The model's name on the server.
    config : mapping, optional
        Is sent with every request.
    timeout : float
        The seconds to wait for an answer.
    retries : int
        Further tries of a request that gets no answer.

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
            raise InputError(f'the url reads like "http://localhost:4242", not {url!r}.')
        check_count("retries", retries, 0, 100)
        check_timeout(timeout)
        try:
            config = json.loads(json.dumps({**(config or {})}, allow_nan=False))
        except (TypeError, ValueError):
            raise InputError("config must be a table of numbers, text and lists.") from None
        self._inputs = Inputs.of(inputs)
        self._vectors, self._logged = _vectors({} if outputs is None else outputs)
        self._timeout = timeout
        self._connection = Connection(url, name, config or {}, retries)

    @property
    def inputs(self) -> Inputs:
        """The uncertain inputs."""
        return self._inputs

    @cached_property
    def _offer(self) -> Offer:
        server = self._connection
        seconds = min(self._timeout, 3 * PROMPT)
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
            raise InputError(f"the server at {server.url} {_silence(error)}.") from None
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
            self.inputs, self._connection, self._offer, vectors, self._logged, self._timeout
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


def _vectors(outputs: Any) -> tuple[dict[str, int], list[str]]:
    if not isinstance(outputs, Mapping):
        raise InputError("outputs gives the number of a vector for each name, as in head = 0.")
    vectors = {}
    logged = []
    for name, given in outputs.items():
        entry = given if isinstance(given, Mapping) else {"vector": given}
        check_keys(entry, ("vector", "log"), f"the output {name!r}")
        check_count(f"the vector of the output {name!r}", entry.get("vector"), 0)
        check_switch("log", entry.get("log", False))
        vectors[name] = entry["vector"]
        if entry.get("log"):
            logged.append(name)
    return vectors, logged


def _silence(error: HTTPError) -> str:
    cause = getattr(error, "reason", None) or error
    if isinstance(cause, ReadTimeoutError):
        return "did not answer in time"
    return f"does not answer ({str(cause.__cause__ or cause).rpartition(': ')[2][:200]})"


class ServerSolver(OutsideSolver):
    def __init__(
        self,
        inputs: Inputs,
        connection: Connection,
        offer: Offer,
        vectors: dict[str, int],
        logged: list[str],
        timeout: float,
    ) -> None:
        has_slopes = bool({"Gradient", "ApplyJacobian"} & set(offer.endpoints))
        super().__init__(inputs, logged, has_slopes=has_slopes)
        self._connection = connection
        self._offer = offer
        self._vectors = vectors
        self._timeout = timeout
        self._is_cancelled = False

    def description(self) -> Identity:
        program = {
            "the model's name": self._connection.name,
            "the config": self._connection.config,
            "the order of the inputs": list(self.inputs.order),
        }
        return {"program": program, "address": self._connection.url, "sources": self._vectors}

    def open(self, store: Path | None, time_limit: float | None) -> None:
        self._timeout = time_limit or self._timeout

    def cancel(self) -> None:
        """The protocol cannot stop an evaluation, so those under way are left to the server."""
        self._is_cancelled = True
        self._connection.close()

    def _ask(self, endpoint: str, **fields: Any) -> Any:
        """A sample has failed if the server is still there after it has not answered."""
        server = self._connection
        if self._is_cancelled:
            raise SolveError("the study has ended.")
        try:
            return server.request(endpoint, self._timeout, fields).get("output")
        except HTTPError as error:
            if isinstance(getattr(error, "reason", None), ReadTimeoutError):
                raise FailedSolve(f"the server did not answer within {self._timeout:g} s") from None
            try:
                server.request("Info", PROMPT)
            except (HTTPError, FailedSolve):
                raise SolveError(
                    f"the server at {server.url} {_silence(error)}. Once it is back, the same "
                    "command resumes."
                ) from None
            raise FailedSolve(f"the server {_silence(error)}") from None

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

    def result(self, job: Job, outcome: Any, layouts: Mapping[str, OutputLayout]) -> Result:
        values, slopes = outcome
        for name, layout in layouts.items():
            if len(values[name]) != layout.size:
                raise InputError(f"{name} has {len(values[name])} values, and had {layout.size}.")
        return Result(job.point, values, [slopes[j] for j in job.columns])


def _unit(size: int, place: int) -> list[float]:
    return np.eye(1, size, place)[0].tolist()


def _numbers(answer: Any, size: int) -> Array:
    try:
        return np.array(answer, float).reshape(size)
    except (TypeError, ValueError, OverflowError):
        raise FailedSolve(f"the server did not send a vector of {size} numbers") from None
