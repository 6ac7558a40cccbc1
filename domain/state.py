"""A prompt's state: what `evolve` builds and `decide` reads."""

from datetime import datetime
from typing import Literal, get_args

from pydantic import Field

from domain.base import Value
from domain.content import About, Content
from domain.gate import GateVerdict
from domain.names import Env
from domain.pins import Pin
from domain.policy import Policy
from domain.refusals import NotFound
from domain.shadow import ShadowVerdict
from domain.verdicts import Look

Stage = Literal["draft", "eval", "review", "staging", "canary"]
Ending = Literal["blocked", "rejected", "expired", "aborted", "rolled_back"]
ReleaseState = Stage | Literal["prod"] | Ending

OPEN_STATES: tuple[Stage, ...] = get_args(Stage)
EARLY_ENDINGS: tuple[Ending, ...] = get_args(Ending)


class SuiteRef(Value):
    hash: str
    cases: int
    changed_by: tuple[str, ...] = ()
    """Who last changed it, and for whom."""


class Version(Value):
    number: str
    serial: int
    """A permanent integer, for clients that count versions."""
    hash: str
    content: Content
    about: About
    author: str
    on_behalf_of: str | None = None
    published_at: datetime
    suite: SuiteRef | None = None
    deprecated: str | None = None
    """The reason, if it is."""
    served: bool = False
    """Whether any environment ever served it. An app's token may read it from then on."""
    stable_in: tuple[Env, ...] = ()
    """Where it was once stable, and has not been rolled back since."""
    promoted_by: str | None = None
    """The last release that took it to prod."""
    promoted_suite: str | None = None


class Terms(Value):
    """What a release must meet, frozen when it starts."""

    version_hash: str
    suite: SuiteRef
    policy: Policy
    replaces: str | None
    """The stable version that it would take over from."""
    previous_suite: str | None = None
    major: bool
    approvals: int
    approvers: tuple[str, ...]
    barred: dict[str, str]
    """The actors who may not approve, each with the reason."""
    must_pass: tuple[str, ...]


class Approval(Value):
    actor: str
    at: datetime
    comment: str


class Release(Value):
    id: str
    version: str
    terms: Terms
    started_by: str
    started_at: datetime
    state: ReleaseState = "draft"
    entered_at: datetime
    """When this state, or this step of the canary, began."""
    resumed_at: datetime | None = None
    paused: bool = False
    reason: str = ""
    """Why it ended or is paused."""
    gate: GateVerdict | None = None
    approvals: tuple[Approval, ...] = ()
    staged: bool = False
    shadow: ShadowVerdict | None = None
    step: int | None = None
    look: Look | None = None
    """The last verdict that was logged."""
    watch_until: datetime | None = None
    """Set while it is watched in prod."""

    @property
    def is_open(self) -> bool:
        return self.state in OPEN_STATES

    @property
    def needs_a_workflow(self) -> bool:
        return self.is_open or self.watch_until is not None

    @property
    def has_a_shadow_run(self) -> bool:
        policy = self.terms.policy
        return bool(policy.capture.rate and policy.staging.shadow.inputs and self.terms.replaces)

    @property
    def awaits_shadow(self) -> bool:
        return self.state == "staging" and self.has_a_shadow_run and self.shadow is None

    @property
    def weight(self) -> float:
        """The share of prod's keys that it has, in percent."""
        if self.state == "canary" and self.step is not None:
            return self.terms.policy.canary.steps[self.step]
        return 100 if self.state == "prod" else 0

    @property
    def missing_approvals(self) -> int:
        return max(self.terms.approvals - len(self.approvals), 0)

    @property
    def missing_approvers(self) -> list[str]:
        given = {approval.actor for approval in self.approvals}
        return [actor for actor in self.terms.approvers if actor not in given]

    @property
    def earliest_exit(self) -> datetime:
        """When the soak or the step has lasted long enough."""
        policy = self.terms.policy
        return self.entered_at + (policy.staging.soak if self.state == "staging" else policy.canary.step_duration)

    @property
    def deadline(self) -> datetime:
        """When the review expires or the step or a shadow run without inputs pauses. Resuming starts it again."""
        policy = self.terms.policy
        allowed = policy.review.expires if self.state == "review" else policy.canary.step_deadline
        return (self.resumed_at or self.entered_at) + allowed


class PromptState(Value):
    """`versions` and `releases` grow without end, so the store fills them with just those that a command can touch.

    `domain.scope` says which. Everything else here is bounded, which is why deciding stays as quick on a long stream.
    """

    name: str
    policy: Policy = Policy()
    pins: dict[Env, Pin] = Field(default_factory=dict)
    open_release: str | None = None
    watched: str | None = None
    """The release whose watch is running."""
    last_serial: int = 0
    last_suite: SuiteRef | None = None
    versions: dict[str, Version] = Field(default_factory=dict)
    releases: dict[str, Release] = Field(default_factory=dict)

    def pin(self, env: Env) -> Pin:
        return self.pins.get(env) or Pin()

    def version(self, number: str) -> Version:
        if number not in self.versions:
            raise NotFound(f"{self.name} has no version {number}. `promptramp versions {self.name}` lists them.")
        return self.versions[number]

    def release(self, release: str) -> Release:
        if release not in self.releases:
            raise NotFound(f"{self.name} has no release {release}.")
        return self.releases[release]
