"""Translates failed requests to the service into `ServiceError`, for the SDK and the CLI."""

import json
import re
from typing import TYPE_CHECKING

from promptramp._core.errors import PromptrampError, ServiceError
from promptramp._core.retries import parse_retry_after

if TYPE_CHECKING:
    import httpx2

MAX_RETRY_AFTER = 300
"""In seconds. A proxy that asks for a day's wait must not delay a rollback by a day."""


def check_token(token: str, error_type: type[PromptrampError] = PromptrampError) -> None:
    """Raises `error_type` if the token is empty or has a character other than visible ASCII."""
    if not re.fullmatch(r"[!-~]+", token):
        raise error_type("The token has a character that no token has. Copy it again.")


def response_error(response: "httpx2.Response", address: str, *, proxy_404_is_outage: bool = False) -> ServiceError:
    """Returns the error for an unsuccessful response, with the service's own explanation if the body has one.

    A proxy answers 404 while it has no route to the service. With `proxy_404_is_outage`, that error has no status,
    as if there had been no response.
    """
    status: int | None = response.status_code
    try:
        message = str(json.loads(response.read())["detail"])
    except (ValueError, LookupError, TypeError):
        message = f"{address} answered {status} {response.reason_phrase}."
        if status == 404 and proxy_404_is_outage:
            status = None
    retry_after = parse_retry_after(response.headers.get("retry-after")) or 0
    return ServiceError(message, status, min(retry_after, MAX_RETRY_AFTER))


def malformed_response(address: str) -> ServiceError:
    return ServiceError(f"{address} does not answer as a promptramp service does.")


def is_transient(error: ServiceError) -> bool:
    """Returns whether the error is an outage, after which the same request may succeed, rather than a refusal."""
    return error.status is None or error.status in (408, 429) or not 400 <= error.status < 500
