"""The rules for starting a release, which freezes the terms that it must meet."""

from domain.common.errors import Conflict
from domain.lifecycle.commands import StartRelease
from domain.lifecycle.events import Event, ReleaseStarted
from domain.lifecycle.rules._shared import release_in, require_reason
from domain.lifecycle.state import EARLY_ENDINGS, PromptState, SuiteRef, Terms, Version
from domain.prompts.compatibility import breaks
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
    stable = state.pin("prod").stable(major_of(version.number))
    if stable == version.number:
        raise Conflict(f"{subject} is already what prod serves.")
    terms = _terms(state, command, version, version.suite, state.version(stable) if stable else None)
    started = ReleaseStarted(release=command.release, version=version.number, terms=terms, retry_of=command.retry_of)
    return [_with_waivers(started, command) if command.waived_tags else started]


def _with_waivers(started: ReleaseStarted, command: StartRelease) -> ReleaseStarted:
    require_reason(command.reason, "Waiving a must_pass tag")
    if unknown := sorted({*command.waived_tags} - {*started.terms.must_pass}):
        raise Conflict(f'"{unknown[0]}" is not a must_pass tag of this release, so there is nothing to waive.')
    must_pass = tuple(tag for tag in started.terms.must_pass if tag not in command.waived_tags)
    return started.but(terms=started.terms.but(must_pass=must_pass), waived_tags=command.waived_tags, override=True)


def _terms(
    state: PromptState, command: StartRelease, version: Version, suite: SuiteRef, stable: Version | None
) -> Terms:
    review = state.policy.review
    major = stable is not None and (
        major_of(version.number) > major_of(stable.number) or breaks(stable.content, version.content)
    )
    barred = _barred(command, version, suite)
    # The stable version's approvers and must_pass tags apply too, or an author could drop them from the file.
    demands = [version.about, *([stable.about] if stable else [])]
    return Terms(
        version_hash=version.hash,
        suite=suite,
        policy=state.policy,
        replaces=stable.number if stable else None,
        previous_suite=stable and (stable.promoted_suite or (stable.suite and stable.suite.hash)),
        major=major,
        approvals=max(review.approvals, review.approvals_for_major or 0) if major else review.approvals,
        approvers=tuple(sorted({actor for demand in demands for actor in demand.approvers} - barred.keys())),
        barred=barred,
        must_pass=tuple(sorted({tag for demand in demands for tag in demand.must_pass})),
    )


def _barred(command: StartRelease, version: Version, suite: SuiteRef) -> dict[str, str]:
    """Returns who may not approve, and why. Later entries win, so an actor is told the most direct reason."""
    contributors: list[tuple[str | None, str]] = [
        *((actor, "last changed its suite") for actor in suite.changed_by),
        (command.on_behalf_of, "had the release started on their behalf"),
        (version.on_behalf_of, "had it published on their behalf"),
        (command.by, "started the release"),
        (version.author, "is its author"),
    ]
    return {actor: why for actor, why in contributors if actor is not None}
