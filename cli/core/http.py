"""Sends the CLI's HTTP requests to the service, and retries brief failures."""

import json
import re
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

import httpx2

from cli.core.credentials import Credentials
from cli.core.output import warn
from promptramp import ServiceError
from promptramp._core.capabilities import HEADER, own_header
from promptramp._core.http_errors import check_token, malformed_response, response_error
from promptramp._core.retries import Backoff, Retryable, retry

NOTICE_AFTER_SECONDS = 3
_BACKOFF = Backoff((0.2, 0.8))
_SLOW_BY_NATURE = ("/v1/syncs", "/v1/suites", "/v1/verify", "/v1/rebuild", "/v1/erasures", "/v1/plans")


def segment(name: str) -> str:
    """Escapes a name for use in a path. Dots are escaped too, or `..` would leave the route."""
    return quote(name, safe="", errors="replace").replace(".", "%2E")


class Api:
    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials
        url, token = credentials.url, credentials.token.strip()
        check_token(token, ServiceError)
        try:
            if (scheme := httpx2.URL(url).scheme) not in ("http", "https"):
                raise httpx2.InvalidURL("it must start with http:// or https://")
        except httpx2.InvalidURL as error:
            raise ServiceError(f'"{url}" is not the URL of a service: {error}') from None
        self._http = httpx2.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {token}", "Content-Type": "application/json", HEADER: own_header()},
            timeout=httpx2.Timeout(600, connect=5),
            # Plain HTTP has no certificate to check, and loading the roots takes a fifth of a command's time.
            verify=scheme == "https",
        )

    def get(self, path: str, **query: Any) -> Any:
        return self.request("GET", path, **query)

    def post(self, path: str, body: Any = None) -> Any:
        return self.request("POST", path, body)

    def request(self, method: str, path: str, body: Any = None, /, **query: Any) -> Any:
        """Sends a request and returns the parsed response. Query parameters that are None are omitted."""
        given = {name: _sendable(value) for name, value in query.items() if value is not None}
        response = self._send(method, path, given, None if body is None else json.dumps(body))
        try:
            return response.json()
        except ValueError:
            raise malformed_response(self.credentials.url) from None

    def close(self) -> None:
        self._http.close()

    def _send(self, method: str, path: str, query: dict[str, Any], content: str | None) -> httpx2.Response:
        # Every attempt carries the same idempotency key, so repeating a command is safe.
        headers = {"Idempotency-Key": secrets.token_hex(16)}

        def attempt() -> httpx2.Response:
            try:
                response = self._http.request(method, path, params=query, content=content, headers=headers)
            except httpx2.TimeoutException as error:
                raise self._unreachable(error) from None
            except httpx2.HTTPError as error:
                raise Retryable(self._unreachable(error)) from None
            if response.is_success:
                return response
            failure = self._with_role_advice(response_error(response, self.credentials.url))
            raise Retryable(failure) if response.status_code in (502, 503) else failure

        with self._explaining_a_long_wait(method, path):
            return retry(attempt, _BACKOFF)

    @contextmanager
    def _explaining_a_long_wait(self, method: str, path: str) -> Iterator[None]:
        cause = "This can take a while." if path in _SLOW_BY_NATURE else "It or its database is slow or down."
        effect = "" if method == "GET" else " The command may still take effect, even if you stop waiting."
        notice = f"Waiting for the service at {self.credentials.url}. {cause}{effect}"
        timer = threading.Timer(NOTICE_AFTER_SECONDS, warn, [notice])
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def _unreachable(self, error: httpx2.HTTPError) -> ServiceError:
        advice = " Is `promptramp dev` running?" if self.credentials.dev_role else ""
        return ServiceError(f"Cannot reach {self.credentials.url}: {error}.{advice}")

    def _with_role_advice(self, error: ServiceError) -> ServiceError:
        needed = re.match(r"This needs the (admin|reviewer|author) role", str(error))
        if needed and self.credentials.dev_role:
            return ServiceError(f"{error} Add `--as {needed[1]}`.", error.status)
        return error


def _sendable(value: Any) -> Any:
    """Replaces surrogates, which Python puts in a command-line argument that is not valid text."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
