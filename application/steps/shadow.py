"""Runs a release's shadow run: both versions answer inputs captured in prod, and no user sees the answers."""

import asyncio

from sqlmodel import Session

from adapters.models import Models
from application.steps.context import ActivityContext
from application.steps.payloads import POLLING_WINDOW, StepResult, WorkflowInput, WorkflowKey
from application.steps.transitions import release_result
from domain.common.names import Ref
from domain.lifecycle.commands import Advance, ConcludeShadow
from domain.lifecycle.progress import release_progress
from domain.lifecycle.state import Release
from domain.rollout.policy import ShadowPolicy
from domain.rollout.shadow import conclude, inputs_within_cap
from evaluation.shadow_replay import Input, Replayer
from promptramp._core.routing import major_of
from store.evals import shadow_results
from store.registry import catalog
from store.traffic import captures

CONCURRENCY = 4
POLL_SECONDS = 1
SPARE_INPUTS = 2
"""How many captures are read for each input that the policy asks for, since some may not render."""


class ShadowRun:
    def __init__(self, context: ActivityContext, models: Models) -> None:
        self._context, self._database, self._models = context, context.database, models

    async def run(self, request: WorkflowInput) -> StepResult:
        await self._context.while_in(request, "staging", self._run_once_there_are_inputs(request))
        return release_result(request, await self._context.release(request), await self._context.now())

    async def _run_once_there_are_inputs(self, key: WorkflowInput) -> None:
        context = self._context
        window_end = await context.now() + POLLING_WINDOW
        while (release := await context.release(key)).awaits_shadow and (now := await context.now()) < window_end:
            if release_progress(key.prompt, release) != key.shown:
                break
            policy = release.terms.policy.staging.shadow
            replayer, inputs = await self._database.read(self._prepare, key.prompt, release)
            if len(inputs) >= policy.min_inputs:
                await self._replay(key, policy, replayer, inputs)
                break
            if now >= release.deadline and not release.paused:
                await context.execute(key.prompt, Advance(**await context.stamp(key), leaving="staging"))
            await asyncio.sleep(POLL_SECONDS)

    def _prepare(self, session: Session, prompt: str, release: Release) -> tuple[Replayer, list[Input]]:
        terms, policy = release.terms, release.terms.policy.staging.shadow
        serving = catalog.prompt(session, prompt).pin("prod").stable(major_of(release.version)) or terms.replaces
        candidate, stable = (catalog.version(session, Ref(prompt, str(n))).content for n in (release.version, serving))
        replayer = Replayer(self._models, candidate, stable, policy.judge)
        return replayer, list(
            replayer.inputs(captures.newest(session, prompt, "prod", SPARE_INPUTS * policy.inputs), terms.major)
        )

    async def _replay(self, key: WorkflowKey, policy: ShadowPolicy, replayer: Replayer, inputs: list[Input]) -> None:
        done = await self._database.read(shadow_results.load, key.id)
        seen = {replay.call for replay in done}
        left = [given for given in inputs if given.call not in seen][: policy.inputs - len(done)]
        while left and (size := inputs_within_cap(done, policy.max_spend, CONCURRENCY)):
            batch, left = await asyncio.gather(*map(replayer.replay, left[:size])), left[size:]
            await self._database.write(shadow_results.save, key.id, batch)
            done += batch
        shadow = await asyncio.to_thread(conclude, done, policy, capped=bool(left))
        await self._context.execute(key.prompt, ConcludeShadow(**await self._context.stamp(key), shadow=shadow))
