"""Sets up OpenTelemetry's SDK and exporters. `adapters.telemetry` imports this only when they are configured."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from uuid import uuid4

from opentelemetry import metrics, trace
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import MetricReader, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.trace import Event, ReadableSpan, TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExportResult
from opentelemetry.util.types import Attributes

from promptramp import PromptrampError

# A query holds routing keys, and an exception's message may quote whatever it failed on.
_MAY_QUOTE_USERS = ("url.query", "exception.message", "exception.stacktrace")


def resource(service: str) -> Resource:
    """Describes this process. OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES override the defaults."""
    ours = {"service.name": service, "service.version": version("promptramp"), "service.instance.id": str(uuid4())}
    return Resource.create(ours).merge(OTELResourceDetector().detect())


@contextmanager
def tracing(resource: Resource) -> Iterator[None]:
    provider = TracerProvider(resource=resource, shutdown_on_exit=False)
    provider.add_span_processor(BatchSpanProcessor(_RedactingExporter()))
    trace.set_tracer_provider(provider)
    try:
        yield
    finally:
        provider.shutdown()


@contextmanager
def measuring(resource: Resource, exporters: Collection[str]) -> Iterator[None]:
    with ExitStack() as running:
        readers = [running.enter_context(_prometheus())] if "prometheus" in exporters else []
        if "otlp" in exporters:
            readers.append(PeriodicExportingMetricReader(OTLPMetricExporter()))
        provider = MeterProvider(readers, resource, shutdown_on_exit=False)
        running.callback(provider.shutdown)
        metrics.set_meter_provider(provider)
        yield


@contextmanager
def _prometheus() -> Iterator[MetricReader]:
    from opentelemetry.exporter.prometheus import PrometheusMetricReader
    from prometheus_client import start_http_server

    host = os.environ.get("OTEL_EXPORTER_PROMETHEUS_HOST") or "127.0.0.1"
    port = os.environ.get("OTEL_EXPORTER_PROMETHEUS_PORT") or "9464"
    try:
        server, _ = start_http_server(int(port), host)
    except (OSError, OverflowError, ValueError) as error:
        raise PromptrampError(
            f"Cannot serve metrics on {host}, port {port}: {error}. Set OTEL_EXPORTER_PROMETHEUS_PORT to a free port."
        ) from None
    try:
        yield PrometheusMetricReader(scope_info_enabled=False)
    finally:
        server.shutdown()
        server.server_close()


class _RedactingExporter(OTLPSpanExporter):
    """Removes users' text at export, so that spans made by libraries are redacted too."""

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        return super().export([without_users_text(span) for span in spans])


def without_users_text(span: ReadableSpan) -> ReadableSpan:
    return ReadableSpan(
        name=span.name,
        context=span.context,
        parent=span.parent,
        resource=span.resource,
        attributes=_kept(span.attributes),
        events=[Event(event.name, _kept(event.attributes), event.timestamp) for event in span.events],
        links=span.links,
        kind=span.kind,
        status=trace.Status(span.status.status_code),
        start_time=span.start_time,
        end_time=span.end_time,
        instrumentation_scope=span.instrumentation_scope,
    )


def _kept(attributes: Attributes) -> Attributes:
    return {name: value for name, value in (attributes or {}).items() if name not in _MAY_QUOTE_USERS}
