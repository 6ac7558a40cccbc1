"""One format for our own logs and our libraries'."""

import logging
import sys
from typing import Literal

import structlog
from structlog.typing import Processor

from adapters.settings import LogSettings

# At lower levels these write a line for each request, with its address or body.
_CHATTY = ("alembic", "anthropic", "httpcore2", "httpx2", "openai", "uvicorn")


def configure(level: str = "info", style: Literal["json", "console"] = "json") -> None:
    """The arguments are the defaults, which the environment overrides."""
    settings = LogSettings.read()
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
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
    for name in _CHATTY:
        logging.getLogger(name).setLevel(logging.WARNING)
