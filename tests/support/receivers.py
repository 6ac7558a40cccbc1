"""Servers on loopback that keep what they are sent: for webhooks, and for OTLP."""

import socket
from contextlib import contextmanager

from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from tests.support.loopback import LoopbackServer


class Receiver(LoopbackServer):
    """`answer(request)` gives a status, or `(status, headers)`."""

    def __init__(self, tls=None):
        self.answer, self.requests = lambda _: 200, []
        super().__init__(tls)

    def respond(self, request):
        self.requests.append(request)
        answer = self.answer(request)
        return (answer, {}, b"") if isinstance(answer, int) else (*answer, b"")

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
