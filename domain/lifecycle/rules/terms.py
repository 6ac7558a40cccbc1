"""Works out the terms that a release must meet, and whether prod has since changed in a way that they do not cover."""

from domain.common.value import plural
from domain.lifecycle.commands import StartRelease
from domain.lifecycle.state import PromptState, Release, Requirements, SuiteRef, Terms, Version
from domain.prompts.compatibility import breaks
from domain.rollout.policy import Policy
from promptramp._core.routing import major_of


def terms_for(state: PromptState, command: StartRelease, version: Version, suite: SuiteRef) -> Terms:
    stable = _replaced_by(state, version)
    major = stable is not None and _is_major(version, stable)
    # Prod's approvers and must_pass tags apply too, or an author could drop them from the file.
    required = version.requirements | state.requirements_for(version.number)
    required |= stable.requirements if stable else Requirements()
    return Terms(
        version_hash=version.hash,
        suite=suite,
        policy=state.policy,
        replaces=stable.number if stable else None,
        previous_suite=stable and (stable.promoted_suite or (stable.suite and stable.suite.hash)),
        major=major,
        approvals=_approvals(state.policy, major),
        # Any other bar can be put on an actor by someone else, so only authorship removes a name.
        approvers=tuple(actor for actor in required.approvers if actor != version.author),
        barred=_barred(command, version, suite),
        must_pass=required.must_pass,
    )


def why_line_is_closed(state: PromptState, number: str) -> str | None:
    """Explains why a lower major takes no release. No stable version would bind it, yet a rollback could land on it."""
    prod = state.pin("prod")
    if not prod.is_below_without_a_line(number):
        return None
    return f"prod serves {prod.stable()} and no {major_of(number)}.x version for {number} to replace"


def why_outdated(state: PromptState, release: Release) -> str | None:
    """Explains why a release may not enter prod, if a rollback or a pin has changed what it would replace."""
    version, terms = state.version(release.version), release.terms
    if closed := why_line_is_closed(state, version.number):
        return closed
    stable = _replaced_by(state, version)
    if stable is None or stable.number == version.number:
        return None
    required, approvals = state.requirements_for(version.number), terms.approvals
    if stable.number != terms.replaces:
        required |= stable.requirements
        approvals = _approvals(terms.policy, _is_major(version, stable))
    # Whatever prod required at the start is in the terms, or was waived.
    known = release.required_at_start
    met = {*known.approvers, *terms.approvers, version.author, *(approval.actor for approval in release.approvals)}
    unmet = [
        *([plural(approvals, "approval")] if approvals > release.counted_approvals else []),
        *(f"the approval of {actor}" for actor in required.approvers if actor not in met),
        *(f'the must_pass tag "{tag}"' for tag in required.must_pass if tag not in known.must_pass + terms.must_pass),
    ]
    if not unmet:
        return None
    return f"prod changed after the release started, and replacing {stable.number} now takes {' and '.join(unmet)}"


def _replaced_by(state: PromptState, version: Version) -> Version | None:
    stable = state.pin("prod").stable(major_of(version.number))
    return state.version(stable) if stable else None


def _is_major(version: Version, stable: Version) -> bool:
    return major_of(version.number) > major_of(stable.number) or breaks(stable.content, version.content)


def _approvals(policy: Policy, major: bool) -> int:
    review = policy.review
    return max(review.approvals, review.approvals_for_major or 0) if major else review.approvals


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
