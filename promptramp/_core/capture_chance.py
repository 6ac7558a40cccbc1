"""Reads from a pin the chance with which to capture a call. Pure, and shared by the SDK and the service."""

from collections.abc import Mapping
from typing import Any

from promptramp._core.routing import Route, bucket


def sampling_of(pin: Mapping[str, Any], key_hash: str | None, route: Route) -> Mapping[str, Any] | None:
    """Returns the pin's panels and their rates, or None if the flat rate applies to this call."""
    return None if key_hash is None or route.reason == "unguarded" else pin.get("sampling")


def capture_chance(pin: Mapping[str, Any], key_hash: str | None, route: Route) -> float:
    chance: float = pin.get("capture", 0)
    if key_hash is not None and (sampling := sampling_of(pin, key_hash, route)):
        percent, chance = bucket(sampling["id"], key_hash) * 100, sampling["elsewhere"]
        for start, end in sampling["panels"]:
            if start <= percent < end:
                chance = sampling["in_panels"]
    return chance
