"""The evaluation gate."""

from temporalio import activity

from activities.ledger import Ledger, ReleaseKey, heartbeating
from adapters.models import Models
from domain.commands import ConcludeGate
from domain.gate import CaseResult, conclude
from domain.names import Ref
from evaluation.engine import run_cases
from store import catalog, results, suites


class Gate:
    def __init__(self, ledger: Ledger, models: Models) -> None:
        self._ledger, self._database, self._models = ledger, ledger.database, models

    @activity.defn
    async def run_gate(self, key: ReleaseKey) -> None:
        """Results are saved as they arrive, so another worker carries on where a killed one was."""
        async with heartbeating():
            await self._ledger.while_in(key, "eval", self._evaluate(key))

    async def _evaluate(self, key: ReleaseKey) -> None:
        release = await self._ledger.release(key)
        if release.gate is not None:
            return
        terms = release.terms
        version = await self._database.read(catalog.version, Ref(key.prompt, release.version))
        suite = await self._database.read(suites.load, terms.suite.hash)
        done = {result.case for result in await self._database.read(results.load, key.id)}

        async def keep(result: CaseResult) -> None:
            await self._database.write(results.save, key.id, [result])

        cases = (case for case in suite.cases if case.id not in done)
        await run_cases(self._models, version.content, cases, suite.checks, keep)
        found = await self._database.read(results.load, key.id)
        gate = conclude(found, terms.suite.cases, terms.policy.gate, terms.must_pass)
        await self._ledger.execute(key.prompt, ConcludeGate(**await self._ledger.stamp(key), gate=gate))
