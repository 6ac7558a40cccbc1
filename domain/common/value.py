"""The base class of the domain's immutable values, with helpers for hashing and for wording messages."""

import json
from collections.abc import Iterable
from difflib import get_close_matches
from hashlib import sha256
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict


class Value(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
    )

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("text cannot hold a NUL character")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValueError("text cannot hold half of a surrogate pair") from None
    return text


Text = Annotated[str, AfterValidator(_storable)]
"""Text that both SQLite and PostgreSQL can store unchanged."""


def fingerprint(data: object) -> str:
    """Hashes JSON data, ignoring the order of keys and whether 1 was written as 1.0."""
    plain = json.loads(json.dumps(data), parse_float=_plain_number)
    return sha256(json.dumps(plain, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _plain_number(written: str) -> int | float:
    number = float(written)
    return int(number) if number.is_integer() else number


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Returns a sentence that suggests the closest known word, or "" if no word is close."""
    close = get_close_matches(word, sorted(known), n=1)
    return f' Did you mean "{close[0]}"?' if close else ""


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def dotted(place: Iterable[str | int]) -> str:
    """Formats keys and indexes as a path, such as `messages[0].content`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).removeprefix(".")
