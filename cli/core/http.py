"""The service, over HTTP."""

import json
import re
import secrets
import time
from typing import Any
from urllib.parse import quote

import httpx2

from cli.core.credentials import Credentials
from promptramp import ServiceError

_RETRY_AFTER = (0.2, 0.8)
"""Seconds. A command carries an idempotency key, so sending it again is safe."""


def segment(name: str) -> str:
    """A name as part of a path. Dots are escaped too, or `..` would climb out of the route."""
    return quote(name, safe="", errors="replace").replace(".", "%2E")


class Api:
    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials
        url, token = credentials.url, credentials.token.strip()
        if not re.fullmatch(r"[!-~]+", token):
            raise ServiceError("The token has a character that no token has. Copy it again.")
        try:
            if (scheme := httpx2.URL(url).scheme) not in ("http", "https"):
                raise httpx2.InvalidURL("it must start with http:// or https://")
        except httpx2.InvalidURL as error:
            raise ServiceError(f'"{url}" is not the URL of a service: {error}') from None
        self._http = httpx2.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {token}", "Content-Type": "application/json"},
            timeout=httpx2.Timeout(600, connect=5),
            # Plain HTTP has no certificate to check, and loading the roots takes a fifth of a command's time.
            verify=scheme == "https",
        )

    def get(self, path: str, **query: Any) -> Any:
        return self.request("GET", path, **query)

    def post(self, path: str, body: Any = None) -> Any:
        return self.request("POST", path, body)

    def request(self, method: str, path: str, body: Any = None, /, **query: Any) -> Any:
        """Parameters that are None are left out."""
        given = {name: _sendable(value) for name, value in query.items() if value is not None}
        response = self._send(method, path, given, None if body is None else json.dumps(body))
        if not response.is_success:
            raise ServiceError(self._explain(response), response.status_code)
        try:
            return response.json()
        except ValueError:
            raise ServiceError(f"{self.credentials.url} does not answer as a promptramp service does.") from None

    def close(self) -> None:
        self._http.close()

    def _send(self, method: str, path: str, query: dict[str, Any], content: str | None) -> httpx2.Response:
        headers = {"Idempotency-Key": secrets.token_hex(16)}
        for wait in (*_RETRY_AFTER, None):
            try:
                response = self._http.request(method, path, params=query, content=content, headers=headers)
                if response.status_code not in (502, 503) or wait is None:
                    break
            except httpx2.HTTPError as error:
                if wait is None or isinstance(error, httpx2.TimeoutException):
                    advice = " Is `promptramp dev` running?" if self.credentials.dev_role else ""
                    raise ServiceError(f"Cannot reach {self.credentials.url}: {error}.{advice}") from None
            time.sleep(wait)
        return response

    def _explain(self, response: httpx2.Response) -> str:
        try:
            detail = str(response.json()["detail"])
        except (ValueError, LookupError, TypeError):
            return f"{self.credentials.url} answered {response.status_code} {response.reason_phrase}."
        needed = re.match(r"This needs the (admin|reviewer|author) role", detail)
        return detail + (f" Add `--as {needed[1]}`." if needed and self.credentials.dev_role else "")


def _sendable(value: Any) -> Any:
    """An argument that is not valid text reaches Python with surrogates in it."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
