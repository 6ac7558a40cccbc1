"""Hashes rendered messages, so that a call's report identifies its text without holding it."""

import json
from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from promptramp._core.plain_data import plain_data


def json_fallback(value: object) -> Any:
    """Converts a value that JSON cannot encode, such as a block of a provider's reply."""
    return value.model_dump(mode="json", exclude_none=True) if hasattr(value, "model_dump") else plain_data(value)


_encode = json.JSONEncoder(separators=(",", ":"), default=json_fallback).encode


def text_hash(messages: Sequence[dict[str, Any]]) -> str | None:
    try:
        return sha256(_encode(messages).encode()).hexdigest()[:32]
    except Exception:
        return None
