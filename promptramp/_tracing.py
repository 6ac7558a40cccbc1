"""Creates a span for each call if the app uses OpenTelemetry. Otherwise it imports nothing."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_ATTRIBUTES = {
    "prompt": "gen_ai.prompt.name",
    "version": "gen_ai.prompt.version",
    "conversation": "gen_ai.conversation.id",
    "id": "promptramp.call.id",
    "reason": "promptramp.reason",
    "release": "promptramp.release",
}


def span_for(call: Mapping[str, Any]) -> AbstractContextManager[None] | None:
    trace = sys.modules.get("opentelemetry.trace")
    # Another thread may be half-way through importing it.
    return None if trace is None or not hasattr(trace, "use_span") else _span(trace, call)


@contextmanager
def _span(trace: Any, call: Mapping[str, Any]) -> Iterator[None]:
    """Makes the call's span current, so that the span of an instrumented provider SDK nests inside it."""
    attributes = {name: call[field] for field, name in _ATTRIBUTES.items() if call.get(field) is not None}
    started = trace.get_tracer("promptramp").start_span(f"prompt {call['prompt']}", attributes=attributes)
    # An exception's message may quote a user, so only its class is kept.
    with trace.use_span(started, end_on_exit=True, record_exception=False, set_status_on_exception=False):
        yield
        if call.get("error"):
            started.set_attribute("error.type", call["error"])
            started.set_status(trace.StatusCode.ERROR)
