"""Judging a canary, and watching the version once it is in prod."""

from sqlmodel import Session
from temporalio import activity

from application.steps.analysis_loop import seconds_to_the_next, work_a_shift
from application.steps.context import ActivityContext, WorkflowKey
from application.steps.transitions import StepResult
from domain.analysis.canary import analyze_canary
from domain.lifecycle.commands import ApplyCanaryAnalysis, ApplyWatchAnalysis
from domain.lifecycle.state import Release, ReleaseState
from domain.rollout.canary_verdicts import CanaryAnalysis
from store.analysis import history, observations

WATCH_INTERVAL = 1
"""Seconds. Calls outside a draw wake nobody, which keeps their ingest cheap, so the watch polls and never sleeps."""
WATCH_REST = 9
"""Times as long as a look took, since a watch looks whether or not there is anything new."""


class Canary:
    def __init__(self, ledger: ActivityContext) -> None:
        self._ledger = ledger

    @activity.defn(name="judge_canary")
    async def judge_canary(self, key: WorkflowKey) -> StepResult:
        return await work_a_shift(self._ledger, key, "canary", _Judge(self._ledger, key, "canary").look)

    @activity.defn(name="watch_prod")
    async def watch_prod(self, key: WorkflowKey) -> StepResult:
        return await work_a_shift(self._ledger, key, "prod", _Judge(self._ledger, key, "prod").look, WATCH_REST)


class _Judge:
    def __init__(self, ledger: ActivityContext, key: WorkflowKey, state: ReleaseState) -> None:
        self._ledger, self._key, self._state = ledger, key, state
        self._last: CanaryAnalysis | None = None

    async def look(self) -> StepResult:
        ledger, key = self._ledger, self._key
        release, stamp = await ledger.release(key), await ledger.stamp(key)
        if not (progress := StepResult.of(release, stamp["at"])).has_work_in(self._state):
            return progress
        found = await ledger.database.read(look_at, key.prompt, release)
        if found != self._last:
            await ledger.database.write(history.save, key.id, found, stamp["at"])
            self._last = found
        command = ApplyCanaryAnalysis if release.state == "canary" else ApplyWatchAnalysis
        if await ledger.execute(key.prompt, command(**stamp, look=found)):
            return StepResult(release.state, wake_in=0)
        if release.state == "prod":
            return StepResult("prod", WATCH_INTERVAL)
        return StepResult("canary", seconds_to_the_next(stamp["at"], release.earliest_exit, release.deadline))


def look_at(session: Session, prompt: str, release: Release) -> CanaryAnalysis:
    policy = release.terms.policy
    step = (release.step or 0) if release.state == "canary" else len(policy.canary.steps)
    return analyze_canary(policy, step, observations.of(session, prompt, release))
