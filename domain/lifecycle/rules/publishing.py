"""The rules for publishing and deprecating versions, recording suites and setting policies."""

from domain.common.errors import Conflict, Invalid
from domain.common.names import ENVS
from domain.common.version_numbers import sort_key
from domain.lifecycle.commands import Deprecate, Publish, SetPolicy
from domain.lifecycle.events import Event, PolicySet, ReleaseAborted, SuiteRecorded, VersionDeprecated, VersionPublished
from domain.lifecycle.rules._shared import about
from domain.lifecycle.rules.numbering import number_for, require_enough_bump
from domain.lifecycle.state import PromptState, Version
from promptramp._core.routing import major_of


def set_policy(state: PromptState, command: SetPolicy) -> list[Event]:
    return [PolicySet(policy=command.policy)]


def publish(state: PromptState, command: Publish) -> list[Event]:
    number, content_hash = number_for(state, command), command.content.hash()
    existing = next((v for v in state.versions.values() if sort_key(v.number) == sort_key(number)), None)
    events: list[Event] = []
    if existing is not None:
        _require_the_same(state, existing, number, content_hash)
    else:
        _require_a_free_serial(state, command.serial)
        require_enough_bump(state, number, command.content)
        if state.versions and not command.about.changelog.strip():
            raise Invalid(f"{state.name} {number} needs a changelog. Add `changelog:` and say what changed.")
        events.append(
            VersionPublished(
                version=number,
                serial=command.serial or state.last_serial + 1,
                hash=content_hash,
                content=command.content,
                about=command.about,
                on_behalf_of=command.on_behalf_of,
            )
        )
    if command.suite and not (existing and existing.suite and existing.suite.hash == command.suite.hash):
        # A suite that is carried over unchanged stays attributed to whoever last changed it.
        unchanged = state.last_suite if state.last_suite and state.last_suite.hash == command.suite.hash else None
        contributors = tuple(actor for actor in (command.by, command.on_behalf_of) if actor)
        events.append(SuiteRecorded(version=number, suite=unchanged or command.suite.but(changed_by=contributors)))
    return events


def _require_a_free_serial(state: PromptState, serial: int | None) -> None:
    """Refuses a serial that is not above the last serial, so that no serial is used twice."""
    if serial is not None and serial <= state.last_serial:
        raise Conflict(
            f"{state.name} has already used serials up to {state.last_serial}, so a version cannot keep the number "
            f"{serial} that it had in Langfuse. For a new version of an exported file, remove `imported` from it."
        )


def _require_the_same(state: PromptState, existing: Version, number: str, content_hash: str) -> None:
    if existing.number != number:
        raise Conflict(
            f"{state.name} {existing.number} is already published, and {number} differs from it only in build "
            "metadata, which semver does not order. Give this one a new number."
        )
    if existing.hash != content_hash:
        raise Conflict(
            f"{state.name} {number} is already published with other content, and a version never changes. "
            "Give this one a new number, or leave `version` out."
        )


def deprecate(state: PromptState, command: Deprecate) -> list[Event]:
    version = state.version(command.version)
    if version.deprecated is not None:
        return []
    if not command.reason.strip():
        raise Invalid("Say why the version is deprecated, for those who still use it. Add --reason.")
    pins, events = dict(state.pins), list[Event]()
    release = state.release(state.open_release) if state.open_release else None
    if release and release.version == version.number:
        events.append(ReleaseAborted(**about(release), reason=f"the version was deprecated: {command.reason}"))
        if release.staged:
            pins["staging"] = state.pin("staging").undone(version.number)
    # Check prod first, whatever order the store returned the pins in.
    for env in reversed(ENVS):
        if (pin := pins.get(env)) and version.number in pin.stables():
            line = "" if version.number == pin.stable() else f" --major {major_of(version.number)}"
            raise Conflict(
                f"Cannot deprecate {state.name} {version.number}: {env} serves it. "
                f"Release another version, or use `promptramp rollback {state.name} --env {env}{line}`."
            )
    return [*events, VersionDeprecated(version=version.number)]
