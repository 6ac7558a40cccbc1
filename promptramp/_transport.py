"""The service, over HTTP. Whatever goes wrong is a `ServiceError`."""

import json
import socket
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from typing import Any

import httpx2

from promptramp._core.errors import PromptrampError, ServiceError
from promptramp._core.http_errors import check_token, malformed_response, response_error
from promptramp._core.retries import Backoff


class Unreachable(ServiceError):
    """No connection could be made."""


def backoff_up_to(longest: float) -> Backoff:
    return Backoff.doubling(0.2, longest, jitter=0.75)


class Service:
    def __init__(self, url: str, token: str, timeout: float) -> None:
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
        """Covers the token too, since two tokens may be allowed different prompts."""

    def start(self) -> None:
        self._http = httpx2.Client(base_url=self._url, headers={"Authorization": f"Bearer {self._token}"})
        self._sockets: set[socket.socket] = set()
        self.hung_up = False

    def get(self, path: str, patience: int = 1, **query: Any) -> Any:
        """It waits for an answer for `patience` times the timeout."""
        limits = httpx2.Timeout(self._timeout, read=self._timeout * patience)
        return self._request("GET", path, params=query, timeout=limits)

    def post(self, path: str, body: bytes, timeout: float) -> Any:
        limits = httpx2.Timeout(timeout, connect=min(timeout, self._timeout))
        return self._request("POST", path, content=body, headers={"Content-Type": "application/json"}, timeout=limits)

    def listen(self, path: str, silence: float, **query: Any) -> Generator[Any, None, None]:
        """Each event's data, until the stream ends, or says nothing for `silence` seconds."""
        limits, watch = httpx2.Timeout(self._timeout, read=silence), {"trace": self._note_socket}
        with (
            self._translating(),
            self._http.sse(path, params=query, timeout=limits, extensions=watch, max_event_size=None) as events,
        ):
            self._check(events.response)
            for event in events:
                yield json.loads(event.data)

    def hang_up(self) -> None:
        """Wakes every thread that waits for an answer, which closing a socket would not."""
        self.hung_up = True
        for connection in list(self._sockets):
            with suppress(OSError):
                # Below TLS, whose state belongs to the thread that is reading.
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def close(self) -> None:
        self._http.close()

    def _request(self, method: str, path: str, **options: Any) -> Any:
        with self._translating():
            response = self._http.request(method, path, extensions={"trace": self._note_socket}, **options)
            self._check(response)
            return response.json()

    def _note_socket(self, step: str, details: dict[str, Any]) -> None:
        if step.endswith((".connect_tcp.complete", ".start_tls.complete")):
            self._sockets.difference_update([old for old in list(self._sockets) if old.fileno() < 0])
            self._sockets.add(details["return_value"].get_extra_info("socket"))
            if self.hung_up:
                self.hang_up()

    @contextmanager
    def _translating(self) -> Iterator[None]:
        if self.hung_up:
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
