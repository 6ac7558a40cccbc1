"""One format for our own logs and our libraries'."""

import logging
import sys
import traceback
from typing import Literal

import structlog
from opentelemetry import trace
from structlog.typing import EventDict, ExcInfo, Processor

from adapters.settings import LogSettings

# At lower levels these write a line for each request, with its address or body.
_CHATTY = ("alembic", "anthropic", "httpcore2", "httpx2", "openai", "psycopg", "urllib3", "uvicorn")
# Their messages name code or the system. Another's may quote the data that it failed on.
_PLAIN_SPOKEN = (AttributeError, ImportError, NameError, OSError, TypeError)


def configure(level: str = "info", style: Literal["json", "console"] = "json") -> None:
    """The arguments are the defaults, which the environment overrides."""
    settings = LogSettings.read()
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.ExceptionRenderer(_traceback_without_data),
        _add_trace,
    ]
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, *shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    renderer: Processor = (
        structlog.processors.JSONRenderer()
        if (settings.log_format or style) == "json"
        else structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(), repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
        )
    )
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(renderer, foreign_pre_chain=shared))
    logging.basicConfig(handlers=[handler], level=(settings.log_level or level).upper(), force=True)
    logging.captureWarnings(True)
    for name in _CHATTY:
        logging.getLogger(name).setLevel(logging.WARNING)


def describe(error: BaseException) -> str:
    """The error's kind, with its message if that cannot quote a user or a model."""
    kind = type(error).__name__
    return f"{kind}: {error}" if isinstance(error, _PLAIN_SPOKEN) or is_expected(error) else kind


def is_expected(error: BaseException) -> bool:
    """Temporal's own errors, and those of ours whose class says that their message is `loggable`."""
    return type(error).__module__.startswith("temporalio.") or getattr(error, "loggable", False)


def _traceback_without_data(exc_info: ExcInfo) -> str:
    parts, waiting, seen = list[str](), [exc_info[1]], set[int]()
    while waiting:
        if id(error := waiting.pop()) not in seen:
            seen.add(id(error))
            parts.append("".join([f"{describe(error)}\n", *traceback.format_tb(error.__traceback__)]))
            cause = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
            waiting += error.exceptions if isinstance(error, BaseExceptionGroup) else filter(None, [cause])
    return "caused by ".join(parts)


def _add_trace(_logger: object, _method: str, record: EventDict) -> EventDict:
    if (span := trace.get_current_span().get_span_context()).is_valid:
        record.update(trace_id=trace.format_trace_id(span.trace_id), span_id=trace.format_span_id(span.span_id))
    return record
