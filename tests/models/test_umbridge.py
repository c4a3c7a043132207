"""Our client against the `umbridge` package's server, and its client against ours, on loopback."""

import base64
import json
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import umbridge
import urllib3

import hvrecovery as hv
from support import environment

INPUTS = {"a": hv.Normal(1, 0.3), "c": 2, "b": hv.Uniform(0, 1)}
THEIR_SERVER = """
import socket, time, umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [2, 1]
    def get_output_sizes(self, config): return [1, 3]
    def supports_evaluate(self): return True
    def supports_gradient(self): return self.name == "adjoint"
    def supports_apply_jacobian(self): return self.name == "forward"

    def __call__(self, vectors, config):
        (a, c), (b,) = vectors
        if b > config.get("raises", 1): raise ValueError
        if b > config.get("nan", 1): a = float("nan")
        if b > config.get("hangs", 1): time.sleep(3)
        return [[c * a * b], [a, b**3, c]]

    def jacobian(self, out, wrt, vectors):
        import numpy
        (a, c), (b,) = vectors
        whole = [[[c * b, a * b, c * a]], [[1, 0, 0], [0, 0, 3 * b * b], [0, 1, 0]]][out]
        return numpy.array(whole, float)[:, [slice(2), slice(2, 3)][wrt]]

    def gradient(self, out, wrt, vectors, sens, config):
        return (sens @ self.jacobian(out, wrt, vectors)).tolist()

    def apply_jacobian(self, out, wrt, vectors, vec, config):
        return (self.jacobian(out, wrt, vectors) @ vec).tolist()

listener = socket.create_server(("127.0.0.1", 0))
print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
run = web.run_app
web.run_app = lambda app, **_: run(app, sock=listener, print=None)
umbridge.serve_models([Model("forward"), Model("adjoint")], max_workers=4)
"""


@contextmanager
def serving(*arguments):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, *arguments], env=environment(), **options) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
        finally:
            server.kill()


@pytest.fixture(scope="module")
def theirs():
    with serving("-c", THEIR_SERVER) as url:
        yield url


@pytest.mark.parametrize("name", ["forward", "adjoint"])
def test_a_servers_model_with_its_derivatives(theirs, tmp_path, name):
    model = hv.UMBridge(theirs, INPUTS, {"field": 1, "p": 0}, name=name)
    for _ in range(2):
        s = hv.recover(model, samples=10, derivatives=True, jobs=3, store=tmp_path)
        assert np.allclose(s.mean(), [1, 1 / 4, 2])
        assert np.allclose(s["p"].gradient([2.0, 0.5]), [1, 4])
    with pytest.raises(hv.InputError, match="config has changed"):
        hv.recover(
            hv.UMBridge(theirs, INPUTS, {"p": 0}, name=name, config={"n": 1}), store=tmp_path
        )


@pytest.mark.parametrize(
    ("fault", "cause"), [("raises", "status 500"), ("nan", "NaN"), ("hangs", "within 1 s")]
)
def test_an_evaluation_that_fails_is_a_failed_sample(theirs, fault, cause):
    model = hv.UMBridge(theirs, INPUTS, config={fault: 0.9}, timeout=1, retries=0)
    with pytest.warns(hv.AccuracyWarning, match=cause):
        found = hv.monte_carlo(model, samples=20, jobs=4)
    assert all(failure["point"][1] > 0.9 for failure in found.info["failures"])


def test_a_wrong_server_is_refused(theirs):
    with pytest.raises(hv.InputError, match="no model 'other'; it has forward"):
        hv.recover(hv.UMBridge(theirs, INPUTS, name="other"))
    with pytest.raises(hv.InputError, match="takes 3 numbers, and there are 1"):
        hv.recover(hv.UMBridge(theirs, [hv.Uniform(0, 1)]))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(hv.InputError, match="does not answer"):
            hv.recover(
                hv.UMBridge(f"http://127.0.0.1:{closed.getsockname()[1]}", INPUTS, retries=1)
            )


@pytest.mark.slow
def test_a_busy_server_is_asked_again_and_a_lost_one_condemns_no_sample(tmp_path):
    state = {"evaluated": 0, "until": 6, "asked": 0}
    about = {"protocolVersion": 1.0, "models": ["forward"], "support": {"Evaluate": True}}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(
                self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}"
            )
            state["asked"] += 1
            is_busy = state["asked"] % 3 == 0 or state["evaluated"] >= state["until"]
            state["evaluated"] += "input" in request and not is_busy
            self.send_response(503 if is_busy else 200)
            self.end_headers()
            sizes = {"inputSizes": [1], "outputSizes": [1], "output": request.get("input")}
            self.wfile.write(json.dumps(about | sizes).encode())

        do_GET = do_POST

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        model = hv.UMBridge(f"http://127.0.0.1:{server.server_port}", [hv.Uniform(0, 1)], retries=1)
        with pytest.raises(hv.SolveError, match="Once it is back"):
            hv.recover(model, samples=12, store=tmp_path)
        state["until"] = 100
        s = hv.recover(model, samples=12, store=tmp_path)
        server.shutdown()
    assert (s.info["samples_reused"], s.info["samples_failed"], state["evaluated"]) == (6, 0, 13)


@contextmanager
def mock(answer):
    """A server of one number. `answer(handler, y)` gives its status, headers and output."""
    about = {"protocolVersion": 1.0, "models": ["forward"], "support": {"Evaluate": True}}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(
                self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}"
            )
            ((y,),) = request.get("input", [[None]])
            status, headers, output = (200, {}, 0) if y is None else answer(self, y)
            body = about | {"inputSizes": [1], "outputSizes": [1], "output": [[output]]}
            if isinstance(output, str):
                body = {"error": {"type": "Denied", "message": output}}
            if status:  # or else the client has left
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

        do_GET = do_POST

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(("status", "headers"), [(503, {"Retry-After": "0"}), (429, {})])
def test_a_busy_server_is_waited_for(status, headers):
    asked = []

    def answer(_, y):
        asked.append(y)
        return (status, headers, 0) if 3 <= len(asked) < (9 if headers else 5) else (200, {}, y)

    with mock(answer) as host:
        s = hv.recover(hv.UMBridge(f"http://{host}", [hv.Uniform(0, 1)], retries=0), samples=10)
    assert (s.mean(), s.info["samples_failed"]) == (pytest.approx(0.5), 0)


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
def test_a_slow_solve_is_sent_once_and_a_marker_is_no_value():
    asked = []

    def answer(_, y):
        asked.append(y)
        time.sleep(1.5 * (y > 0.94))
        return 200 * (y <= 0.94), {}, -7 if y < 0.1 else y

    outputs = {"u": {"vector": 0, "missing": -7}}
    with mock(answer) as host:
        model = hv.UMBridge(f"http://{host}", [hv.Uniform(0, 1)], outputs, timeout=1)
        s = hv.recover(model, samples=30, jobs=3)
    assert len(asked) == 30
    assert s.info["samples_failed"] == sum(not 0.1 <= y <= 0.94 for y in asked)
    assert s.mean() == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
def test_credentials_are_sent_and_never_written_and_a_changed_model_shows(tmp_path):
    gain, seen = [1], set()

    def answer(handler, y):
        seen.add((handler.headers["Authorization"], handler.path))
        return 200, {}, "me:EXAMPLE@WORD and CONFIGWORD will not do" if y < 0.1 else gain[0] * y

    with mock(answer) as host:
        url = f"http://me:EXAMPLE%40WORD@{host}/?token=QUERYWORD"
        model = hv.UMBridge(url, [hv.Uniform(0, 1)], config={"api_key": "CONFIGWORD"})
        s = hv.recover(model, samples=20, store=tmp_path / "store")
        gain[0] = 10
        with pytest.raises(hv.InputError, match="was run again"):
            hv.recover(model, samples=20, store=tmp_path / "store")
    basic = base64.b64encode(b"me:EXAMPLE@WORD").decode()
    assert seen == {(f"Basic {basic}", "/Evaluate?token=QUERYWORD")}
    assert s.info["samples_failed"]
    s.report(tmp_path / "page.html")
    s.save(tmp_path / "s.h5")
    with pytest.raises(hv.InputError, match="does not answer") as gone:
        hv.recover(hv.UMBridge(url, [hv.Uniform(0, 1)], retries=0))
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    for secret in (b"EXAMPLE", b"CONFIGWORD", b"QUERYWORD"):
        assert not any(secret in each for each in (str(gone.value).encode(), *written))


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    def solve(y):
        return {"p": y["a"] * y["b"], "field": np.array([[y["a"], y["b"] ** 2], [1, 0]])}

    path = tmp_path_factory.mktemp("served") / "surrogate.h5"
    hv.recover(hv.Model(solve, INPUTS), samples=20).save(path)
    with serving("-m", "hvrecovery", "serve", str(path), "--port", "0") as url:
        time.sleep(0.1)
        yield url


def test_their_client_gets_values_and_gradients(ours):
    model = umbridge.HTTPModel(ours, "forward")
    assert (model.get_input_sizes(), model.get_output_sizes()) == ([2], [1, 4])
    assert np.allclose(np.concatenate(model([[2.0, 0.5]])), [1, 2, 0.25, 1, 0])
    assert np.allclose(model.gradient(1, 0, [[2.0, 0.5]], [1, 3, 0, 0]), [1, 3])
    assert np.allclose(model.apply_jacobian(0, 0, [[2.0, 0.5]], [1, 1]), [2.5])
    s = hv.recover(hv.UMBridge(ours, [INPUTS["a"], INPUTS["b"]]), samples=20, jobs=2)
    assert np.isclose(s["u0"].mean(), 0.5)


GOOD = {"name": "forward", "input": [[1, 0.5]], "inWrt": 0, "outWrt": 0, "sens": [1]}


@pytest.mark.parametrize(
    ("endpoint", "body", "status", "kind"),
    [
        ("Evaluate", "{", 400, "InvalidInput"),
        ("Evaluate", "[" * 10**5, 400, "InvalidInput"),
        ("Evaluate", " " * 2**21, 413, "InvalidInput"),
        ("Evaluate", {"name": "other"}, 400, "ModelNotFound"),
        ("Evaluate", {"input": [[1]]}, 400, "InvalidInput"),
        ("Evaluate", {"input": [[1, "0.5"]]}, 400, "InvalidInput"),
        ("Evaluate", {"input": [[10**400, 0.5]]}, 400, "InvalidInput"),
        ("Evaluate", {"input": [[float("nan"), 0.5]]}, 400, "InvalidInput"),
        ("Evaluate", {"input": [[1, 7]]}, 400, "InvalidInput"),
        ("Gradient", {"outWrt": -1}, 400, "InvalidInput"),
        ("Gradient", {"sens": [1, 2]}, 400, "InvalidInput"),
        ("ApplyHessian", {}, 400, "UnsupportedFeature"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_requests_get_the_protocols_errors(ours, endpoint, body, status, kind):
    text = body if isinstance(body, str) else json.dumps(GOOD | body)
    response = urllib3.request("POST", f"{ours}/{endpoint}", body=text, timeout=20)
    assert (response.status, response.json()["error"]["type"]) == (status, kind)
