from datetime import UTC, datetime

import pytest

from domain.common.errors import Invalid
from domain.common.timestamps import parse_moment

NOW = datetime(2026, 3, 21, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2026-03-14", "2026-03-14T00:00"),
        ("2026-03-14 09:30", "2026-03-14T09:30"),
        ("2026-03-14T09:30:00Z", "2026-03-14T09:30"),
        ("2026-03-14 09:30 +01:00", "2026-03-14T08:30"),
        ("2026-03-14 09:30:00 UTC", "2026-03-14T09:30"),
        ("2026-03-14 09:30 America/New_York", "2026-03-14T13:30"),
        ("7d", "2026-03-14T12:00"),
        (" 90m  ago ", "2026-03-21T10:30"),
        ("now", "2026-03-21T12:00"),
    ],
)
def test_common_ways_of_writing_a_time_are_parsed(written, meant):
    assert parse_moment(written, NOW) == datetime.fromisoformat(meant + "Z")


@pytest.mark.parametrize(
    "written",
    [
        "",
        "03/04/2026",
        "2026-02-30",
        "2026-03-14 09:30 Mars/Olympus",
        "2026-03-14 09:30 Europe",
        "0001-01-01T00:00+09:00",
    ],
)
def test_an_invalid_time_is_refused_with_examples(written):
    with pytest.raises(Invalid, match="Write 2026-03-14"):
        parse_moment(written, NOW)
