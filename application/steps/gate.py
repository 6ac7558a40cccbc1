"""The evaluation gate."""

from functools import partial

from temporalio import activity

from adapters.models import Models
from application.steps.context import ActivityContext, WorkflowKey, heartbeating
from domain.evals.gate import GateVerdict
from domain.lifecycle.commands import ConcludeGate, ConcludeVariantGate
from domain.lifecycle.state import ReviewedVersion, Variant
from evaluation import gate_run
from evaluation.engine import EvalSettings


class Gate:
    def __init__(self, ledger: ActivityContext, models: Models) -> None:
        self._ledger, self._models = ledger, models
        EvalSettings.read()  # so that a bad setting stops the worker's start, and not a release

    @activity.defn(name="run_gate")
    async def run_gate(self, key: WorkflowKey) -> None:
        """Results are saved as they arrive, so another worker carries on where a killed one was."""
        async with heartbeating():
            await self._ledger.while_in(key, "eval", self._evaluate(key))

    @activity.defn(name="gate_variants")
    async def gate_variants(self, key: WorkflowKey) -> None:
        """In turn, so that the control's answers are paid for once and then found in the cache."""
        async with heartbeating():
            for variant in (await self._ledger.experiment(key)).variants:
                if await (is_wanted := partial(self._awaits_gate, key, variant))():
                    await self._ledger.as_long_as(key, is_wanted, self._evaluate_variant(key, variant))

    async def _evaluate(self, key: WorkflowKey) -> None:
        ledger, release = self._ledger, await self._ledger.release(key)
        if release.gate is None:
            gate = await self._verdict(key, release)
            await ledger.execute(key.prompt, ConcludeGate(**await ledger.stamp(key), gate=gate))

    async def _evaluate_variant(self, key: WorkflowKey, variant: Variant) -> None:
        gate, stamp = await self._verdict(key, variant), await self._ledger.experiment_stamp(key)
        await self._ledger.execute(key.prompt, ConcludeVariantGate(**stamp, version=variant.version, gate=gate))

    async def _awaits_gate(self, key: WorkflowKey, variant: Variant) -> bool:
        experiment = await self._ledger.experiment(key)
        return experiment.state == "eval" and any(v.id == variant.id and not v.gate for v in experiment.remaining)

    async def _verdict(self, key: WorkflowKey, reviewed: ReviewedVersion) -> GateVerdict:
        database = self._ledger.database
        return await gate_run.run_gate(
            database, self._models, reviewed.id, key.prompt, reviewed.version, reviewed.terms
        )
