"""Provides traces and metrics. OpenTelemetry's SDK is loaded only if the standard OTEL_* variables ask for it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import structlog
from opentelemetry import metrics, trace

from domain.lifecycle.events import Event
from promptramp import PromptrampError

_KNOWN = {"TRACES": ("otlp",), "METRICS": ("otlp", "prometheus")}

log = structlog.get_logger()
meter = metrics.get_meter("promptramp")
tracer = trace.get_tracer("promptramp")


@contextmanager
def exporting(service: str) -> Iterator[None]:
    """Exports telemetry during the block, and flushes it on exit. Use it once per process."""
    traces, measures = exporters_of("TRACES"), exporters_of("METRICS")
    with ExitStack() as running:
        if traces or measures:
            from adapters import exporters

            resource = exporters.resource(service)
            if traces:
                running.enter_context(exporters.tracing(resource))
            if measures:
                running.enter_context(exporters.measuring(resource, measures))
        yield


def exporters_of(signal: str) -> set[str]:
    """Returns the exporters configured for TRACES or METRICS. Setting an endpoint is enough to select OTLP."""
    if _variable("OTEL_SDK_DISABLED").lower() == "true":
        return set()
    endpoint = _otlp_setting(signal, "ENDPOINT")
    named = _variable(f"OTEL_{signal}_EXPORTER").lower() or ("otlp" if endpoint else "none")
    chosen = {name.strip() for name in named.split(",")} - {"none"}
    if unknown := chosen.difference(_KNOWN[signal]):
        raise PromptrampError(f'OTEL_{signal}_EXPORTER: "{min(unknown)}" is not {", ".join(_KNOWN[signal])} or none.')
    if "otlp" in chosen and _otlp_setting(signal, "PROTOCOL") not in ("", "http/protobuf"):
        raise PromptrampError("OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf. A collector takes it on port 4318.")
    if "otlp" in chosen and endpoint and urlsplit(endpoint).scheme not in ("http", "https"):
        raise PromptrampError("OTEL_EXPORTER_OTLP_ENDPOINT must start with http:// or https://.")
    return chosen


def record_events(prompt: str, events: Sequence[Event], actor: str) -> None:
    """Records appended events in the process's log and on the current span, with ids only and no users' text."""
    for event in events:
        ids = {"prompt": prompt} | {
            name: getattr(event, name) for name in ("release", "experiment", "version") if name in vars(event)
        }
        log.info(event.type, **ids, actor=actor)
        span = trace.get_current_span()
        span.set_attributes({f"promptramp.{name}": value for name, value in ids.items() if value is not None})
        span.add_event(event.type)


def _otlp_setting(signal: str, name: str) -> str:
    return _variable(f"OTEL_EXPORTER_OTLP_{signal}_{name}") or _variable(f"OTEL_EXPORTER_OTLP_{name}")


def _variable(name: str) -> str:
    return os.environ.get(name, "").strip()
