"""Tests one delivery attempt to a receiver on loopback."""

import socket
import ssl
import subprocess
import threading
from ipaddress import ip_network

import pytest

from adapters import webhooks
from tests.support.marks import needs
from tests.support.receivers import Receiver, dead_address


async def send(url):
    return await webhooks.send(url, "whsec_c2VjcmV0", "msg_1", "{}", [ip_network("127.0.0.1")])


@pytest.fixture
def lookups(monkeypatch):
    """Resolves every name to loopback, without asking a name server."""
    asked = []

    def getaddrinfo(host, port, *_, **__):
        asked.append(host)
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", port))]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    return asked


@pytest.fixture
def tls(monkeypatch):
    """Returns a server's TLS context with a trusted certificate for receiver.test."""
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -days 1"
    names = "-subj /CN=receiver.test -addext subjectAltName=DNS:receiver.test"
    subprocess.run(["openssl", *request.split(), *names.split()], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("cert.pem", "key.pem")
    monkeypatch.setenv("SSL_CERT_FILE", "cert.pem")
    webhooks._ssl_context.cache_clear()
    yield context
    webhooks._ssl_context.cache_clear()


@needs("openssl")
async def test_a_name_is_looked_up_once_and_its_certificate_is_checked_against_the_name(tls, lookups):
    with Receiver(tls) as receiver:
        right = await send(f"https://receiver.test:{receiver.port}/hook?a=1")
        wrong = await send(f"https://other.test:{receiver.port}/")

    assert (right.status, lookups) == (200, ["receiver.test", "other.test"])
    assert [(r.headers["host"], r.path) for r in receiver.requests] == [(f"receiver.test:{receiver.port}", "/hook?a=1")]
    assert "certificate" in wrong.error


async def test_a_redirect_is_a_failure_and_is_not_followed():
    with Receiver() as receiver, Receiver() as elsewhere:
        receiver.answer = lambda _: (307, {"Location": elsewhere.url})
        attempt = await send(receiver.url)

    assert (attempt.succeeded, attempt.error, elsewhere.requests) == (False, "Redirects are not followed.", [])


async def test_a_receiver_that_hangs_times_out(monkeypatch):
    monkeypatch.setattr(webhooks, "TIMEOUT_SECONDS", 0.2)
    with Receiver() as receiver:
        receiver.answer = lambda _: (done.wait(60) and 200) or 500
        done = threading.Event()
        assert (await send(receiver.url)).error == "There was no answer in time."
        done.set()


async def test_a_failure_does_not_quote_the_urls_path():
    with dead_address() as address:
        attempt = await send(f"http://{address}/the-secret-part")

    assert attempt.error.startswith("Could not connect")
    assert "secret" not in attempt.error
