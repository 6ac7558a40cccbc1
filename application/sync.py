"""Plans a folder's versions, policies and releases without the log's lock, and commits them in one transaction."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import Session

from application import bulk_work
from application.commit import commit
from application.context import Context
from application.releases import Why, new_release_id
from application.versions import NewVersion, Published, publish_command, publish_result, refuse_errors
from domain.common.errors import Conflict, Invalid, NotFound, Refused
from domain.common.names import Actor, PromptName, Ref
from domain.common.version_numbers import UNNUMBERED, sort_key
from domain.lifecycle.commands import Command, Publish, SetPolicy, StartRelease
from domain.lifecycle.events import VersionPublished
from domain.lifecycle.state import SuiteRef
from domain.prompts.lint import Issue, lint
from domain.rollout.policy import Policy
from store.eventlog import command_handler
from store.eventlog.projections import load_head
from store.eventlog.staging import StagedCommands, Staging, StalePlan, staging
from store.registry import catalog, suites

MAX_VERSIONS = 20_000
_MAX_PLANS = 3


class Sync(Why):
    versions: tuple[NewVersion, ...] = Field((), max_length=MAX_VERSIONS)
    """Layers first. A layer's version `0.0.0-file` means the number that its entry with no version got."""
    policies: dict[PromptName, Policy] = Field(default_factory=dict)
    release: bool = False
    """Also release each prompt's highest version among these, unless that version already had a release."""
    on_behalf_of: Actor | None = None
    """Someone else who may not approve the releases."""
    dry_run: bool = False
    exported: tuple[int, ...] = ()
    """The indexes of the versions that come from an export, which lint treats as already published."""


class SyncedRelease(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    prompt: str
    version: str
    id: str | None = None
    """The release's id. None if no release started, and in a dry run."""
    skipped: str | None = None
    """Why this version is not eligible for release."""
    refusal: str | None = None
    """Why the release was refused. The versions are published even so."""


class Synced(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    versions: dict[int, Published] = {}
    """Keyed by index in the request, as are the refusals."""
    refusals: dict[int, str] = {}
    policies: list[str] = []
    """The prompts whose policy changed."""
    releases: list[SyncedRelease] = []


async def apply_sync(context: Context, sync: Sync) -> Synced:
    for name in (*(version.name for version in sync.versions), *sync.policies):
        context.caller.require_prompt(name)
    for _ in range(_MAX_PLANS - 1):
        with suppress(StalePlan):
            return await _plan_and_commit(context, sync)
    return await _plan_and_commit(context, sync)


async def _plan_and_commit(context: Context, sync: Sync) -> Synced:
    database, run = context.database.pool("bulk"), _SyncRun(context, sync)
    await bulk_work.compute(run.lint)
    if staged := await database.read(run.plan):
        await commit(database, context.notifier, context.caller.actor, staged.commit)
    if run.answer.refusals and not sync.dry_run:
        causes = (f"{sync.versions[index].name}: {why}" for index, why in sorted(run.answer.refusals.items())[:100])
        raise Conflict("\n".join([*causes, "Nothing was published."]))
    return run.answer


class _SyncRun:
    def __init__(self, context: Context, sync: Sync) -> None:
        self._context, self._sync = context, sync
        self._warnings: dict[int, list[Issue]] = {}
        self._issues: dict[int, list[Issue]] = {}
        self._numbered: dict[str, str] = {}
        self._to_release: dict[str, str] = {}
        self.answer = Synced()

    def lint(self) -> None:
        for index, version in enumerate(self._sync.versions):
            with self._recording_refusal(index):
                self._issues[index] = lint(version.content, version.about)
                self._warnings[index] = [issue.once_published() for issue in self._issues[index]]
                refuse_errors(self._warnings[index])

    def plan(self, snapshot: Session) -> StagedCommands | None:
        """Fill in the answer, and return what to commit. None for a dry run, or if anything was refused."""
        self._find_unchanged(snapshot)
        prompts = {*self._sync.policies, *(self._to_release if self._sync.release else ())}
        for _, version in self._remaining():
            prompts |= {version.name, *(layer.name for layer in version.about.layers)}
        with staging(snapshot, prompts) as stage:
            self._stage_commands(snapshot, stage)
            return None if self.answer.refusals or self._sync.dry_run else stage.finish()

    def _find_unchanged(self, session: Session) -> None:
        """Answer for the versions that are published already, which are most of a folder and need no staging."""
        changing: set[str] = set()
        for index, version in self._remaining():
            if changing.isdisjoint([version.name, *(layer.name for layer in version.about.layers)]):
                with suppress(Refused):
                    command, notes = self._command(session, version, self._suite(session, version))
                    if not (outcome := command_handler.dry_run(session, version.name, command)).events:
                        self._record_published(index, command, outcome, notes)
                        continue
            changing.add(version.name)

    def _stage_commands(self, snapshot: Session, stage: Staging) -> None:
        for index, version in self._remaining():
            with self._recording_refusal(index):
                command, notes = self._command(stage.session, version, self._suite(snapshot, version))
                if any(issue.unless_published for issue in self._issues[index]) and index not in self._sync.exported:
                    events = command_handler.dry_run(stage.session, version.name, command).events
                    refuse_errors(self._issues[index] if VersionPublished in map(type, events) else [])
                self._record_published(index, command, self._execute(stage, version.name, command), notes)
        for name, policy in self._sync.policies.items():
            setting = SetPolicy(**self._context.stamp(), policy=policy, reason=self._sync.reason)
            self._context.caller.require_command(name, setting)
            state, position = load_head(stage.session, name)
            if state.policy != policy or not position:
                self._execute(stage, name, setting)
                self.answer.policies.append(name)
        if self._sync.release and not self.answer.refusals:
            starts = (self._start(stage, name, number) for name, number in sorted(self._to_release.items()))
            self.answer.releases = [start for start in starts if start]

    def _remaining(self) -> list[tuple[int, NewVersion]]:
        finished = self.answer.versions.keys() | self.answer.refusals.keys()
        return [(index, version) for index, version in enumerate(self._sync.versions) if index not in finished]

    @contextmanager
    def _recording_refusal(self, index: int) -> Iterator[None]:
        """Record a refusal and continue. A refused command writes nothing, so all refusals can be reported together."""
        try:
            yield
        except (Invalid, Conflict, NotFound) as refusal:
            self.answer.refusals[index] = str(refusal)

    def _suite(self, snapshot: Session, version: NewVersion) -> SuiteRef | None:
        if version.suite is None:
            return None
        return (
            SuiteRef(hash=version.suite, cases=0) if self._sync.dry_run else suites.reference(snapshot, version.suite)
        )

    def _command(self, session: Session, version: NewVersion, suite: SuiteRef | None) -> tuple[Publish, list[str]]:
        layers = [layer for layer in version.about.layers if layer.via is None]
        for at, layer in enumerate(layers):
            if layer.version == UNNUMBERED:
                if layer.name not in self._numbered:
                    raise NotFound(f"It includes {layer.name}, which is not published ahead of it.")
                layers[at] = layer.but(version=self._numbered[layer.name])
        version = version.but(about=version.about.but(layers=tuple(layers)))
        return publish_command(session, self._context, version, suite)

    def _record_published(
        self, index: int, command: Publish, outcome: command_handler.CommandResult, notes: list[str]
    ) -> None:
        published = self.answer.versions[index] = publish_result(command, outcome, self._warnings[index], notes)
        name, number = published.name, published.version
        if command.version is None:
            self._numbered[name] = number
        self._to_release[name] = max(number, self._to_release.get(name, number), key=sort_key)

    def _execute(self, stage: Staging, name: str, command: Command) -> command_handler.CommandResult:
        self._context.caller.require_command(name, command)
        return stage.execute(name, command)

    def _start(self, stage: Staging, name: str, number: str) -> SyncedRelease | None:
        """Start a release, or return None if the version had one. A blocked version is retried if its suite is new."""
        session = stage.session
        version, stable = catalog.version(session, Ref(name, number)), load_head(session, name)[0].pin("prod").stable()
        last, start = catalog.newest_release(session, name, number), SyncedRelease(prompt=name, version=number)
        has_a_new_suite = last and version.suite and last.terms.suite.hash != version.suite.hash
        if stable == number or (last and not (last.state == "blocked" and has_a_new_suite)):
            return None
        reasons = {
            "it is deprecated": version.deprecated is not None,
            "it has no suite": version.suite is None,
            "it names no model": version.content.model is None,
            f"prod serves the higher {stable}": stable is not None and sort_key(stable) > sort_key(number),
        }
        start.skipped = next((reason for reason, holds in reasons.items() if holds), None)
        if start.skipped is None:
            sync, release = self._sync, new_release_id()
            command = StartRelease(
                **self._context.stamp(),
                release=release,
                version=number,
                reason=sync.reason,
                on_behalf_of=sync.on_behalf_of,
            )
            try:
                self._execute(stage, name, command)
                start.id = None if sync.dry_run else release
            except Conflict as refusal:
                start.refusal = str(refusal)
        return start
