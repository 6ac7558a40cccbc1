"""Tests the refusal of bodies that are too large, too deep or not storable."""

import json
import re
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from api.app import MAX_BODY_BYTES
from api.body_validation import MAX_DEPTH, FormScanner, JsonScanner
from tests.support.marks import on_both_databases
from tests.support.story import NAME

TRICKY = st.lists(st.sampled_from(["\\", '"', "[", "}", "u0000", "ud83d", "\0", "\ud83d", "\ude00", "😀", "é"]))


def flaw_in(body, size, scanner=None):
    scanner, chunks = scanner or JsonScanner(), [body[start : start + size] for start in range(0, len(body), size)]
    flaws = (scanner.flaw_in(chunk, more=place < len(chunks)) for place, chunk in enumerate(chunks, 1))
    return next(filter(None, flaws), None)


@given(TRICKY.map("".join), st.integers(MAX_DEPTH - 2, MAX_DEPTH + 1), st.integers(1, 40))
def test_the_scanner_agrees_with_the_parser_wherever_the_chunks_end(text, depth, size):
    written = json.dumps(text)
    body = f'[{written},{"[" * (depth - 2)}{{"a": 1}}{"]" * (depth - 2)}]'.encode()

    unfit = bool(re.search("[\0\ud800-\udfff]", json.loads(written))) or depth > MAX_DEPTH

    assert (flaw_in(body, size) is not None) == unfit


@pytest.mark.parametrize("size", [1, 2, 100])
def test_text_is_checked_by_its_bytes_too(size):
    assert flaw_in('"é😀"'.encode(), size) is None
    assert flaw_in(b'"\xed\xa0\x80"', size) == "is not valid UTF-8"
    assert "UTF-8" in flaw_in('"a"'.encode("utf-16-le"), size)
    assert flaw_in(b"reason=a%00b", size, FormScanner()) == "holds a NUL character"
    assert flaw_in(b"reason=%2500+[[", size, FormScanner()) is None


def send(api, method, path, body=None):
    headers = {"Authorization": f"Bearer {api.tokens['admin']}", "Content-Type": "application/json"}
    return api.http.request(method, path, content=body and json.dumps(body), headers=headers)


@on_both_databases
def test_nul_and_half_a_pair_are_refused_alike_in_bodies_paths_and_queries(api):
    api.pin()
    for text, escaped in (("a\0b", "a%00b"), ("a\ud800b", "a%ED%A0%80b")):
        answers = [
            send(api, "POST", "/v1/releases", {"ref": f"{NAME}@1.0.0", "reason": text}),
            send(api, "POST", "/v1/suites", {"cases": [{"id": "a", "vars": {text: 1}, "checks": [{"equals": "b"}]}]}),
            send(api, "GET", f"/v1/releases/rel_{escaped}"),
            send(api, "GET", f"/v1/pins?at={escaped}"),
        ]
        assert [(a.status_code, a.json()["detail"].split()[1]) for a in answers] == [
            (422, part) for part in ("body", "body", "path", "query")
        ]
        assert answers[0].json()["detail"].endswith('after "reason".')
    assert api.types()[-1] == "pin.set"


@on_both_databases
def test_the_routes_that_store_nothing_take_any_text_alike(api):
    api.pin()
    for text, escaped in (("\0", "%00"), ("\ud800", "%ED%A0%80")):
        answers = [
            send(api, "POST", "/v1/render", {"prompt": NAME, "variables": {"q": text}}),
            send(api, "GET", f"/v1/resolve?prompt={NAME}&key={escaped}"),
            send(api, "GET", f"/v1/feed?since=1:{escaped}"),
            send(api, "POST", "/v1/render", {"prompt": text}),
            send(api, "GET", f"/v1/resolve?prompt={escaped}"),
        ]
        assert [answer.status_code for answer in answers] == [200, 200, 200, 422, 422]


@on_both_databases
def test_one_report_with_such_text_does_not_lose_its_batch(api):
    good = {"id": "good", "prompt": NAME, "version": "1.0.0"}
    bad = [good | {field: text} for field in (*good, "model", "error", "at", "env") for text in ("\0", "\ud800")]

    receipt = send(api, "POST", "/v1/calls", {"calls": [good, *bad]}).json()

    assert (receipt["accepted"], len(receipt["refused"])) == (1, len(bad))


def answer_to_unfinished(api, path, framing, start):
    """Sends the start of a body and never its end, so an answer shows that the server did not wait for it."""
    head = f"POST {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {api.tokens['admin']}\r\n{framing}\r\n"
    with socket.create_connection(("127.0.0.1", api.http.base_url.port), timeout=30) as connection:
        connection.sendall(f"{head}Content-Type: application/json\r\n\r\n".encode() + start)
        answer = b""
        while not answer.endswith(b"}"):
            answer += connection.recv(4096) or pytest.fail(f"it hung up after {answer}")
    assert b"application/problem+json" in answer
    return json.loads(answer.partition(b"\r\n\r\n")[2])["detail"]


def test_a_body_that_is_too_large_is_refused_before_it_has_arrived(api):
    too_much = MAX_BODY_BYTES + 1
    chunk = f"{too_much:x}\r\n".encode() + b" " * too_much

    assert "4,000,000 bytes" in answer_to_unfinished(api, "/v1/versions", f"Content-Length: {too_much}", b"{")
    assert "4,000,000 bytes" in answer_to_unfinished(api, "/v1/versions", "Transfer-Encoding: chunked", chunk)
    assert "100,000,000 bytes" in answer_to_unfinished(api, "/v1/suites", f"Content-Length: {10**9}", b"{")


@pytest.mark.parametrize("path", ["/v1/versions", "/v1/suites", "/v1/calls"])
def test_a_body_that_is_too_deep_is_refused_before_it_has_arrived(api, path):
    assert "nested more than 64" in answer_to_unfinished(api, path, "Content-Length: 3000000", b"[" * 65)


def test_a_suite_may_be_larger_than_other_bodies(api):
    cases = [{"id": f"c{n}", "input": "x" * 100_000, "checks": [{"equals": "x"}]} for n in range(45)]
    assert api.post("/v1/suites", {"cases": cases})["cases"] == 45
