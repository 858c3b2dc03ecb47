"""A webhook's receiver on loopback."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


@contextmanager
def receiving():
    """A real HTTP server that answers with its ``statuses`` in turn, and then with its ``status``.

    It sends its ``retry_after`` if it has one, and keeps the headers and the body of its ``posts``, the ``times`` at
    which they came, and the changes that it has ``taken``.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["content-length"])))
            status = server.statuses.pop(0) if server.statuses else server.status
            server.times.append(time.monotonic())
            server.posts.append((self.headers, body))
            server.taken += body["changes"] * (status < 300)
            self.send_response_only(status)
            self.send_header("location", "/elsewhere")
            if server.retry_after:
                self.send_header("retry-after", server.retry_after)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.times, server.taken = [], [], []
        server.statuses, server.status, server.retry_after = [], 204, None
        server.url = f"http://127.0.0.1:{server.server_port}/secret"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()
