"""The commands that change a prompt. They carry the time and any new ids, so that `decide` needs no clock."""

from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar, Literal

from domain.common.names import Env
from domain.common.version_numbers import Bump
from domain.evals.gate import GateVerdict
from domain.lifecycle.state import ExperimentStage, ExperimentState, ReleaseState, Stage, SuiteRef
from domain.prompts.content import About, Content
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.experiment_design import Design, Results
from domain.rollout.guarding import GuardOutage
from domain.rollout.policy import Policy
from domain.rollout.shadow import ShadowVerdict


@dataclass(frozen=True, kw_only=True)
class Command:
    type: ClassVar[str]
    """Part of the stored idempotency key, so it cannot change. Workflows' commands have none."""

    by: str
    at: datetime
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class SetPolicy(Command):
    type = "SetPolicy"
    policy: Policy


@dataclass(frozen=True, kw_only=True)
class Publish(Command):
    type = "Publish"
    content: Content
    about: About
    version: str | None = None
    bump: Bump | None = None
    suite: SuiteRef | None = None
    on_behalf_of: str | None = None
    serial: int | None = None
    """The version number that an imported version had in Langfuse."""


@dataclass(frozen=True, kw_only=True)
class Deprecate(Command):
    type = "Deprecate"
    version: str


@dataclass(frozen=True, kw_only=True)
class SetPin(Command):
    type = "SetPin"
    env: Env
    version: str


@dataclass(frozen=True, kw_only=True)
class RollBack(Command):
    type = "RollBack"
    env: Env = "prod"
    expected: str | None = None
    """The version that the caller means to remove."""
    to: str | None = None
    major: int | None = None
    """An older line to roll back, instead of the highest."""


@dataclass(frozen=True, kw_only=True)
class ReleaseCommand(Command):
    release: str


@dataclass(frozen=True, kw_only=True)
class StartRelease(ReleaseCommand):
    type = "StartRelease"
    version: str
    on_behalf_of: str | None = None
    retry_of: str | None = None
    waived_tags: tuple[str, ...] = ()
    """`must_pass` tags that an admin waives. They are given at the start because the gate runs immediately."""


class Approve(ReleaseCommand):
    type = "Approve"


class Reject(ReleaseCommand):
    type = "Reject"


@dataclass(frozen=True, kw_only=True)
class WaiveApprover(ReleaseCommand):
    type = "WaiveApprover"
    approver: str


class Abort(ReleaseCommand):
    type = "Abort"


class Pause(ReleaseCommand):
    type = "Pause"


class Resume(ReleaseCommand):
    type = "Resume"


@dataclass(frozen=True, kw_only=True)
class Promote(ReleaseCommand):
    type = "Promote"
    full: bool = False


@dataclass(frozen=True, kw_only=True)
class ExperimentCommand(Command):
    experiment: str


@dataclass(frozen=True, kw_only=True)
class StartExperiment(ExperimentCommand):
    type = "StartExperiment"
    versions: tuple[str, ...]
    design: Design
    weights: tuple[float, ...] = ()
    """One for each version, one for all, or none for an even split with the control."""
    on_behalf_of: str | None = None


class StopExperiment(ExperimentCommand):
    type = "StopExperiment"


@dataclass(frozen=True, kw_only=True)
class ReleaseWinner(ExperimentCommand):
    type = "ReleaseWinner"
    results: Results | None
    release: str
    on_behalf_of: str | None = None


@dataclass(frozen=True, kw_only=True)
class VariantCommand(ExperimentCommand):
    version: str | None = None


class ApproveVariant(VariantCommand):
    type = "ApproveVariant"


class RejectVariant(VariantCommand):
    type = "RejectVariant"


@dataclass(frozen=True, kw_only=True)
class WaiveVariantApprover(VariantCommand):
    type = "WaiveVariantApprover"
    approver: str


# Commands that only workflows send.

Step = Literal["transition", "gate", "shadow run", "analysis", "watch", "conclusion", "retention"]
"""What a workflow's activity does, as people read it."""


@dataclass(frozen=True, kw_only=True)
class Advance(ReleaseCommand):
    """Moves a release out of a stage, if the log shows that the stage is complete."""

    leaving: Stage


@dataclass(frozen=True, kw_only=True)
class ConcludeGate(ReleaseCommand):
    gate: GateVerdict


@dataclass(frozen=True, kw_only=True)
class ApplyCanaryAnalysis(ReleaseCommand):
    analysis: CanaryAnalysis


@dataclass(frozen=True, kw_only=True)
class ConcludeShadow(ReleaseCommand):
    shadow: ShadowVerdict


@dataclass(frozen=True, kw_only=True)
class ApplyWatchAnalysis(ReleaseCommand):
    analysis: CanaryAnalysis


@dataclass(frozen=True, kw_only=True)
class AdvanceExperiment(ExperimentCommand):
    leaving: ExperimentStage


@dataclass(frozen=True, kw_only=True)
class ConcludeVariantGate(VariantCommand):
    gate: GateVerdict


@dataclass(frozen=True, kw_only=True)
class ApplyExperimentAnalysis(ExperimentCommand):
    results: Results


@dataclass(frozen=True, kw_only=True)
class ConcludeExperiment(ExperimentCommand):
    results: Results


@dataclass(frozen=True, kw_only=True)
class RecordGuardsLost(Command):
    outage: GuardOutage


@dataclass(frozen=True, kw_only=True)
class RecordGuardsRestored(Command):
    outage: GuardOutage


@dataclass(frozen=True, kw_only=True)
class FailStage(Command):
    """Ends a stage whose step keeps crashing."""

    stage: ReleaseState | ExperimentState | None
    """The stage that the step serves. None for an experiment's conclusion, which follows any ending."""
    step: Step
    cause: str


@dataclass(frozen=True, kw_only=True)
class FailReleaseStage(FailStage, ReleaseCommand):
    pass


@dataclass(frozen=True, kw_only=True)
class FailExperimentStage(FailStage, ExperimentCommand):
    pass
