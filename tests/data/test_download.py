"""Against a server on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.formats.text_writers import amc_text, asf_text
from zoo.data.sources.acclaim import Cmu
from zoo.errors import UserError

FILES = {"/01/01.asf": asf_text(), "/01/01_01.amc": amc_text(9), "/01/01_02.amc": amc_text(9, seed=1)}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, asked = self.server, self.headers["Range"]
        server.requests.append((self.path, asked))
        if self.path not in server.files:
            return self.send_error(404)
        start = int(asked[6:-1]) if asked and server.ranges else 0
        body = server.files[self.path].encode()[start:]
        if not body:
            return self.send_error(416)
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: server.most] if self.path.endswith(".amc") else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("zoo.data.sources.acclaim.BENCHMARK_TAKES", ["01_01", "01_02"])
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.ranges, server.most = dict(FILES), [], True, None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def fetched(root):
    return {f"/01/{path.name}": path.read_text() for path in root.glob("01/0*")}


def test_only_when_asked_and_only_once(server, tmp_path):
    with pytest.raises(UserError, match=r"data\.download=true"):
        Cmu(tmp_path / "cmu", url=server.url).takes()
    assert not server.requests
    for _ in range(2):
        assert len(Cmu(tmp_path / "cmu", True, server.url).takes()) == 2
    assert fetched(tmp_path / "cmu") == FILES and len(server.requests) == 3


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_connection_is_resumed(server, tmp_path, ranges):
    server.most, server.ranges = 500, ranges
    with pytest.raises(UserError, match=r"closed early.*again"):
        Cmu(tmp_path, True, server.url).takes()
    assert list(fetched(tmp_path)) == ["/01/01.asf"]
    server.most, server.requests = None, []
    Cmu(tmp_path, True, server.url).takes()
    assert server.requests[0] == ("/01/01_01.amc", f"bytes={1500 if ranges else 500}-")
    assert fetched(tmp_path) == FILES


def test_a_stale_part_is_fetched_anew(server, tmp_path):
    (tmp_path / "01").mkdir()
    (tmp_path / "01/.01.asf.partial").write_text("x" * 10**5)
    (tmp_path / "01/.01_01.amc.partial").write_text("x" * 1000)
    Cmu(tmp_path, True, server.url).takes()
    assert fetched(tmp_path) == FILES


@pytest.mark.parametrize(
    ("page", "message"), [("<html>Please log in</html>", "not usable"), (None, "answered 404")]
)
def test_what_does_not_parse_is_not_kept(server, tmp_path, page, message):
    del server.files["/01/01_02.amc"]
    server.files |= {"/01/01_02.amc": page} if page else {}
    with pytest.raises(UserError, match=message):
        Cmu(tmp_path, True, server.url).takes()
    assert sorted(fetched(tmp_path)) == ["/01/01.asf", "/01/01_01.amc"]
