"""Semver numbers."""

import json
from typing import Annotated, Literal

import semver
from pydantic import AfterValidator

from domain.refusals import Invalid

Bump = Literal["major", "minor", "patch"]

MAX_LENGTH = 128


def check_number(number: str) -> str:
    if len(number) <= MAX_LENGTH and number.isascii() and number == number.strip() and semver.Version.is_valid(number):
        return number
    raise Invalid(f"{json.dumps(number[:MAX_LENGTH])} is not a semver number. Write three parts, such as 1.4.0.")


Number = Annotated[str, AfterValidator(check_number)]


def sort_key(number: str) -> str:
    """Text whose byte order is semver's precedence, so that a database index can keep it."""
    version = semver.Version.parse(number)
    core = "".join(_ordered(part) for part in (version.major, version.minor, version.patch))
    if version.prerelease is None:
        return core + "~"
    # "!" < "#" < "$" < every character of an identifier < "~"
    parts = ("#" + _ordered(int(part)) if part.isdigit() else "$" + part for part in version.prerelease.split("."))
    return core + "!".join(parts)


def _ordered(number: int) -> str:
    return f"{len(str(number)):03}{number}"


def is_prerelease(number: str) -> bool:
    return semver.Version.parse(number).prerelease is not None


def bumped(number: str, bump: Bump) -> str:
    return str(semver.Version.parse(number).next_version(bump).finalize_version())
