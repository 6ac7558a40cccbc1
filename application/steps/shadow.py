"""Runs a release's shadow run: both versions answer inputs captured in prod, and no user sees the answers."""

import asyncio
from dataclasses import replace

from sqlmodel import Session

from adapters.models import Models
from application.steps.context import ActivityContext
from application.steps.payloads import POLLING_WINDOW, StepResult, WorkflowInput, WorkflowKey
from application.steps.transitions import release_result
from domain.common.names import Ref
from domain.lifecycle.commands import Advance, ConcludeShadow
from domain.lifecycle.progress import release_progress
from domain.lifecycle.state import Release
from domain.rollout.shadow import Replay, conclude, inputs_within_cap
from domain.traffic.reports import Capture
from evaluation import watchdog
from evaluation.shadow_replay import Input, Replayer
from promptramp._core.routing import major_of
from store.evals import shadow_answers, shadow_results
from store.registry import catalog
from store.traffic import captures

CONCURRENCY = 4
POLL_SECONDS = 1
SPARE_INPUTS = 2
"""How many captures are read for each input that the policy asks for, since some may not render."""


class ShadowRun:
    def __init__(self, context: ActivityContext, models: Models) -> None:
        self._context, self._database, self._models = context, context.database, models

    async def wait_for_inputs(self, request: WorkflowInput) -> StepResult:
        """Return when prod has captured enough inputs, the progress changes, or the polling window ends."""
        context = self._context
        window_end = await context.now() + POLLING_WINDOW
        while (release := await context.release(request)).awaits_shadow and (now := await context.now()) < window_end:
            if release_progress(request.prompt, release) != request.shown:
                break
            _, inputs = await self._prepare(request.prompt, release)
            if len(inputs) >= release.terms.policy.staging.shadow.min_inputs:
                return replace(release_result(request, release, now), needs_models=True)
            if now >= release.deadline and not release.paused:
                await context.execute(request.prompt, Advance(**await context.stamp(request), leaving="staging"))
            await watchdog.report_progress()
            await asyncio.sleep(POLL_SECONDS)
        return release_result(request, release, await context.now())

    async def replay(self, request: WorkflowInput) -> StepResult:
        await self._context.while_in(request, "staging", self._replay_if_ready(request))
        return release_result(request, await self._context.release(request), await self._context.now())

    async def _replay_if_ready(self, key: WorkflowKey) -> None:
        if (release := await self._context.release(key)).awaits_shadow:
            policy = release.terms.policy.staging.shadow
            replayer, inputs = await self._prepare(key.prompt, release)
            # Inputs may have been erased while the run was queued.
            if len(inputs) >= policy.min_inputs:
                await self._replay(key, release, replayer, inputs)

    async def _prepare(self, prompt: str, release: Release) -> tuple[Replayer, list[Input]]:
        replayer, captured = await self._database.read(self._load, prompt, release)
        # Rendered outside the transaction, since guards need the database's threads.
        return replayer, await asyncio.to_thread(lambda: list(replayer.inputs(captured, release.terms.major)))

    def _load(self, session: Session, prompt: str, release: Release) -> tuple[Replayer, list[Capture]]:
        terms, policy = release.terms, release.terms.policy.staging.shadow
        serving = catalog.prompt(session, prompt).pin("prod").stable(major_of(release.version)) or terms.replaces
        candidate, stable = (catalog.version(session, Ref(prompt, str(n))).content for n in (release.version, serving))
        captured = captures.newest(session, prompt, "prod", SPARE_INPUTS * policy.inputs)
        return Replayer(self._models, candidate, stable, policy.judge), list(captured)

    async def _replay(self, key: WorkflowKey, release: Release, replayer: Replayer, inputs: list[Input]) -> None:
        policy = release.terms.policy.staging.shadow
        done = await self._database.read(shadow_results.load, key.id)
        seen = {replay.call for replay in done}
        left = [given for given in inputs if given.call not in seen][: policy.inputs - len(done)]
        while left and (size := inputs_within_cap(done, policy.max_spend, CONCURRENCY)):
            batch, left = await asyncio.gather(*map(replayer.replay, left[:size])), left[size:]
            await self._database.write(_save, key.prompt, release, batch)
            await watchdog.report_progress()
            done += batch
        shadow = await asyncio.to_thread(conclude, done, policy, capped=bool(left))
        await self._context.execute(key.prompt, ConcludeShadow(**await self._context.stamp(key), shadow=shadow))


def _save(session: Session, prompt: str, release: Release, replays: list[Replay]) -> None:
    if release.terms.policy.capture.outputs:
        shadow_answers.save(session, prompt, release.id, replays)
    shadow_results.save(session, release.id, replays)
