"""Hashes rendered messages, so that a call's report identifies its text without holding it."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from promptramp._core.compact_json import compact_encoder
from promptramp._core.plain_data import plain_data


def json_fallback(value: object) -> Any:
    """Converts a value that JSON cannot encode, such as a block of a provider's reply."""
    return value.model_dump(mode="json", exclude_none=True) if hasattr(value, "model_dump") else plain_data(value)


_encode = compact_encoder(allow_nan=True, default=json_fallback)


def text_hash(messages: Sequence[dict[str, Any]]) -> str | None:
    try:
        return sha256(_encode(messages).encode()).hexdigest()[:32]
    except Exception:
        return None
