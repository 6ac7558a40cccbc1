"""Following a release until it ends, or needs a person."""

import time
from collections.abc import Iterator
from typing import Any

from cli.core.http import Api

INTERVAL = 0.2


def follow(api: Api, release: Any, until_a_person: bool) -> Iterator[Any]:
    """The release as it is, and again at each look. A wait for a person does not last through the watch in prod."""
    yield release
    while not _has_come_to_rest(release, until_a_person):
        time.sleep(INTERVAL)
        yield (release := api.get(f"/v1/releases/{release['id']}"))


def _has_come_to_rest(release: Any, until_a_person: bool) -> bool:
    if until_a_person:
        return release["waiting_for"] is None or bool(release["needs_a_person"])
    return release["waiting_for"] is None and not release["watch_until"]


def ended_early(release: Any) -> bool:
    return release["waiting_for"] is None and release["state"] != "prod"
