"""Sends the SDK's HTTP requests to the service, and turns every failure into a `ServiceError`."""

import json
import socket
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from typing import Any

import httpx2

from promptramp._core.capabilities import HEADER, OutputStance, own_header
from promptramp._core.errors import PromptrampError, ServiceError
from promptramp._core.http_errors import check_token, malformed_response, response_error
from promptramp._core.retries import Backoff


class Unreachable(ServiceError):
    """No connection could be made."""


def backoff_up_to(longest: float) -> Backoff:
    return Backoff.doubling(0.2, longest, jitter=0.75)


class Service:
    def __init__(self, url: str, token: str, timeout: float, outputs: OutputStance = "unstated") -> None:
        self._outputs = outputs
        url, token = url.strip().rstrip("/"), token.strip()
        check_token(token)
        try:
            self._url = httpx2.URL(url)
            if self._url.scheme not in ("http", "https") or not self._url.host:
                raise httpx2.InvalidURL("it must start with http:// or https://, and name a host")
        except httpx2.InvalidURL as error:
            raise PromptrampError(f"The service's URL is not valid: {error}.") from None
        self._token, self._timeout = token, timeout
        self.address = str(self._url.copy_with(userinfo=b""))
        self.identity = sha256(f"{url}\n{token}".encode(errors="replace")).hexdigest()[:32]
        """Names the cache folder. It includes the token, since two tokens may have access to different prompts."""

    def start(self) -> None:
        headers = {"Authorization": f"Bearer {self._token}", HEADER: own_header(self._outputs)}
        self._http = httpx2.Client(base_url=self._url, headers=headers)
        self._sockets: set[socket.socket] = set()
        self.is_disconnected = False

    def get(self, path: str, timeout_factor: int = 1, **query: Any) -> Any:
        """Returns the parsed response, waiting for it up to `timeout_factor` times the timeout."""
        limits = httpx2.Timeout(self._timeout, read=self._timeout * timeout_factor)
        return self._request("GET", path, params=query, timeout=limits)

    def post(self, path: str, body: bytes, timeout: float) -> Any:
        limits = httpx2.Timeout(timeout, connect=min(timeout, self._timeout))
        return self._request("POST", path, content=body, headers={"Content-Type": "application/json"}, timeout=limits)

    def listen(self, path: str, silence: float, **query: Any) -> Generator[Any, None, None]:
        """Yields each server-sent event's data, until the stream ends or is silent for `silence` seconds."""
        limits, watch = httpx2.Timeout(self._timeout, read=silence), {"trace": self._track_socket}
        with (
            self._translating_errors(),
            self._http.sse(path, params=query, timeout=limits, extensions=watch, max_event_size=None) as events,
        ):
            self._check(events.response)
            for event in events:
                yield json.loads(event.data)

    def disconnect(self) -> None:
        """Shuts down every socket. Unlike closing a socket, this wakes the threads that are reading from it."""
        self.is_disconnected = True
        for connection in list(self._sockets):
            with suppress(OSError):
                # Bypasses the TLS layer, whose state belongs to the thread that is reading.
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def close(self) -> None:
        self._http.close()

    def _request(self, method: str, path: str, **options: Any) -> Any:
        with self._translating_errors():
            response = self._http.request(method, path, extensions={"trace": self._track_socket}, **options)
            self._check(response)
            return response.json()

    def _track_socket(self, step: str, details: dict[str, Any]) -> None:
        if step.endswith((".connect_tcp.complete", ".start_tls.complete")):
            self._sockets.difference_update([old for old in list(self._sockets) if old.fileno() < 0])
            self._sockets.add(details["return_value"].get_extra_info("socket"))
            if self.is_disconnected:
                self.disconnect()

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        if self.is_disconnected:
            raise ServiceError("The client is closed.")
        try:
            yield
        except (httpx2.ConnectError, httpx2.ConnectTimeout) as error:
            raise Unreachable(f"Cannot reach {self.address}: {error}.") from None
        except (httpx2.HTTPError, httpx2.InvalidURL, OSError, RuntimeError) as error:
            raise ServiceError(f"No answer from {self.address}: {str(error).rstrip('.')}.") from None
        except ValueError:
            raise malformed_response(self.address) from None

    def _check(self, response: httpx2.Response) -> None:
        if not response.is_success:
            raise response_error(response, self.address, proxy_404_is_outage=True)
