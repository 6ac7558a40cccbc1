"""Reads from a pin the chance with which to capture a call. Pure, and shared by the SDK and the service."""

from collections.abc import Mapping
from typing import Any

from promptramp._core.routing import Route, bucket


def capture_chance(pin: Mapping[str, Any], key_hash: str | None, route: Route) -> tuple[float, bool]:
    """Returns the chance, and whether it depends on the key. Otherwise it is the policy's flat rate."""
    sampling = pin.get("sampling")
    if sampling is None or key_hash is None or route.reason == "unguarded" or sampling["in_panels"] == pin["capture"]:
        return pin["capture"], False
    percent = bucket(sampling["id"], key_hash) * 100
    for start, end in sampling["panels"]:
        if start <= percent < end:
            return sampling["in_panels"], True
    return sampling["elsewhere"], True
