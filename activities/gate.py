"""The evaluation gate."""

from temporalio import activity

from activities.ledger import Ledger, ReleaseKey, heartbeating
from adapters.models import Models
from domain.commands import ConcludeGate
from evaluation import stored
from evaluation.engine import EvalSettings


class Gate:
    def __init__(self, ledger: Ledger, models: Models) -> None:
        self._ledger, self._models = ledger, models
        EvalSettings.read()  # so that a bad setting stops the worker's start, and not a release

    @activity.defn
    async def run_gate(self, key: ReleaseKey) -> None:
        """Results are saved as they arrive, so another worker carries on where a killed one was."""
        async with heartbeating():
            await self._ledger.while_in(key, "eval", self._evaluate(key))

    async def _evaluate(self, key: ReleaseKey) -> None:
        ledger, release = self._ledger, await self._ledger.release(key)
        if release.gate is None:
            gate = await stored.run_gate(
                ledger.database, self._models, key.id, key.prompt, release.version, release.terms
            )
            await ledger.execute(key.prompt, ConcludeGate(**await ledger.stamp(key), gate=gate))
