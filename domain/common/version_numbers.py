"""Validates, orders and bumps semantic version numbers."""

import json
from typing import Annotated, Literal

import semver
from pydantic import AfterValidator

from domain.common.errors import Invalid

Bump = Literal["major", "minor", "patch"]
BUMPS: tuple[Bump, ...] = ("patch", "minor", "major")
"""Smallest first."""

MAX_LENGTH = 128
UNNUMBERED = "0.0.0-file"
"""The stand-in number of an included file that has no version number yet."""


def check_number(number: str) -> str:
    if len(number) <= MAX_LENGTH and number.isascii() and number == number.strip() and semver.Version.is_valid(number):
        return number
    raise Invalid(f"{json.dumps(number[:MAX_LENGTH])} is not a semver number. Write three parts, such as 1.4.0.")


Number = Annotated[str, AfterValidator(check_number)]


def sort_key(number: str) -> str:
    """Returns text whose byte order is semver's precedence, so that a database index can sort versions."""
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
    """Returns the next number after a final version."""
    version = semver.Version.parse(number)
    return str({"major": version.bump_major, "minor": version.bump_minor, "patch": version.bump_patch}[bump]())


def finalized(number: str) -> str:
    return str(semver.Version.parse(number).finalize_version())


def bump_between(lower: str, higher: str) -> Bump:
    before, after = semver.Version.parse(lower), semver.Version.parse(higher)
    return "major" if after.major > before.major else "minor" if after.minor > before.minor else "patch"
