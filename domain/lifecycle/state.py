"""A prompt's state, which `evolve` builds and `decide` reads."""

from datetime import datetime, timedelta
from itertools import accumulate
from typing import Literal, Self, get_args

from pydantic import Field

from domain.common.errors import NotFound
from domain.common.names import Env
from domain.common.value import Value
from domain.evals.gate import GateVerdict
from domain.prompts.content import About, Content
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.experiment_design import Design, Results
from domain.rollout.guarding import FallbackRule
from domain.rollout.pins import Band, Pin, Split
from domain.rollout.policy import Policy
from domain.rollout.shadow import ShadowVerdict
from promptramp._core.routing import major_of

Stage = Literal["draft", "eval", "review", "staging", "canary"]
Ending = Literal["blocked", "rejected", "expired", "aborted", "rolled_back"]
ReleaseState = Stage | Literal["prod"] | Ending

ExperimentStage = Literal["eval", "review", "running"]
ExperimentState = ExperimentStage | Literal["finished", "stopped"]
VariantEnding = Literal["blocked", "rejected", "expired", "withdrawn"]

OPEN_STATES: tuple[Stage, ...] = get_args(Stage)
EARLY_ENDINGS: tuple[Ending, ...] = get_args(Ending)


class SuiteRef(Value):
    hash: str
    cases: int
    changed_by: tuple[str, ...] = ()
    """The actor who last changed the suite, and anyone on whose behalf they acted."""


class Requirements(Value):
    """Named approvers and `must_pass` tags."""

    approvers: tuple[str, ...] = ()
    must_pass: tuple[str, ...] = ()

    def __or__(self, other: Self) -> Self:
        return self.but(
            approvers=tuple(sorted({*self.approvers, *other.approvers})),
            must_pass=tuple(sorted({*self.must_pass, *other.must_pass})),
        )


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
    """Why the version is deprecated. Null if it is not."""
    ever_served_in: tuple[Env, ...] = ()
    """The environments that serve the version or once did, to any share of keys. Their apps' tokens may read it."""
    stable_in: tuple[Env, ...] = ()
    """The environments where the version has been stable, and has not been rolled back since."""
    promoted_by: str | None = None
    """The last release that promoted the version to prod."""
    promoted_suite: str | None = None

    @property
    def requirements(self) -> Requirements:
        return Requirements(approvers=self.about.approvers, must_pass=self.about.must_pass)


class Terms(Value):
    """The requirements that a release must meet, frozen when it starts."""

    version_hash: str
    suite: SuiteRef
    policy: Policy
    replaces: str | None
    """The stable version that the release would replace."""
    previous_suite: str | None = None
    major: bool
    approvals: int
    approvers: tuple[str, ...]
    barred: dict[str, str]
    """The actors who contributed, each with how. They may approve only if named, and add nothing to the count."""
    must_pass: tuple[str, ...]

    @property
    def approvals_needed(self) -> int:
        """How many people must approve, at least."""
        uncounted = sum(actor in self.barred for actor in self.approvers)
        return max(self.approvals, len(self.approvers) - uncounted) + uncounted

    def why_may_not_approve(self, actor: str) -> str | None:
        return None if actor in self.approvers else self.barred.get(actor)


class Approval(Value):
    actor: str
    at: datetime
    comment: str


class ReviewedVersion(Value):
    """A version on its way through the gate and review, as a release or as a variant."""

    id: str
    version: str
    terms: Terms
    gate: GateVerdict | None = None
    approvals: tuple[Approval, ...] = ()

    @property
    def counted_approvals(self) -> int:
        return sum(approval.actor not in self.terms.barred for approval in self.approvals)

    @property
    def missing_approvals(self) -> int:
        return max(self.terms.approvals - self.counted_approvals, 0)

    @property
    def missing_approvers(self) -> list[str]:
        return [actor for actor in self.terms.approvers if not self.has_approval_of(actor)]

    @property
    def is_approved(self) -> bool:
        return not self.missing_approvals and not self.missing_approvers

    @property
    def fallback(self) -> FallbackRule:
        versus_stable = self.gate.comparison if self.gate else None
        stable_failed = versus_stable is not None and versus_stable.errored > 0 and versus_stable.compared == 0
        return FallbackRule(after=self.terms.policy.canary.max_unguarded, stable_failed_gate=stable_failed)

    def has_approval_of(self, actor: str) -> bool:
        return any(approval.actor == actor for approval in self.approvals)

    def approved_by(self, actor: str, at: datetime, comment: str) -> Self:
        return self.but(approvals=(*self.approvals, Approval(actor=actor, at=at, comment=comment)))

    def without_approver(self, waived: str) -> Self:
        return self.but(terms=self.terms.but(approvers=tuple(a for a in self.terms.approvers if a != waived)))


class Release(ReviewedVersion):
    started_by: str
    started_at: datetime
    required_at_start: Requirements = Requirements()
    """What prod required when the terms were frozen, so that a later addition can be told from a waiver."""
    state: ReleaseState = "draft"
    entered_at: datetime
    """When this state, or this step of the canary, began."""
    resumed_at: datetime | None = None
    paused: bool = False
    reason: str = ""
    """Why the release ended or is paused."""
    staged: bool = False
    shadow: ShadowVerdict | None = None
    step: int | None = None
    time_on_stable: timedelta = timedelta(0)
    """How much of this step its users spent on stable, because the guards were down."""
    look: CanaryAnalysis | None = None
    """The last canary or watch analysis that was logged."""
    watch_until: datetime | None = None
    """When the watch ends. Set only while the release is watched in prod."""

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
        """The version's share of prod's keys, in percent."""
        if self.state == "canary" and self.step is not None:
            return self.terms.policy.canary.steps[self.step]
        return 100 if self.state == "prod" else 0

    @property
    def earliest_exit(self) -> datetime:
        """When the soak or the step has lasted long enough."""
        policy = self.terms.policy
        length = policy.staging.soak if self.state == "staging" else policy.canary.step_duration
        return self.entered_at + self.time_on_stable + length

    @property
    def deadline(self) -> datetime:
        """When the review expires, or when a step or a shadow run without inputs pauses. Resuming resets the time."""
        policy = self.terms.policy
        allowed = policy.review.expires if self.state == "review" else policy.canary.step_deadline
        return (self.resumed_at or self.entered_at) + allowed


class Variant(ReviewedVersion):
    weight: float
    """The variant's share of prod's keys, in percent."""
    served: bool = False
    ending: VariantEnding | None = None
    reason: str = ""
    """Why the variant was dropped."""
    look: CanaryAnalysis | None = None
    """The analysis that found a breach, if a guard withdrew the variant."""


class Experiment(Value):
    id: str
    control: str
    design: Design
    variants: tuple[Variant, ...]
    started_by: str
    started_at: datetime
    state: ExperimentState = "eval"
    entered_at: datetime
    live_at: datetime | None = None
    reason: str = ""
    """Why the experiment ended."""
    announced: str | None = None
    """The first winner that was found while the experiment ran."""
    results: Results | None = None
    """The final results, which are kept after the calls are deleted."""

    @property
    def is_open(self) -> bool:
        return self.state in get_args(ExperimentStage)

    @property
    def awaits_results(self) -> bool:
        return not self.is_open and self.live_at is not None and self.results is None

    @property
    def needs_a_workflow(self) -> bool:
        return self.is_open or self.awaits_results

    @property
    def policy(self) -> Policy:
        return self.variants[0].terms.policy

    @property
    def remaining(self) -> list[Variant]:
        return [variant for variant in self.variants if variant.ending is None]

    @property
    def served(self) -> list[Variant]:
        """The variants that went live, including any that were withdrawn since."""
        return [variant for variant in self.variants if variant.served]

    @property
    def control_weight(self) -> float:
        """The control's share of keys, in percent. It includes the share of any variant dropped before going live."""
        return round(100 - sum(variant.weight for variant in self.served or self.remaining), 6)

    @property
    def edges(self) -> list[float]:
        """The bucket, in percent, at which each served variant's keys end."""
        return [round(edge, 6) for edge in accumulate(variant.weight for variant in self.served)]

    @property
    def split(self) -> Split | None:
        if self.state != "running":
            return None
        places = zip(self.served, self.edges, strict=True)
        bands = tuple(Band(version=None if variant.ending else variant.version, below=edge) for variant, edge in places)
        major = max(major_of(variant.version) for variant in self.served)
        return Split(id=self.id, control=self.control, major=major, bands=bands, fallback=self.served[0].fallback)

    @property
    def deadline(self) -> datetime:
        """When the review expires, or the planned end."""
        return self.entered_at + (self.policy.review.expires if self.state == "review" else self.design.max_duration)

    def has_run_for(self, now: datetime) -> timedelta:
        until = now if self.is_open else self.entered_at
        return max(until - (self.live_at or until), timedelta(0))


class PromptState(Value):
    """The state of a prompt, built from its events.

    `versions`, `releases` and `experiments` grow without bound, so the store loads only those that `load_scope` lists.
    Everything else is bounded, so deciding stays quick on a long stream.
    """

    name: str
    policy: Policy = Policy()
    pins: dict[Env, Pin] = Field(default_factory=dict)
    open_release: str | None = None
    watched: tuple[str, ...] = ()
    """The releases whose watch is running: at most one for each major."""
    requirements: dict[int, Requirements] = Field(default_factory=dict)
    """By major, what the last version to be released or pinned in prod required, and any version rolled back since.

    Any author may roll back, so a rollback must not remove a name or a tag.
    """
    open_experiment: str | None = None
    last_serial: int = 0
    last_suite: SuiteRef | None = None
    versions: dict[str, Version] = Field(default_factory=dict)
    releases: dict[str, Release] = Field(default_factory=dict)
    experiments: dict[str, Experiment] = Field(default_factory=dict)

    def pin(self, env: Env) -> Pin:
        return self.pins.get(env) or Pin()

    def requirements_for(self, number: str) -> Requirements:
        """Returns the requirements of the major line that a release of this version would replace in prod."""
        stable = self.pin("prod").stable(major_of(number))
        return self.requirements.get(major_of(stable), Requirements()) if stable else Requirements()

    def version(self, number: str) -> Version:
        if number not in self.versions:
            raise NotFound(f"{self.name} has no version {number}. `promptramp versions {self.name}` lists them.")
        return self.versions[number]

    def release(self, release: str) -> Release:
        if release not in self.releases:
            raise NotFound(f"{self.name} has no release {release}.")
        return self.releases[release]

    def experiment(self, experiment: str) -> Experiment:
        if experiment not in self.experiments:
            raise NotFound(f"{self.name} has no experiment {experiment}.")
        return self.experiments[experiment]
