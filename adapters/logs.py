"""Configures one log format for the service and its libraries, and keeps users' data out of logged errors."""

import logging
import sys
import traceback
from typing import Literal

import structlog
from opentelemetry import trace
from structlog.typing import EventDict, ExcInfo, Processor

from adapters.settings import LogSettings

# At lower levels these write a line for each request, with its address or body.
_VERBOSE_LOGGERS = ("alembic", "anthropic", "httpcore2", "httpx2", "openai", "psycopg", "urllib3", "uvicorn")
# These errors' messages name only code or the system. Other errors may quote the data that they failed on.
_SAFE_TO_LOG = (AttributeError, ImportError, NameError, OSError, TypeError)


def configure(level: str = "info", style: Literal["json", "console"] = "json") -> None:
    """Sets up logging. The arguments are defaults, which the environment overrides."""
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
    for name in _VERBOSE_LOGGERS:
        logging.getLogger(name).setLevel(logging.WARNING)


def describe(error: BaseException) -> str:
    """Returns the error's type, with its message if the message cannot quote a user or a model."""
    kind = type(error).__name__
    return f"{kind}: {error}" if isinstance(error, _SAFE_TO_LOG) or is_expected(error) else kind


def is_expected(error: BaseException) -> bool:
    """Returns whether the error comes from Temporal, or its class marks its message as `loggable`."""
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
