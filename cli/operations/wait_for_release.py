"""Polls a release until it ends or needs a person."""

import time
from collections.abc import Iterator
from typing import Any

from cli.core.http import Api

INTERVAL = 0.2


def follow(api: Api, release: Any, until_person_needed: bool) -> Iterator[Any]:
    """Yield the release, and then its state at each poll.

    With `until_person_needed`, stop when a person is needed or the release ends, without waiting out its watch period
    in prod.
    """
    yield release
    while not _should_stop(release, until_person_needed):
        time.sleep(INTERVAL)
        yield (release := api.get(f"/v1/releases/{release['id']}"))


def _should_stop(release: Any, until_person_needed: bool) -> bool:
    if until_person_needed:
        return release["waiting_for"] is None or bool(release["needs_a_person"])
    return release["waiting_for"] is None and not release["watch_until"]


def ended_early(release: Any) -> bool:
    return release["waiting_for"] is None and release["state"] != "prod"
