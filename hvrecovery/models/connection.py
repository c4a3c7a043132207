"""Requests to a UM-Bridge server, which may be busy, slow or gone."""

import json
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, ReadTimeoutError

from ..sampling.interface import FailedSolve
from .simulator.secrets import Secrets

PROMPT = 10.0  # seconds to connect, and for an answer that needs no solve
LONGEST_PAUSE = 30.0  # seconds, unless the server asks for more
BUSY = (429, 503)  # statuses that say nothing about the sample
BAD_GATEWAY = 502


class Busy(HTTPError):
    """The server has turned a request away for as long as it could wait."""


class Connection:
    """Requests about one model. `url` is the server's without its credentials, which are sent.

    A request is sent again if the server was busy, and up to `retries` times if it was cut off. One
    that has run out of time never is, since the server may be at work on it still.
    """

    def __init__(self, url: str, name: str, config: Mapping[str, Any], retries: int) -> None:
        address = urllib3.util.parse_url(url)
        self.url = address._replace(auth=None, query=None, fragment=None).url.rstrip("/")
        self.name = name
        self.config = config
        self._query = f"?{address.query}" if address.query else ""
        user, _, password = map(unquote, (address.auth or "").partition(":"))
        self._headers = {}
        if address.auth:
            credentials = f"{user}:{password}"
            self._headers = urllib3.make_headers(basic_auth=credentials.encode().decode("latin-1"))
        hidden = [password or user, *self._headers.values(), *(address.query or "").split("&")]
        words = [f"{key}={value}" for key, value in config.items()]
        self._secrets = Secrets(dict(zip(hidden, hidden, strict=True)), [url, *words])
        self._retries = retries
        self._pool = urllib3.PoolManager(maxsize=64)

    def request(
        self,
        endpoint: str,
        seconds: float,
        fields: Mapping[str, Any] | None = None,
        cancelled: threading.Event | None = None,
    ) -> Any:
        """The server's answer. Its errors raise `FailedSolve`, and its silence `HTTPError`."""
        cancelled = cancelled or threading.Event()
        deadline = time.monotonic() + max(seconds, 3 * PROMPT)
        is_solve = "input" in (fields or {})
        tries = 0
        while True:
            pause = min(0.5 * 2 ** min(tries, 10), LONGEST_PAUSE)
            tries += 1
            try:
                response = self._send(endpoint, seconds if is_solve else 3 * PROMPT, fields)
            except HTTPError as error:
                if tries > self._retries or isinstance(error, ReadTimeoutError):
                    raise
            else:
                if response.status not in (*BUSY, BAD_GATEWAY):
                    return self._answer(response)
                asked = _pause_asked_for(response)
                is_alive = asked is not None or (is_solve and response.status in BUSY)
                if tries > self._retries and asked is None and not (is_alive and self.is_there()):
                    raise HTTPError(f"status {response.status}")
                pause = pause if asked is None else max(asked, 0.1)
                if time.monotonic() + pause > deadline:
                    raise Busy
            if cancelled.wait(pause):
                raise Busy

    def _send(self, endpoint: str, seconds: float, fields: Mapping[str, Any] | None) -> Any:
        return self._pool.request(
            "GET" if fields is None else "POST",
            f"{self.url}/{endpoint}{self._query}",
            headers=dict(self._headers),
            json=None if fields is None else {"name": self.name, "config": self.config, **fields},
            timeout=urllib3.Timeout(connect=PROMPT, read=seconds),
            retries=False,
            redirect=False,
        )

    def _answer(self, response: Any) -> Any:
        try:
            answer = json.loads(response.data)  # which takes NaN, as some servers write it
        except (ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict) and isinstance(error := answer.get("error"), dict):
            message = self._secrets.hidden_in(str(error.get("message")))
            message = " ".join(message.split())[:300].rstrip(".")
            raise FailedSolve(f"the server answered {str(error.get('type'))[:40]}: {message}")
        if response.status != 200:
            raise FailedSolve(f"the server answered with status {response.status}")
        if not isinstance(answer, dict):
            raise FailedSolve("the server's answer is no JSON object, as happens with a NaN in it")
        return answer

    def is_there(self) -> bool:
        """Whether it answers a question that needs no solve."""
        try:
            self.request("Info", PROMPT)
        except (HTTPError, FailedSolve):
            return False
        return True

    def silence(self, error: HTTPError) -> str:
        """The end of a sentence on a request that got no answer."""
        if isinstance(error, Busy | ReadTimeoutError):
            return "stayed busy" if isinstance(error, Busy) else "did not answer in time"
        cause = self._secrets.hidden_in(str(error.__cause__ or error))
        return f"does not answer ({cause.rpartition(': ')[2][:200]})"

    def close(self) -> None:
        self._pool.clear()


def _pause_asked_for(response: Any) -> float | None:
    with suppress(InvalidHeader):
        return urllib3.Retry().get_retry_after(response)
    return None
