"""Analyses a release's traffic, in its canary and in the watch that follows promotion, and applies the verdict."""

from dataclasses import replace

from sqlmodel import Session

from application.steps.analysis_loop import analyze_until_idle, seconds_to_the_next
from application.steps.context import ActivityContext
from application.steps.payloads import StepResult, WorkflowInput, WorkflowKey
from application.steps.transitions import release_result
from domain.analysis.canary import analyze_canary
from domain.lifecycle.commands import ApplyCanaryAnalysis, ApplyWatchAnalysis
from domain.lifecycle.state import Release, ReleaseState
from domain.rollout.canary_verdicts import CanaryAnalysis
from store.analysis import history, observations

WATCH_INTERVAL_SECONDS = 1
"""A watch polls, since calls outside a canary notify nobody. That keeps their ingest cheap."""
WATCH_PAUSE_RATIO = 9
"""Higher than a canary's, since a watch analyses whether or not there is new traffic."""


async def run_canary(context: ActivityContext, request: WorkflowInput) -> StepResult:
    return await analyze_until_idle(context, request, "canary", _Analyzer(context, request, "canary").analyze)


async def run_watch(context: ActivityContext, request: WorkflowInput) -> StepResult:
    analyzer = _Analyzer(context, request, "prod")
    return await analyze_until_idle(context, request, "prod", analyzer.analyze, WATCH_PAUSE_RATIO)


class _Analyzer:
    def __init__(self, context: ActivityContext, key: WorkflowKey, state: ReleaseState) -> None:
        self._context, self._key, self._state = context, key, state
        self._last_saved: CanaryAnalysis | None = None

    async def analyze(self) -> StepResult:
        context, key = self._context, self._key
        release, stamp = await context.release(key), await context.stamp(key)
        if not (result := release_result(key, release, stamp["at"])).has_work_in(self._state):
            return result
        analysis = await context.database.read(analyze_release, key.prompt, release)
        self._last_saved = self._last_saved or await context.database.read(history.newest, release)
        if analysis != self._last_saved:
            await context.database.write(history.save, key.id, analysis, stamp["at"])
            self._last_saved = analysis
        command = ApplyCanaryAnalysis if release.state == "canary" else ApplyWatchAnalysis
        if await context.execute(key.prompt, command(**stamp, analysis=analysis)):
            return replace(result, wake_in=0)
        if release.state == "prod":
            return replace(result, wake_in=WATCH_INTERVAL_SECONDS)
        return replace(result, wake_in=seconds_to_the_next(stamp["at"], release.earliest_exit, release.deadline))


def analyze_release(session: Session, prompt: str, release: Release) -> CanaryAnalysis:
    policy = release.terms.policy
    step = (release.step or 0) if release.state == "canary" else len(policy.canary.steps)
    return analyze_canary(policy, step, observations.for_release(session, prompt, release))
