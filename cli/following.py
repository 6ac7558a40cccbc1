"""Following a release until it ends, or needs a person."""

import time
from collections.abc import Iterator
from typing import Any

from cli.api import Api

INTERVAL = 0.2


def follow(api: Api, release: Any, until_a_person: bool) -> Iterator[Any]:
    """The release as it is, and again at each look."""
    yield release
    while release["waiting_for"] is not None and not (until_a_person and release["needs_a_person"]):
        time.sleep(INTERVAL)
        yield (release := api.get(f"/v1/releases/{release['id']}"))


def ended_early(release: Any) -> bool:
    return release["waiting_for"] is None and release["state"] != "prod"
