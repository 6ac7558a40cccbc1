"""The one router: which version a key gets. Pure, and shared by the SDK and the service."""

from collections.abc import Mapping
from functools import lru_cache
from hashlib import sha256
from typing import Any, Literal, NamedTuple

Reason = Literal["stable", "candidate", "experiment", "held_major", "exact", "fallback"]


class Route(NamedTuple):
    version: str
    reason: Reason
    release: str | None = None
    """Set, with `step`, when the draw of a canary or an experiment made the choice. The judge compares just those."""
    step: int | None = None


_route = lru_cache(maxsize=4096)(Route)
"""Every `get` needs one, and finding one is quicker than making one."""
_as_number = int.from_bytes


def hash_key(key: str) -> str:
    """What stands for a key outside the app."""
    return sha256(key.encode("utf-8", "surrogatepass")).hexdigest()[:32]


def hash_of(key: object) -> str | None:
    """An id may be a number or a UUID. An empty one is no key, or all visitors without an id would count as one."""
    return None if key is None or key == "" else hash_key(str(key))


def bucket(release: str, key_hash: str) -> float:
    """Uniform in [0, 1), fixed for a key within a release, and independent between releases."""
    return _as_number(sha256(f"{release}:{key_hash}".encode()).digest()[:6]) / 2.0**48


def major_of(version: str) -> int:
    return int(version.partition(".")[0])


def route(pin: Mapping[str, Any], key_hash: str | None, major: int | None = None) -> Route | None:
    """Choose from a pin, whose `stables` has one version for each major, highest first."""
    stables = pin["stables"]
    allowed = stables if major is None else [version for version in stables if major_of(version) <= major]
    if not allowed:
        return None
    stable = allowed[0]
    reason: Reason = "stable" if stable == stables[0] else "held_major"
    candidate = pin["candidate"]
    if candidate is None or candidate["replaces"] != stable:
        if "experiment" in pin and pin["experiment"]["control"] == stable:
            return _assign(pin["experiment"], key_hash, major) or _route(stable, reason)
        return _route(stable, reason)
    if major is not None and major_of(candidate["version"]) > major:
        return _route(stable, "held_major")
    if key_hash is None:
        return _route(candidate["version"], "candidate") if candidate["weight"] >= 100 else _route(stable, reason)
    if bucket(candidate["release"], key_hash) * 100 < candidate["weight"]:
        return _route(candidate["version"], "candidate", candidate["release"], candidate["step"])
    return _route(stable, reason, candidate["release"], candidate["step"])


def _assign(experiment: Mapping[str, Any], key_hash: str | None, major: int | None) -> Route | None:
    """None for a call that takes no part."""
    if major is not None and experiment["major"] > major:
        return _route(experiment["control"], "held_major")
    if key_hash is None:
        return None
    place, version = bucket(experiment["id"], key_hash) * 100, experiment["control"]
    for band in experiment["bands"]:
        if place < band["below"]:
            version = band["version"]
            break
    return None if version is None else _route(version, "experiment", experiment["id"], 0)
