"""Publishes, reads, compares and deprecates versions."""

from asyncio import to_thread
from contextlib import suppress

from pydantic import BaseModel, Field
from sqlmodel import Session

from application.context import Context
from application.releases import Why
from application.version_access import readable_versions, servable_version
from application.views.version import VersionSummary, VersionView, view_of
from domain.common.errors import Invalid, NotFound
from domain.common.names import Actor, PromptName, Ref
from domain.common.value import Value
from domain.common.version_numbers import Bump, Number
from domain.lifecycle.commands import Deprecate, Publish
from domain.lifecycle.events import ReleaseAborted, SuiteRecorded, VersionEvent, VersionPublished
from domain.lifecycle.rules.numbering import number_for
from domain.lifecycle.state import SuiteRef, Version
from domain.prompts.content import About, Content
from domain.prompts.diff import Diff, diff
from domain.prompts.includes import Included, trace
from domain.prompts.lint import Issue, lint
from promptramp._core.capabilities import SDK_FEATURES, Features
from store.eventlog.command_handler import CommandResult
from store.registry import catalog, suites


class NewVersion(Value):
    name: PromptName
    version: Number | None = None
    """Defaults to the next number that the change requires."""
    bump: Bump | None = None
    """Instead of `version`, for a larger step than the change requires."""
    content: Content
    about: About = About()
    suite: str | None = Field(None, pattern=r"^[0-9a-f]{64}$")
    """The hash that `POST /v1/suites` gave."""
    on_behalf_of: Actor | None = None


class Published(BaseModel):
    name: str
    version: str
    hash: str
    changed: bool
    warnings: list[Issue]
    notes: list[str]


class VersionDiff(Diff):
    before: str
    after: str


class Deprecation(Why):
    ref: str


class Deprecated(VersionSummary):
    changed: bool = False
    aborted: str | None = None


async def publish(context: Context, body: NewVersion) -> Published:
    context.caller.require_prompt(body.name)
    issues = await to_thread(lint, body.content, body.about)
    refuse_errors(lenient := [issue.once_published() for issue in issues])
    if lenient != issues:
        with suppress(NotFound):
            known = await context.database.read(catalog.versions, body.name)
            issues = lenient if any(version.content == body.content for version in known) else issues
        refuse_errors(issues)
    command, notes = await context.database.read(publish_command, context, body)
    return publish_result(command, await context.execute(body.name, command), issues, notes)


def refuse_errors(issues: list[Issue]) -> None:
    if errors := [str(issue) for issue in issues if issue.severity == "error"]:
        raise Invalid("\n".join(errors[:100]))


def publish_result(command: Publish, outcome: CommandResult, warnings: list[Issue], notes: list[str]) -> Published:
    events, state = outcome
    number = next((e.version for e in events if isinstance(e, VersionEvent)), None) or number_for(state, command)
    version, notes = state.version(number), list(notes)
    if not any(isinstance(event, VersionPublished) for event in events):
        notes += ["Its content was published before. The suite is new."] if SuiteRecorded in map(type, events) else []
        # A file cannot name a layer that is part of a message, so an empty list of layers is not a change.
        ignored = {"commit", *([] if command.about.layers else ["layers"])}
        if kept := [key for key, value in command.about if key not in ignored and value != getattr(version.about, key)]:
            notes.append(f"Not applied: {', '.join(kept)}. A version keeps its own, so give this one a new number.")
    elif duplicate := next((v for v in state.versions.values() if _repeats_changelog(version, v)), None):
        notes.append(f"Its changelog is the same as {duplicate.number}'s.")
    return Published(
        name=state.name, version=number, hash=version.hash, changed=bool(events), warnings=warnings, notes=notes
    )


def _repeats_changelog(version: Version, other: Version) -> bool:
    """Whether two versions share a changelog. With one file for each prompt, authors easily forget to update it."""
    return other is not version and other.about.changelog == version.about.changelog


def publish_command(
    session: Session, context: Context, body: NewVersion, suite: SuiteRef | None = None
) -> tuple[Publish, list[str]]:
    """Build the command. Layers are recomputed from published versions, since reviewers rely on who owns each part."""
    refs = [Ref(layer.name, layer.version) for layer in body.about.layers if layer.via is None]
    for ref in refs:
        context.caller.require_prompt(ref.prompt)
    found = [(ref.prompt, catalog.version(session, ref)) for ref in refs]
    included = [Included(name, version.number, version.content, version.about) for name, version in found]
    command = Publish(
        **context.stamp(),
        content=body.content,
        about=body.about.but(layers=trace(body.name, body.content, included)),
        version=body.version,
        bump=body.bump,
        suite=suite or (suites.reference(session, body.suite) if body.suite else None),
        on_behalf_of=body.on_behalf_of,
        serial=body.about.imported.version if body.about.imported else None,
    )
    return command, [f"It includes {name}@{v.number}, which is deprecated." for name, v in found if v.deprecated]


async def list_versions(context: Context, prompt: str) -> list[VersionSummary]:
    context.caller.require_prompt(prompt)
    versions = await context.database.read(readable_versions, context.caller, prompt)
    return [VersionSummary.of(prompt, v) for v in versions]


async def get_version(context: Context, ref: str, features: Features = SDK_FEATURES) -> VersionView:
    caller, parsed = context.caller, Ref.parse(ref)
    caller.require_prompt(parsed.prompt)
    return await context.database.read(
        lambda session: view_of(session, caller, parsed.prompt, servable_version(session, caller, parsed, features))
    )


async def diff_versions(context: Context, before: str, after: str) -> VersionDiff:
    (old_name, old), (new_name, new) = await context.version(before), await context.version(after)
    found = await to_thread(diff, old.content, new.content)
    return VersionDiff(before=f"{old_name}@{old.number}", after=f"{new_name}@{new.number}", **dict(found))


async def deprecate(context: Context, body: Deprecation) -> Deprecated:
    name, version = await context.version(body.ref)
    events, state = await context.execute(
        name, Deprecate(**context.stamp(), version=version.number, reason=body.reason)
    )
    aborted = next((event.release for event in events if isinstance(event, ReleaseAborted)), None)
    answer = Deprecated.of(name, state.version(version.number))
    return answer.model_copy(update={"changed": bool(events), "aborted": aborted})
