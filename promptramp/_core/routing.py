"""The one router: which version a key gets. Pure, and shared by the SDK and the service."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from math import inf
from typing import Any, Literal, NamedTuple

Reason = Literal["stable", "candidate", "experiment", "held_major", "exact", "fallback"]

_BUCKETS = 2**48


class Route(NamedTuple):
    version: str
    reason: Reason
    release: str | None = None
    """Set, with `step`, when the draw of a canary or an experiment made the choice. The judge compares just those."""
    step: int | None = None


def hash_of(key: object) -> str | None:
    """What stands for a key outside the app.

    An id may be a number or a UUID. An empty one is no key, or all visitors without an id would count as one.
    """
    if key is None or key == "":
        return None
    return sha256(str(key).encode("utf-8", "surrogatepass")).hexdigest()[:32]


def bucket(release: str, key_hash: str) -> float:
    """Uniform in [0, 1), fixed for a key within a release, and independent between releases."""
    return int.from_bytes(sha256(f"{release}:{key_hash}".encode()).digest()[:6]) / _BUCKETS


def _edge(percent: float) -> bytes:
    """Above the digest of each bucket that is below this percentage, and of no other."""
    below = bisect_left(range(_BUCKETS), percent, key=lambda number: number / _BUCKETS * 100)
    return below.to_bytes(6) if below < _BUCKETS else b"\xff" * 33


def major_of(version: str) -> int:
    return int(version.partition(".")[0])


@dataclass(frozen=True, slots=True)
class Draw:
    """How a pin shares keys out. It is worked out once, and then each key costs one hash."""

    keyless: Route
    """For a call with no key, and for every call where there are no bands."""
    id: str = ""
    bands: tuple[tuple[bytes, Route], ...] = ()
    """A key gets the first route whose edge is above its bucket. Comparing the digests spares the arithmetic."""

    def route(self, key_hash: str | None) -> Route:
        if key_hash is not None and self.bands:
            digest = sha256(f"{self.id}:{key_hash}".encode()).digest()
            for edge, route in self.bands:
                if digest < edge:
                    return route
        return self.keyless


def draw_of(pin: Mapping[str, Any], major: int | None = None) -> Draw | None:
    """A pin's `stables` has one version for each major, highest first. None when `major` allows none of them."""
    stables, ceiling = pin["stables"], inf if major is None else major
    if (version := next((version for version in stables if major_of(version) <= ceiling), None)) is None:
        return None
    stable, held = Route(version, "stable" if version == stables[0] else "held_major"), Route(version, "held_major")
    if (candidate := pin["candidate"]) and candidate["replaces"] == version:
        return _canary(candidate, stable) if major_of(candidate["version"]) <= ceiling else Draw(held)
    if (experiment := pin.get("experiment")) and experiment["control"] == version:
        return _experiment(experiment, stable) if experiment["major"] <= ceiling else Draw(held)
    return Draw(stable)


def _canary(candidate: Mapping[str, Any], stable: Route) -> Draw:
    new, release, weight = Route(candidate["version"], "candidate"), candidate["release"], candidate["weight"]
    inside, outside = (arm._replace(release=release, step=candidate["step"]) for arm in (new, stable))
    return Draw(new if weight >= 100 else stable, release, ((_edge(weight), inside), (_edge(100), outside)))


def _experiment(experiment: Mapping[str, Any], stable: Route) -> Draw:
    def arm(version: str | None) -> Route:
        """A band with no version takes no part."""
        return stable if version is None else Route(version, "experiment", experiment["id"], 0)

    bands = ((_edge(band["below"]), arm(band["version"])) for band in experiment["bands"])
    return Draw(stable, experiment["id"], (*bands, (_edge(100), arm(experiment["control"]))))
