"""Offer a surrogate as a UM-Bridge model, in the protocol's version 1.0."""

import json
import math
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import numpy as np
from aiohttp import web

from ..inputs.inputs import out_of_range_message
from ..types import Array
from .surrogate import Surrogate

NAME = "forward"
BYTES_A_NUMBER = 64  # that a request may spend, beside a mebibyte for the rest
SUPPORT = {"Evaluate": True, "Gradient": True, "ApplyJacobian": True, "ApplyHessian": False}


class Refusal(Exception):
    """One of the protocol's errors."""

    def __init__(self, kind: str, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.response = web.json_response(
            {"error": {"type": kind, "message": message}}, status=status
        )


class Service:
    """One input vector, and a vector for each output, without the values that it masks."""

    def __init__(self, outputs: Sequence[Surrogate]) -> None:
        self._outputs = outputs
        self._inputs = outputs[0].inputs
        self.sizes = [output.space.inner.layout.total for output in outputs]

    def application(self) -> web.Application:
        largest = 2**20 + BYTES_A_NUMBER * (2 * len(self._inputs) + max(self.sizes))
        application = web.Application(client_max_size=largest)
        answers: dict[str, Callable[[dict[str, Any]], dict[str, Any]]] = {
            "ModelInfo": lambda _: {"support": SUPPORT},
            "InputSizes": lambda _: {"inputSizes": [len(self._inputs)]},
            "OutputSizes": lambda _: {"outputSizes": self.sizes},
            "Evaluate": self._evaluate,
            "Gradient": self._gradient,
            "ApplyJacobian": self._apply_jacobian,
            "ApplyHessian": _no_hessian,
        }
        application.router.add_get("/Info", _info)
        for endpoint, answer in answers.items():
            application.router.add_post(f"/{endpoint}", _handler(answer))
        return application

    def _point(self, request: dict[str, Any]) -> Array:
        vectors = request.get("input")
        if not isinstance(vectors, list) or len(vectors) != 1:
            raise Refusal("InvalidInput", "input must be a list of one vector.")
        point = _vector(vectors[0], len(self._inputs), "The input vector")
        if outside := out_of_range_message(point[None], self._inputs):
            raise Refusal("InvalidInput", outside)
        return point

    def _evaluate(self, request: dict[str, Any]) -> dict[str, Any]:
        point = self._point(request)
        return {"output": [_finite(output(point, local=True)) for output in self._outputs]}

    def _jacobian(self, request: dict[str, Any]) -> Array:
        """Return the derivatives, with a row for each input; of zeros for one of labels."""
        point = self._point(request)
        for key, count in (("inWrt", 1), ("outWrt", len(self._outputs))):
            if type(request.get(key)) is not int or not 0 <= request[key] < count:
                raise Refusal(
                    "InvalidInput", f"{key} must be a whole number from 0 to {count - 1}."
                )
        rows = self._outputs[request["outWrt"]].gradient(point, local=True)
        rows[[j for j, law in self._inputs.discrete.items() if law.labels]] = 0
        return rows

    def _gradient(self, request: dict[str, Any]) -> dict[str, Any]:
        rows = self._jacobian(request)
        return {"output": _finite(rows @ _vector(request.get("sens"), rows.shape[1], "sens"))}

    def _apply_jacobian(self, request: dict[str, Any]) -> dict[str, Any]:
        rows = self._jacobian(request)
        return {"output": _finite(_vector(request.get("vec"), len(rows), "vec") @ rows)}


async def _info(_: web.Request) -> web.Response:
    return web.json_response({"protocolVersion": 1.0, "models": [NAME]})


def _no_hessian(_: dict[str, Any]) -> dict[str, Any]:
    raise Refusal("UnsupportedFeature", "This model has no ApplyHessian.")


def _handler(
    answer: Callable[[dict[str, Any]], dict[str, Any]],
) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def handle(request: web.Request) -> web.Response:
        try:
            fields = await _fields(request)
            with np.errstate(all="ignore"):
                return web.json_response(answer(fields))
        except Refusal as refusal:
            return refusal.response
        except (ArithmeticError, ValueError, np.linalg.LinAlgError) as error:
            return Refusal("InvalidOutput", f"The model fails there: {error}", 500).response

    return handle


async def _fields(request: web.Request) -> dict[str, Any]:
    try:
        fields = json.loads(await request.read())
    except web.HTTPRequestEntityTooLarge:
        limit = f"A request may have {request.client_max_size:,} bytes."
        raise Refusal("InvalidInput", limit, 413) from None
    except (ValueError, RecursionError, web.RequestPayloadError, ConnectionError):
        raise Refusal("InvalidInput", "The request is not JSON.") from None
    if not isinstance(fields, dict) or "name" not in fields:
        raise Refusal("InvalidInput", "The request must be an object with the model's name.")
    if fields["name"] != NAME:
        raise Refusal("ModelNotFound", f"The only model is named {NAME}.")
    return fields


def _vector(given: Any, size: int, what: str) -> Array:
    def is_finite(value: Any) -> bool:
        return type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)

    if not isinstance(given, list) or len(given) != size or not all(map(is_finite, given)):
        raise Refusal("InvalidInput", f"{what} must be a list of {size} finite numbers.")
    return np.array(given, float)


def _finite(values: Array) -> list[float]:
    if not np.isfinite(values).all():
        raise Refusal("InvalidOutput", "The model has no finite value there.", 500)
    return np.ravel(values).tolist()
