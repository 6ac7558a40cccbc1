"""The HTTP server that the tests' stand-in servers build on."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Received(NamedTuple):
    path: str
    headers: dict
    """By their names in lower case."""
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class LoopbackServer:
    """On a free port, with a thread for each connection. A subclass's `respond` gives a status, headers and a body."""

    def __init__(self, tls=None, keep_alive=False):
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.respond, self._server.keep_alive = self.respond, keep_alive
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def respond(self, request):
        raise NotImplementedError

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        """A client that hangs up is part of several tests."""


class _Handler(BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    @property
    def protocol_version(self):
        return "HTTP/1.1" if self.server.keep_alive else "HTTP/1.0"

    def do_POST(self):
        sent = {name.lower(): value for name, value in self.headers.items()}
        request = Received(self.path, sent, self.rfile.read(int(sent.get("content-length", 0))))
        status, headers, body = self.server.respond(request)
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def log_message(self, *_):
        pass
