"""The shadow run: staging replays inputs that were captured in prod, and no user sees the answers."""

import asyncio

from sqlmodel import Session
from temporalio import activity

from adapters.models import Models
from application.steps.context import ActivityContext, WorkflowKey, heartbeating
from application.steps.transitions import SHIFT, StepResult
from domain.common.names import Ref
from domain.lifecycle.commands import Advance, ConcludeShadow
from domain.lifecycle.state import Release
from domain.rollout.policy import ShadowPolicy
from domain.rollout.shadow import affordable, conclude
from evaluation.shadow_replay import Input, Replayer
from promptramp._core.routing import major_of
from store.evals import shadow_results
from store.registry import catalog
from store.traffic import captures

CONCURRENCY = 4
POLL_SECONDS = 1
SPARE = 2
"""It reads this many times the inputs that it wants, since some may not render."""


class Shadow:
    def __init__(self, ledger: ActivityContext, models: Models) -> None:
        self._ledger, self._database, self._models = ledger, ledger.database, models

    @activity.defn(name="run_shadow")
    async def run_shadow(self, key: WorkflowKey) -> StepResult:
        async with heartbeating():
            await self._ledger.while_in(key, "staging", self._run_once_there_are_inputs(key))
        return StepResult.of(await self._ledger.release(key), await self._ledger.now())

    async def _run_once_there_are_inputs(self, key: WorkflowKey) -> None:
        ledger = self._ledger
        end_of_shift = await ledger.now() + SHIFT
        while (release := await ledger.release(key)).awaits_shadow and (now := await ledger.now()) < end_of_shift:
            policy = release.terms.policy.staging.shadow
            replayer, inputs = await self._database.read(self._prepare, key.prompt, release)
            if len(inputs) >= policy.min_inputs:
                await self._replay(key, policy, replayer, inputs)
                break
            if now >= release.deadline and not release.paused:
                await ledger.execute(key.prompt, Advance(**await ledger.stamp(key), leaving="staging"))
            await asyncio.sleep(POLL_SECONDS)

    def _prepare(self, session: Session, prompt: str, release: Release) -> tuple[Replayer, list[Input]]:
        terms, policy = release.terms, release.terms.policy.staging.shadow
        serving = catalog.prompt(session, prompt).pin("prod").stable(major_of(release.version)) or terms.replaces
        candidate, stable = (catalog.version(session, Ref(prompt, str(n))).content for n in (release.version, serving))
        replayer = Replayer(self._models, candidate, stable, policy.judge)
        return replayer, list(
            replayer.inputs(captures.newest(session, prompt, "prod", SPARE * policy.inputs), terms.major)
        )

    async def _replay(self, key: WorkflowKey, policy: ShadowPolicy, replayer: Replayer, inputs: list[Input]) -> None:
        done = await self._database.read(shadow_results.load, key.id)
        seen = {replay.call for replay in done}
        left = [given for given in inputs if given.call not in seen][: policy.inputs - len(done)]
        while left and (size := affordable(done, policy.max_spend, CONCURRENCY)):
            batch, left = await asyncio.gather(*map(replayer.replay, left[:size])), left[size:]
            await self._database.write(shadow_results.save, key.id, batch)
            done += batch
        shadow = await asyncio.to_thread(conclude, done, policy, capped=bool(left))
        await self._ledger.execute(key.prompt, ConcludeShadow(**await self._ledger.stamp(key), shadow=shadow))
