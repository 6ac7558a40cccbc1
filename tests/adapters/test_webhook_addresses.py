"""Tests the check for private addresses. Nothing here connects or looks up a name."""

import socket
from ipaddress import ip_address, ip_network

import pytest

from adapters import webhooks
from domain.common.errors import Invalid
from domain.webhooks.allowed_addresses import is_allowed
from promptramp import PromptrampError

PRIVATE = """
    127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 172.31.255.255 192.168.1.1 169.254.0.7 100.64.0.1 192.0.0.100 198.18.0.1
    224.0.0.1 240.0.0.1 255.255.255.255 :: ::1 fe80::1 fc00::1 fec0::1 ff0e::1 ::ffff:127.0.0.1 ::10.0.0.1
    64:ff9b::10.0.0.1 64:ff9b:1::1 2002:a00:1:: 2001::1
"""
PUBLIC = "172.15.255.255 172.32.0.0 100.128.0.0 11.0.0.1 2600::1 ::ffff:11.0.0.1 64:ff9b::11.0.0.1"


@pytest.fixture(autouse=True)
def _no_network(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("a name was looked up"))
    monkeypatch.setattr(webhooks.httpx2, "AsyncHTTPTransport", lambda **_: pytest.fail("it was about to connect"))


def test_only_public_addresses_are_allowed():
    assert [text for text in f"{PRIVATE} {PUBLIC}".split() if is_allowed(ip_address(text))] == PUBLIC.split()


def test_the_operator_allows_a_network_and_no_more():
    allowed = [text for text in PRIVATE.split() if is_allowed(ip_address(text), [ip_network("127.0.0.0/8")])]
    assert allowed == ["127.0.0.1", "::ffff:127.0.0.1"]


@pytest.mark.parametrize("host", ["10.0.0.1", "[::1]", "LOCALHOST", "app.localhost.", "127.1", "2130706433", "0x7f.1"])
def test_a_url_that_denotes_a_private_address_is_refused_with_the_setting_that_allows_it(host):
    with pytest.raises(Invalid, match="PROMPTRAMP_WEBHOOK_NETWORKS"):
        webhooks.check_url(f"http://{host}/hook", ())


@pytest.mark.parametrize(
    "url", ["", "example.com", "file:///hook", "http://", "http://a b/", "https://a:99999", "http://u:p@a", "http://[/"]
)
def test_what_is_not_a_plain_web_address_is_refused(url):
    with pytest.raises(Invalid, match="A webhook's URL"):
        webhooks.check_url(url, ())


async def test_a_name_is_refused_if_any_of_its_addresses_is_private(monkeypatch):
    monkeypatch.setattr(webhooks, "resolve", lambda _: [ip_address("11.0.0.1"), ip_address("10.0.0.1")])

    attempt = await webhooks.send("https://receiver.test/", "whsec_c2VjcmV0", "msg_1", "{}", ())

    assert attempt.error.startswith("10.0.0.1 is not a public address")


def test_the_setting_takes_a_list_and_names_itself_when_it_is_wrong(monkeypatch):
    monkeypatch.setenv("PROMPTRAMP_WEBHOOK_NETWORKS", "10.0.0.0/8, ::1")
    assert webhooks.WebhookSettings.read().webhook_networks == (ip_network("10.0.0.0/8"), ip_network("::1"))
    monkeypatch.setenv("PROMPTRAMP_WEBHOOK_NETWORKS", "true")
    with pytest.raises(PromptrampError, match="PROMPTRAMP_WEBHOOK_NETWORKS"):
        webhooks.WebhookSettings.read()
