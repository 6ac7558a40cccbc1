"""Runs the gate's suite for a release or for an experiment's variants, and logs the verdict.

Case results are saved as they arrive, so another worker carries on where a killed one stopped.
"""

from functools import partial

from adapters.models import Models
from application.steps.context import ActivityContext
from application.steps.payloads import WorkflowKey
from domain.evals.gate import GateVerdict
from domain.lifecycle.commands import ConcludeGate, ConcludeVariantGate
from domain.lifecycle.state import ReviewedVersion, Variant
from evaluation import gate_run
from evaluation.engine import EvalSettings


class Gate:
    def __init__(self, context: ActivityContext, models: Models) -> None:
        self._context, self._models = context, models
        EvalSettings.read()  # A bad setting should stop the worker from starting, and not block a release.

    async def run_for_release(self, key: WorkflowKey) -> None:
        await self._context.while_in(key, "eval", self._evaluate_release(key))

    async def run_for_variants(self, key: WorkflowKey) -> None:
        """Evaluate one variant at a time, so that the control's answers are paid for once and then cached."""
        for variant in (await self._context.experiment(key)).variants:
            if await (awaits_gate := partial(self._awaits_gate, key, variant))():
                await self._context.as_long_as(key, awaits_gate, self._evaluate_variant(key, variant))

    async def _evaluate_release(self, key: WorkflowKey) -> None:
        context, release = self._context, await self._context.release(key)
        if release.gate is None:
            gate = await self._verdict(key, release)
            await context.execute(key.prompt, ConcludeGate(**await context.stamp(key), gate=gate))

    async def _evaluate_variant(self, key: WorkflowKey, variant: Variant) -> None:
        gate, stamp = await self._verdict(key, variant), await self._context.experiment_stamp(key)
        await self._context.execute(key.prompt, ConcludeVariantGate(**stamp, version=variant.version, gate=gate))

    async def _awaits_gate(self, key: WorkflowKey, variant: Variant) -> bool:
        experiment = await self._context.experiment(key)
        return experiment.state == "eval" and any(v.id == variant.id and not v.gate for v in experiment.remaining)

    async def _verdict(self, key: WorkflowKey, tested: ReviewedVersion) -> GateVerdict:
        database = self._context.database
        return await gate_run.run_gate(database, self._models, tested.id, key.prompt, tested.version, tested.terms)
