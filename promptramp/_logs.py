"""Writes the SDK's log lines to the standard `promptramp` logger, which the app configures."""

import logging
from functools import cache
from typing import Any

from promptramp._core.late_imports import late_import

_logger = logging.getLogger("promptramp")


def warn(event: str, **fields: object) -> None:
    if _logger.isEnabledFor(logging.WARNING):
        _structured().warning(event, **fields)


def inform(event: str, **fields: object) -> None:
    if _logger.isEnabledFor(logging.INFO):
        _structured().info(event, **fields)


@cache
def _structured() -> Any:
    """Creates the logger on first use, since structlog is slow to import and a healthy client logs nothing."""
    structlog = late_import("structlog")
    line = structlog.processors.KeyValueRenderer(key_order=["event"])
    return structlog.wrap_logger(_logger, [line], structlog.stdlib.BoundLogger, dict)
