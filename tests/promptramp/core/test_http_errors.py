"""Tests the errors that the SDK and the CLI make from failed responses."""

import pytest
from httpx2 import Response

from promptramp import ServiceError
from promptramp._core.http_errors import check_token, is_transient, response_error

ADDRESS = "http://service.test"


def test_the_services_explanation_is_the_message():
    error = response_error(Response(404, json={"detail": "No such prompt."}), ADDRESS, proxy_404_is_outage=True)
    assert (str(error), error.status, error.retry_after) == ("No such prompt.", 404, 0)


@pytest.mark.parametrize("body", [b"", b"<html>", b"[]", b"{}", b"\xff"])
def test_any_other_body_is_described_by_its_status(body):
    error = response_error(Response(502, content=body), ADDRESS)
    assert (str(error), error.status) == (f"{ADDRESS} answered 502 Bad Gateway.", 502)


@pytest.mark.parametrize(("is_outage", "status"), [(True, None), (False, 404)])
def test_the_caller_decides_whether_a_proxys_404_is_an_outage(is_outage, status):
    assert response_error(Response(404), ADDRESS, proxy_404_is_outage=is_outage).status == status


@pytest.mark.parametrize(("header", "seconds"), [("2", 2), ("86400", 300), ("soon", 0)])
def test_retry_after_is_limited_to_five_minutes(header, seconds):
    assert response_error(Response(429, headers={"Retry-After": header}), ADDRESS).retry_after == seconds


def test_outages_are_transient_and_refusals_are_not():
    statuses = (None, 302, 400, 401, 404, 408, 429, 499, 500)
    assert [status for status in statuses if is_transient(ServiceError("", status))] == [None, 302, 408, 429, 500]


@pytest.mark.parametrize("token", ["", "two words", "line\nbreak", "é"])
def test_a_token_must_be_visible_ascii(token):
    with pytest.raises(ServiceError, match="Copy it again"):
        check_token(token, ServiceError)
