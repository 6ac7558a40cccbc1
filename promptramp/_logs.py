"""The SDK's log lines go to the standard `promptramp` logger, and the app decides what becomes of them."""

import logging
from functools import cache
from typing import Any

from promptramp._core.late_imports import late_import

_logger = logging.getLogger("promptramp")


def warn(event: str, **facts: object) -> None:
    if _logger.isEnabledFor(logging.WARNING):
        _structured().warning(event, **facts)


def inform(event: str, **facts: object) -> None:
    if _logger.isEnabledFor(logging.INFO):
        _structured().info(event, **facts)


@cache
def _structured() -> Any:
    """structlog is slow to import, and a healthy client has nothing to say."""
    structlog = late_import("structlog")
    line = structlog.processors.KeyValueRenderer(key_order=["event"])
    return structlog.wrap_logger(_logger, [line], structlog.stdlib.BoundLogger, dict)
