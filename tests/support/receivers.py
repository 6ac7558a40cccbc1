"""Servers on loopback that keep what they are sent: for webhooks, and for OTLP."""

import json
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest


class Received(NamedTuple):
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """`answer(request)` gives a status, or `(status, headers)`."""

    def __init__(self, tls=None):
        self.answer, self.requests = lambda _: 200, []
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.receiver, self.port = self, self._server.server_port
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def types(self):
        return [request.json["type"] for request in self.requests]


class Collector(Receiver):
    """OTLP over HTTP."""

    def spans(self):
        resources = (r for sent in self._sent("traces", ExportTraceServiceRequest) for r in sent.resource_spans)
        return [span for resource in resources for scope in resource.scope_spans for span in scope.spans]

    def metrics(self):
        """The newest of each, by name."""
        resources = (r for sent in self._sent("metrics", ExportMetricsServiceRequest) for r in sent.resource_metrics)
        return {found.name: found for resource in resources for s in resource.scope_metrics for found in s.metrics}

    def _sent(self, signal, kind):
        return [kind.FromString(request.body) for request in self.requests if request.path == f"/v1/{signal}"]


@contextmanager
def dead_address():
    """`host:port` where nothing answers. The port is held, so it is nobody else's."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def free_port():
    with dead_address() as address:
        return address.rpartition(":")[2]


class _Server(ThreadingHTTPServer):
    def handle_error(self, request, client_address):
        """A sender that hangs up is part of several tests."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Received(self.path, headers, self.rfile.read(int(headers.get("content-length", 0))))
        self.server.receiver.requests.append(request)
        answer = self.server.receiver.answer(request)
        status, extra = (answer, {}) if isinstance(answer, int) else answer
        self.send_response(status)
        for name, value in {"Content-Length": "0", **extra}.items():
            self.send_header(name, value)
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass
