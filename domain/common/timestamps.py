"""Parses the dates and times that users type."""

import json
import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from domain.common.durations import parse_duration
from domain.common.errors import Invalid

_NAMED_ZONE = re.compile(r"(.+) ([A-Za-z][A-Za-z_]*(?:/[A-Za-z0-9_+-]+)*)")


def parse_moment(text: str, now: datetime) -> datetime:
    """Parses a date, a date and time, or a duration before now. A time without a zone is in UTC."""
    written = " ".join(text.split())
    if written == "now":
        return now
    with suppress(ValueError):
        return now - parse_duration(written.removesuffix(" ago"))
    try:
        zone: tzinfo = UTC
        if named := _NAMED_ZONE.fullmatch(written):
            written, zone = named[1], ZoneInfo(named[2].upper() if named[2].lower() == "utc" else named[2])
        moment = datetime.fromisoformat(re.sub(r" (?=[+-]\d)", "", written))
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError, OSError, ZoneInfoNotFoundError):
        raise Invalid(
            f"{json.dumps(text[:100])} is not a time. Write 2026-03-14, 2026-03-14T09:30+01:00, "
            '"2026-03-14 09:30 Europe/Paris", or 7d for seven days ago. Without a zone it is UTC.'
        ) from None
