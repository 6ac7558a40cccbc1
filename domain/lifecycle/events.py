"""The events that a prompt's log can hold.

Each event's `type` and `schema_version` are stored, so they cannot change. A class can be renamed or moved.
"""

from datetime import datetime
from typing import ClassVar, NamedTuple

from domain.common.durations import Duration
from domain.common.names import Env
from domain.common.value import Value
from domain.evals.gate import GateVerdict
from domain.lifecycle.state import Ending, ExperimentState, SuiteRef, Terms, Variant, VariantEnding
from domain.prompts.content import About, Content
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.experiment_design import Design, Results
from domain.rollout.policy import Policy
from domain.rollout.shadow import ShadowVerdict


class Event(Value):
    type: ClassVar[str]
    schema_version: ClassVar[int] = 1

    reason: str = ""
    override: bool = False
    """Whether an admin bypassed a rule."""


class Entry(NamedTuple):
    """An event, with who caused it and when."""

    event: Event
    actor: str
    at: datetime


class PolicySet(Event):
    type = "policy.set"
    policy: Policy


class VersionEvent(Event):
    version: str


class VersionPublished(VersionEvent):
    type = "version.published"
    serial: int
    hash: str
    content: Content
    about: About
    on_behalf_of: str | None = None


class SuiteRecorded(VersionEvent):
    type = "suite.recorded"
    suite: SuiteRef


class VersionDeprecated(VersionEvent):
    type = "version.deprecated"


class PinSet(VersionEvent):
    type = "pin.set"
    env: Env


class PinRolledBack(VersionEvent):
    type = "pin.rolled_back"
    env: Env
    restored: str


class ReleaseEvent(VersionEvent):
    release: str


class ReleaseStarted(ReleaseEvent):
    type = "release.started"
    terms: Terms
    retry_of: str | None = None
    waived_tags: tuple[str, ...] = ()


class EvalStarted(ReleaseEvent):
    type = "eval.started"


class GateConcluded(ReleaseEvent):
    type = "gate.concluded"
    gate: GateVerdict


class ReviewOpened(ReleaseEvent):
    type = "review.opened"


class ReleaseApproved(ReleaseEvent):
    type = "release.approved"
    version_hash: str
    suite_hash: str


class ApproverWaived(ReleaseEvent):
    type = "release.approver_waived"
    approver: str


class StagingStarted(ReleaseEvent):
    type = "staging.started"


class ShadowConcluded(ReleaseEvent):
    type = "shadow.concluded"
    shadow: ShadowVerdict


class StepStarted(ReleaseEvent):
    type = "canary.step_started"
    step: int
    weight: float


class CanaryAnalyzed(ReleaseEvent):
    type = "canary.judged"
    look: CanaryAnalysis
    """The analysis of the canary step."""


class GuardsLost(Event):
    """Traffic went without an analysis for longer than `max_unguarded`."""

    detected_at: datetime
    fell_back: bool
    """False when users stay on the candidate, because stable is failing."""


class GuardsRestored(Event):
    pass


class CanaryUnguarded(ReleaseEvent, GuardsLost):
    type = "canary.unguarded"


class CanaryGuarded(ReleaseEvent, GuardsRestored):
    type = "canary.guarded"
    time_on_stable: Duration


class ReleasePromoted(ReleaseEvent):
    type = "release.promoted"


class WatchStarted(ReleaseEvent):
    type = "watch.started"


class WatchEnded(ReleaseEvent):
    type = "watch.ended"
    look: CanaryAnalysis | None = None
    """The watch's last analysis. None if the watch ended early because prod changed version."""


class ReleasePaused(ReleaseEvent):
    type = "release.paused"


class ReleaseResumed(ReleaseEvent):
    type = "release.resumed"


class ReleaseEnded(ReleaseEvent):
    """An early ending: the candidate is withdrawn, and staging goes back to what it served before."""

    ending: ClassVar[Ending]


class ReleaseBlocked(ReleaseEnded):
    type, ending = "release.blocked", "blocked"


class ReleaseRejected(ReleaseEnded):
    type, ending = "release.rejected", "rejected"


class ReleaseExpired(ReleaseEnded):
    type, ending = "release.expired", "expired"


class ReleaseAborted(ReleaseEnded):
    type, ending = "release.aborted", "aborted"


class ReleaseRolledBack(ReleaseEnded):
    type, ending = "release.rolled_back", "rolled_back"


class ExperimentEvent(Event):
    experiment: str


class ExperimentStarted(ExperimentEvent):
    type = "experiment.started"
    control: str
    design: Design
    variants: tuple[Variant, ...]


class ExperimentReviewOpened(ExperimentEvent):
    type = "experiment.review_opened"
    approvals: dict[str, int]
    """The number of approvals that each variant needs."""


class ExperimentWentLive(ExperimentEvent):
    type = "experiment.went_live"


class ExperimentUnguarded(ExperimentEvent, GuardsLost):
    type = "experiment.unguarded"


class ExperimentGuarded(ExperimentEvent, GuardsRestored):
    type = "experiment.guarded"


class WinnerFound(ExperimentEvent):
    type = "experiment.winner_found"
    winner: str


class ExperimentEnded(ExperimentEvent):
    """The experiment ends, and every key goes back to the control."""

    ending: ClassVar[ExperimentState]


class ExperimentFinished(ExperimentEnded):
    type, ending = "experiment.finished", "finished"


class ExperimentStopped(ExperimentEnded):
    type, ending = "experiment.stopped", "stopped"


class ExperimentConcluded(ExperimentEvent):
    type = "experiment.concluded"
    results: Results


class VariantEvent(ExperimentEvent, VersionEvent):
    pass


class VariantGateConcluded(VariantEvent):
    type = "variant.gate_concluded"
    gate: GateVerdict


class VariantApproved(VariantEvent):
    type = "variant.approved"
    version_hash: str
    suite_hash: str


class VariantApproverWaived(VariantEvent):
    type = "variant.approver_waived"
    approver: str


class VariantDropped(VariantEvent):
    """A variant leaves the experiment. Its keys go to the control, and the other variants continue."""

    ending: ClassVar[VariantEnding]


class VariantBlocked(VariantDropped):
    type, ending = "variant.blocked", "blocked"


class VariantRejected(VariantDropped):
    type, ending = "variant.rejected", "rejected"


class VariantExpired(VariantDropped):
    type, ending = "variant.expired", "expired"


class VariantWithdrawn(VariantDropped):
    type, ending = "variant.withdrawn", "withdrawn"
    look: CanaryAnalysis | None = None
    """The analysis that found a breach, if a guard withdrew the variant."""


EVENT_TYPES: dict[str, type[Event]] = {
    kind.type: kind
    for kind in list(globals().values())
    if isinstance(kind, type) and issubclass(kind, Event) and "type" in vars(kind)
}
