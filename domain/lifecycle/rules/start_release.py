"""The rules for starting a release, which freezes the terms that it must meet."""

from domain.common.errors import Conflict
from domain.lifecycle.commands import StartRelease
from domain.lifecycle.events import Event, ReleaseStarted
from domain.lifecycle.rules._shared import release_in, require_reason
from domain.lifecycle.rules.terms import terms_for, why_line_is_closed
from domain.lifecycle.state import EARLY_ENDINGS, PromptState
from promptramp._core.routing import major_of


def start_release(state: PromptState, command: StartRelease) -> list[Event]:
    if command.retry_of is not None:
        release_in(state, command.retry_of, EARLY_ENDINGS, "retry")
    version = state.version(command.version)
    subject = f"{state.name} {version.number}"
    if state.open_release is not None:
        other = state.release(state.open_release)
        raise Conflict(
            f"{state.name} already has an open release: {other.id}, of {other.version}, in the state {other.state}. "
            f"Wait for it to end, or `promptramp abort {other.id}`."
        )
    if version.deprecated is not None:
        raise Conflict(f"{subject} is deprecated ({version.deprecated}), so it cannot be released.")
    if version.suite is None:
        raise Conflict(
            f"{subject} has no suite, so nothing could gate it. Add `evaluation: {{suite: FILE}}` to its manifest, "
            "with cases in that YAML or CSV file, and publish it again."
        )
    if version.content.model is None:
        raise Conflict(f"{subject} names no model, so it cannot be evaluated. Publish a version with a `model`.")
    if state.pin("prod").stable(major_of(version.number)) == version.number:
        raise Conflict(f"{subject} is already what prod serves.")
    if closed := why_line_is_closed(state, version.number):
        raise Conflict(
            f"Cannot release {subject}: {closed}. Publish it under a major that prod serves, or a higher one."
        )
    terms = terms_for(state, command, version, version.suite)
    started = ReleaseStarted(release=command.release, version=version.number, terms=terms, retry_of=command.retry_of)
    return [_with_waivers(started, command) if command.waived_tags else started]


def _with_waivers(started: ReleaseStarted, command: StartRelease) -> ReleaseStarted:
    require_reason(command.reason, "Waiving a must_pass tag")
    if unknown := sorted({*command.waived_tags} - {*started.terms.must_pass}):
        raise Conflict(f'"{unknown[0]}" is not a must_pass tag of this release, so there is nothing to waive.')
    must_pass = tuple(tag for tag in started.terms.must_pass if tag not in command.waived_tags)
    return started.but(terms=started.terms.but(must_pass=must_pass), waived_tags=command.waived_tags, override=True)
