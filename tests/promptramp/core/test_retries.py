"""Tests backoff schedules, the retry loop and the parser of `Retry-After`."""

import time
from email.utils import formatdate

import pytest

from promptramp._core.retries import Backoff, Retryable, parse_retry_after, retry


def raising(*errors):
    """Returns an attempt that raises each error in turn and then succeeds."""
    remaining = list(errors)

    def attempt():
        if remaining:
            raise remaining.pop(0)
        return "done"

    return attempt


def test_waits_double_up_to_the_longest_which_then_repeats():
    backoff = Backoff.doubling(0.5, longest=5)
    assert [backoff.wait(retries) for retries in (0, 1, 2, 3, 4, 5, 10**6)] == [0.5, 1, 2, 4, 5, 5, 5]


def test_the_longest_wait_also_limits_the_first():
    assert Backoff.doubling(0.2, longest=0.1).wait(0) == 0.1


def test_jitter_shortens_a_wait_by_at_most_its_fraction():
    waits = [Backoff((8,), jitter=0.75).wait(0) for _ in range(1000)]
    assert 2 <= min(waits) < 3
    assert 7 < max(waits) <= 8


def test_retry_follows_the_schedule_unless_the_server_names_a_wait():
    waits = []
    attempt = raising(*(Retryable(OSError(), retry_after) for retry_after in (None, 0, 9, None)))
    assert retry(attempt, Backoff((1, 2, 3, 4)), waits.append) == "done"
    assert waits == [1, 0, 9, 4]


def test_retry_raises_the_last_error_without_a_final_wait():
    waits = []
    with pytest.raises(OSError, match="third"):
        retry(raising(*(Retryable(OSError(n)) for n in ("first", "second", "third"))), Backoff((1, 2)), waits.append)
    assert waits == [1, 2]


def test_other_errors_are_not_retried():
    with pytest.raises(KeyError):
        retry(raising(KeyError()), Backoff((1,)), pytest.fail)


@pytest.mark.parametrize(
    ("value", "seconds"), [("0", 0), ("90", 90), ("0.25", 0.25), ("9" * 5000, 1e9), (formatdate(0, usegmt=True), 0)]
)
def test_retry_after_is_finite_and_never_negative(value, seconds):
    assert parse_retry_after(value) == seconds


@pytest.mark.parametrize("usegmt", [True, False])
def test_retry_after_may_be_a_date(usegmt):
    assert parse_retry_after(formatdate(time.time() + 1000, usegmt=usegmt)) == pytest.approx(1000, abs=60)


@pytest.mark.parametrize("value", [None, "", "soon", "-1", "nan", "inf", "1.2.3", f"1 Jan {'9' * 30} 00:00:00 GMT"])
def test_a_malformed_retry_after_is_ignored(value):
    assert parse_retry_after(value) is None


def test_integer_only_ignores_fractions_and_dates():
    values = ("90", "0.25", formatdate(usegmt=True))
    assert [parse_retry_after(value, integer_only=True) for value in values] == [90, None, None]
