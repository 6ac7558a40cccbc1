"""Sends one signed request to a webhook's receiver."""

import asyncio
import socket
import ssl
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from ipaddress import ip_address
from typing import Annotated

import httpx2
from pydantic import BeforeValidator, IPvAnyNetwork
from pydantic_settings import NoDecode
from standardwebhooks import Webhook

from adapters.settings import FromEnvironment
from domain.common.errors import Invalid
from domain.webhooks.allowed_addresses import Address, Network, is_allowed
from domain.webhooks.notices import DeliveryAttempt
from promptramp._core.retries import parse_retry_after

TIMEOUT_SECONDS = 10
"""Limits the whole attempt, so that a receiver cannot extend it by answering slowly."""
_CONNECT_SECONDS = 4

# A separate pool, so that a name server that hangs cannot use up the threads that activities need.
_resolvers = ThreadPoolExecutor(64, "webhook-dns")


def _split(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


class WebhookSettings(FromEnvironment):
    webhook_networks: Annotated[tuple[IPvAnyNetwork, ...], NoDecode, BeforeValidator(_split)] = ()
    """The private networks that webhooks may be sent to."""


def check_url(text: str, networks: Sequence[Network]) -> str:
    """Validates and normalises a URL. Resolves no host name: DNS can change, so each attempt checks the addresses."""
    try:
        url = httpx2.URL(text.strip())
        usable = url.scheme in ("http", "https") and url.host and "%" not in url.host and 0 < (url.port or 1) < 2**16
    except (httpx2.InvalidURL, ValueError):
        usable = False
    if not usable:
        raise Invalid("A webhook's URL must be https://HOST/PATH or http://HOST/PATH.")
    if url.userinfo:
        raise Invalid("A webhook's URL cannot hold a user or a password. Have the receiver check the signature.")
    check_addresses(_literal_addresses(url.host), networks)
    return str(url)


def check_addresses(addresses: Sequence[Address], networks: Sequence[Network]) -> None:
    for address in addresses:
        if not is_allowed(address, networks):
            raise Invalid(
                f"{address} is not a public address. To allow it, add it or its network to "
                "PROMPTRAMP_WEBHOOK_NETWORKS where the service runs."
            )


def origin_of(url: str) -> str:
    """Returns the scheme and host, which are safe to show. Anyone who knows a Slack URL's path can post to it."""
    parsed = httpx2.URL(url)
    return f"{parsed.scheme}://{parsed.netloc.decode()}"


async def send(url: str, secret: str, message: str, body: str, networks: Sequence[Network]) -> DeliveryAttempt:
    """Sends the request and returns the attempt, even if it failed. Errors omit the URL's path and the response."""
    at, began = datetime.now(UTC), time.monotonic()
    headers = {
        "content-type": "application/json",
        "user-agent": "promptramp",
        "webhook-id": message,
        "webhook-timestamp": str(int(at.timestamp())),
        "webhook-signature": Webhook(secret).sign(message, at, body),
    }
    status, error, retry_after = None, None, 0
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            response = await _post(httpx2.URL(url), headers, body.encode(), networks)
        status, error = response.status_code, "Redirects are not followed." if response.is_redirect else None
        retry_after = int(parse_retry_after(response.headers.get("retry-after"), integer_only=True) or 0)
    except (httpx2.HTTPError, OSError, ValueError) as failure:
        error = _explain(failure)
    duration = round(1000 * (time.monotonic() - began))
    return DeliveryAttempt(at=at, status=status, error=error, duration_ms=duration, retry_after=retry_after)


async def _post(url: httpx2.URL, headers: dict[str, str], body: bytes, networks: Sequence[Network]) -> httpx2.Response:
    """Posts to an address that was checked, so that DNS cannot change between the check and the connection."""
    host, loop = url.raw_host.decode(), asyncio.get_running_loop()
    addresses = await loop.run_in_executor(_resolvers, resolve, host)
    check_addresses(addresses, networks)
    extensions = {"sni_hostname": host, "timeout": {"connect": _CONNECT_SECONDS}}

    async def post_to(address: Address) -> httpx2.Response:
        request = httpx2.Request(
            "POST",
            url.copy_with(host=str(address)),
            headers=headers | {"host": url.netloc.decode()},
            content=body,
            extensions=extensions,
        )
        # A bare transport follows no redirect and takes no proxy from the environment. The body is never read.
        async with httpx2.AsyncHTTPTransport(verify=await loop.run_in_executor(_resolvers, _ssl_context)) as transport:
            response = await transport.handle_async_request(request)
            await response.aclose()
            return response

    for address in addresses[:-1]:
        with suppress(httpx2.ConnectError, httpx2.ConnectTimeout):
            return await post_to(address)
    return await post_to(addresses[-1])


def resolve(host: str) -> list[Address]:
    found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(ip_address(place[0]) for *_, place in found))


@cache
def _ssl_context() -> ssl.SSLContext:
    return httpx2.create_ssl_context()


def _literal_addresses(host: str) -> list[Address]:
    """Returns the address that a host denotes without DNS, as 127.1 and localhost do, or an empty list."""
    if f".{host.rstrip('.')}".endswith(".localhost"):
        return [ip_address("127.0.0.1")]
    with suppress(ValueError):
        return [ip_address(host)]
    with suppress(OSError, ValueError):
        return [ip_address(socket.inet_aton(host))]
    return []


def _explain(failure: Exception) -> str:
    match failure:
        case Invalid():
            return str(failure)
        case socket.gaierror() | UnicodeError():
            return "The host's name could not be resolved."
        case TimeoutError() | httpx2.TimeoutException():
            return "There was no answer in time."
        case httpx2.ConnectError():
            return f"Could not connect: {failure}"[:200]
        case _:
            return f"The exchange broke off: {type(failure).__name__}."
