"""Reads and writes snapshots as files. Bundles and the disk cache share this format."""

import json
import secrets
from hashlib import sha256
from pathlib import Path
from typing import Any

from promptramp._core.capabilities import SDK_FEATURES, features_of
from promptramp._core.errors import PromptrampError
from promptramp._core.snapshot import Snapshot

FORMAT = 1
FORMAT_WITH_FEATURES = 2
"""Adds `features`, which a reader must have. The 0.1.0 SDK refuses this format, and so cannot misread a version."""


def features_needed(snapshot: Snapshot) -> list[str]:
    versions = (version for served in snapshot.prompts.values() for version in served.versions.values())
    return sorted({feature for version in versions for feature in features_of(version.content)})


def write_bundle(path: Path, snapshot: Snapshot) -> None:
    """Writes the snapshot atomically, so that a reader sees either the old file or the new file."""
    body: dict[str, Any] = {
        "format": FORMAT,
        "env": snapshot.env,
        "position": snapshot.position,
        "pins": {name: served.pin for name, served in snapshot.prompts.items()},
        "versions": [version.as_json() for served in snapshot.prompts.values() for version in served.versions.values()],
    }
    if features := features_needed(snapshot):
        body |= {"format": FORMAT_WITH_FEATURES, "features": features}
    draft = path.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        draft.write_text(json.dumps(body | {"checksum": _checksum(body)}) + "\n", "ascii")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_bundle(path: Path) -> Snapshot:
    again = "Write it again with `promptramp bundle`."
    try:
        body = json.loads(path.read_bytes())
    except OSError as error:
        raise PromptrampError(f"{path}: cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise PromptrampError(f"{path}:{getattr(error, 'lineno', 1)}: not valid JSON. {again}") from None
    if not isinstance(body, dict) or "format" not in body:
        raise PromptrampError(f"{path}: not a bundle. {again}")
    if body["format"] not in (FORMAT, FORMAT_WITH_FEATURES):
        known = f"{FORMAT} and {FORMAT_WITH_FEATURES}"
        raise PromptrampError(f"{path}: its format is {body['format']!r}, and this promptramp reads {known}. {again}")
    if body.pop("checksum", None) != _checksum(body):
        raise PromptrampError(f"{path}: damaged or edited, since its checksum does not fit. {again}")
    if lacking := sorted(set(body.get("features", ())) - SDK_FEATURES):
        raise PromptrampError(
            f"{path}: it needs features that this SDK lacks: {', '.join(lacking)}. Upgrade promptramp."
        )
    return Snapshot(body["env"]).after(body | {"full": True})


def _checksum(body: dict[str, Any]) -> str:
    """Hashes the data rather than the file's bytes, so that reformatting or new line endings do no harm."""
    return sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
