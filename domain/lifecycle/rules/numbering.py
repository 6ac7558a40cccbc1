"""Chooses a new version's number, and checks that the bump is large enough for the changes."""

from collections.abc import Sequence
from typing import NamedTuple

from domain.common.errors import Conflict, Invalid
from domain.common.version_numbers import BUMPS, Bump, bump_between, bumped, finalized, is_prerelease, sort_key
from domain.lifecycle.commands import Publish
from domain.lifecycle.state import PromptState, Version
from domain.prompts.compatibility import Change, changes_between, least_bump
from domain.prompts.content import Content

FIRST = "1.0.0"
MAX_NAMED = 50


class RequiredBump(NamedTuple):
    base: Version
    changes: list[Change]
    bump: Bump


def compare(state: PromptState, content: Content, number: str | None = None) -> RequiredBump | None:
    """Compares content with the nearest final version below `number`, or with the highest final version.

    Pre-releases are skipped, since they promise no compatibility.
    """
    lower = [version for version in _finals(state) if number is None or sort_key(version.number) < sort_key(number)]
    if not lower:
        return None
    changes = changes_between(lower[-1].content, content)
    return RequiredBump(lower[-1], changes, least_bump(changes) or "patch")


def number_for(state: PromptState, command: Publish) -> str:
    if command.version is None:
        return next_number(state, command.content, command.bump)
    if command.bump is not None:
        raise Invalid(f"The version is given as {command.version}, so there is nothing to bump. Leave one of them out.")
    return command.version


def next_number(state: PromptState, content: Content, bump: Bump | None = None) -> str:
    """Returns the next number for the content, or the highest final version's number if the content is unchanged."""
    if (found := compare(state, content)) is None:
        return finalized(max(state.versions, key=sort_key, default=FIRST))
    if not found.changes:
        return found.base.number
    if bump is not None and BUMPS.index(bump) < BUMPS.index(found.bump):
        raise _too_small(f"A {bump} bump of {state.name}", found, bump, bumped(found.base.number, found.bump))
    return bumped(found.base.number, bump or found.bump)


def require_enough_bump(state: PromptState, number: str, content: Content) -> None:
    if (found := compare(state, content, number)) is None:
        return
    given = bump_between(found.base.number, number)
    if BUMPS.index(given) >= BUMPS.index(found.bump):
        return
    fitting = bumped(found.base.number, found.bump)
    if any(sort_key(number) < sort_key(version.number) <= sort_key(fitting) for version in _finals(state)):
        fitting = next_number(state, content)
    raise _too_small(f"{state.name} {number}", found, given, fitting)


def _finals(state: PromptState) -> Sequence[Version]:
    return [state.versions[number] for number in sorted(state.versions, key=sort_key) if not is_prerelease(number)]


def _too_small(subject: str, found: RequiredBump, given: Bump, fitting: str) -> Conflict:
    beyond = [change for change in found.changes if BUMPS.index(change.bump) > BUMPS.index(given)]
    lines = [f"  {change.bump}: {change.summary}" for change in beyond[:MAX_NAMED]]
    lines += [f"  and {len(beyond) - MAX_NAMED:,} more"] if len(beyond) > MAX_NAMED else []
    heading = f"{subject} is too small a step from {found.base.number}. This is a {found.bump} change:"
    return Conflict("\n".join([heading, *lines, f"Publish it as {fitting}."]))
