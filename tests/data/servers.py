"""A file server on loopback, which can break connections and ignore ranges."""

import io
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, asked = self.server, self.headers["Range"]
        server.requests.append((self.path, asked))
        if self.path not in server.files:
            return self.send_error(404)
        whole = server.files[self.path]
        whole = whole.encode() if isinstance(whole, str) else whole
        start = int(asked[6:-1]) + server.shift if asked and server.ranges else 0
        if not (body := whole[start:]):
            return self.send_error(416)
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(whole) - 1}/{len(whole)}")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body if self.path.endswith(".asf") else body[: server.most])

    def log_message(self, *_):
        pass


@contextmanager
def serving(files):
    """``most`` cuts each answer after so many bytes, and ``shift`` makes a range start in the wrong place."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.ranges, server.most, server.shift = files, [], True, None, 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()
