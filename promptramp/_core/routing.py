"""Decides which version a key gets. Pure, and shared by the SDK and the service."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from math import inf
from typing import Any, Literal, NamedTuple

Reason = Literal["stable", "candidate", "experiment", "held_major", "exact", "fallback", "unguarded"]

_BUCKETS = 2**48


class Route(NamedTuple):
    version: str
    reason: Reason
    release: str | None = None
    """Set, with `step`, when a canary or an experiment assigned the key. The analysis compares only those calls."""
    step: int | None = None


def hash_of(key: object) -> str | None:
    """Returns the hash that replaces a routing key outside the app.

    A key may be a number or a UUID. An empty key counts as none, or all anonymous visitors would share one key.
    """
    if key is None or key == "":
        return None
    return sha256(str(key).encode("utf-8", "surrogatepass")).hexdigest()[:32]


def bucket(release: str, key_hash: str) -> float:
    """Returns a number uniform in [0, 1), fixed for a key within a release, and independent between releases."""
    return int.from_bytes(sha256(f"{release}:{key_hash}".encode()).digest()[:6]) / _BUCKETS


def _edge(percent: float) -> bytes:
    """Returns a bound that a digest is below exactly when its bucket is below `percent`."""
    below = bisect_left(range(_BUCKETS), percent, key=lambda number: number / _BUCKETS * 100)
    return below.to_bytes(6) if below < _BUCKETS else b"\xff" * 33


def major_of(version: str) -> int:
    return int(version.partition(".")[0])


@dataclass(frozen=True, slots=True)
class Draw:
    """Splits keys among a pin's versions. It is computed once, and then each key costs one hash."""

    keyless: Route
    """The route for a call with no key, and for every call if there are no bands."""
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
    """Returns how a pin splits keys, or None if `major` allows none of its stable versions.

    A pin's `stables` has one version for each major, highest first.
    """
    stables, ceiling = pin["stables"], inf if major is None else major
    if (version := next((version for version in stables if major_of(version) <= ceiling), None)) is None:
        return None
    stable, held = Route(version, "stable" if version == stables[0] else "held_major"), Route(version, "held_major")
    if pin.get("unguarded") == version:
        return Draw(Route(version, "unguarded"))
    if (candidate := pin["candidate"]) and candidate["replaces"] == version:
        return _canary(candidate, stable) if major_of(candidate["version"]) <= ceiling else Draw(held)
    if (experiment := pin.get("experiment")) and experiment["control"] == version:
        return _experiment(experiment, stable) if experiment["major"] <= ceiling else Draw(held)
    return Draw(stable)


def stable_only(pin: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a pin without its canary or experiment, for while that is unguarded. No call then names a release."""
    replaced = pin["candidate"]["replaces"] if pin["candidate"] else pin["experiment"]["control"]
    return {"stables": pin["stables"], "candidate": None, "unguarded": replaced}


def _canary(candidate: Mapping[str, Any], stable: Route) -> Draw:
    new, release, weight = Route(candidate["version"], "candidate"), candidate["release"], candidate["weight"]
    inside, outside = (arm._replace(release=release, step=candidate["step"]) for arm in (new, stable))
    return Draw(new if weight >= 100 else stable, release, ((_edge(weight), inside), (_edge(100), outside)))


def _experiment(experiment: Mapping[str, Any], stable: Route) -> Draw:
    def arm(version: str | None) -> Route:
        """Returns a band's route. A band with no version is outside the experiment."""
        return stable if version is None else Route(version, "experiment", experiment["id"], 0)

    bands = ((_edge(band["below"]), arm(band["version"])) for band in experiment["bands"])
    return Draw(stable, experiment["id"], (*bands, (_edge(100), arm(experiment["control"]))))
