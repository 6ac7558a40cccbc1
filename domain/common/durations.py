"""Parses and formats durations such as 0s, 90s, 10m, 2h and 7d."""

import re
from datetime import timedelta
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

_UNITS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}
_PART = r"(\d{1,9}(?:\.\d+)?) ?([dhms])"
_LONGEST = timedelta(days=3650)


def parse_duration(value: object) -> timedelta:
    if isinstance(value, timedelta):
        return value
    text = "0s" if str(value) == "0" else str(value).strip()
    if not re.fullmatch(f"({_PART} ?)+", text):
        raise ValueError(f'"{value}" is not a length of time. Write it as 90s, 10m, 2h or 7d')
    seconds = sum(float(amount) * _UNITS[unit] for amount, unit in re.findall(_PART, text))
    if seconds > _LONGEST.total_seconds():
        raise ValueError(f'"{value}" is longer than the limit of {_LONGEST.days}d')
    return timedelta(seconds=seconds)


def format_duration(length: timedelta) -> str:
    seconds = length.total_seconds()
    for unit, size in _UNITS.items():
        if seconds and seconds % size == 0:
            return f"{int(seconds // size)}{unit}"
    return f"{seconds:f}".rstrip("0").rstrip(".") + "s"


Duration = Annotated[
    timedelta,
    PlainValidator(parse_duration),
    PlainSerializer(format_duration, return_type=str),
    WithJsonSchema({"type": "string", "examples": ["90s", "10m", "2h", "7d"]}),
]


def _parse_duration_or_off(value: object) -> timedelta | None:
    # A YAML 1.1 tool that converts a file to JSON writes `off` as false.
    if value is None or value is False or value == "off":
        return None
    if (length := parse_duration(value)) < timedelta(seconds=1):
        raise ValueError("write 1s or more, or off")
    return length


DurationOrOff = Annotated[
    timedelta | None,
    PlainValidator(_parse_duration_or_off),
    PlainSerializer(lambda length: "off" if length is None else format_duration(length), return_type=str),
    WithJsonSchema({"type": "string", "examples": ["90s", "10m", "off"]}),
]
"""A duration of a second or more, or None, which is written `off`."""
