"""The engine on the service's database: published versions and stored suites in, saved results out."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

from sqlmodel import Session

from adapters.models import Models
from domain.common.names import Ref
from domain.evals.case_results import CaseResult
from domain.evals.gate import GateVerdict
from domain.lifecycle.state import Terms
from evaluation.cache import LIFETIME
from evaluation.engine import Baseline, EvalPlan, evaluate
from store.db.database import Database, DatabaseUnavailable
from store.evals import gate_results
from store.registry import catalog, suites

BETWEEN_COMMITS = 0.02
"""Seconds. A commit for every reply would keep the database's writer from everything else."""


async def run_gate(database: Database, models: Models, run: str, prompt: str, number: str, terms: Terms) -> GateVerdict:
    """Results are saved under the id `run`. Called again with it, this carries on where it was."""
    plan, done = await database.read(_plan, prompt, number, terms), await database.read(gate_results.load, run)
    async with journal(database, run) as kept:
        return (await evaluate(models, plan, cache=kept, done=done, on_result=kept.add)).gate


def _plan(session: Session, prompt: str, number: str, terms: Terms) -> EvalPlan:
    stable = catalog.version(session, Ref(prompt, terms.replaces)) if terms.replaces else None
    return EvalPlan(
        content=catalog.version(session, Ref(prompt, number)).content,
        suite=suites.load(session, terms.suite.hash),
        policy=terms.policy.gate,
        must_pass=terms.must_pass,
        against=Baseline(stable.number, stable.content) if stable else None,
    )


class ResultWriter:
    """The shared cache, and one run's results. What arrives during one commit goes into the next."""

    def __init__(self, database: Database, run: str) -> None:
        self._database, self._run = database, run
        self._replies: dict[str, str] = {}
        self._results: list[CaseResult] = []
        self._news = asyncio.Event()

    async def get(self, key: str) -> str | None:
        if key in self._replies:
            return self._replies[key]
        return await self._database.read(gate_results.reply, key, datetime.now(UTC) - LIFETIME)

    async def put(self, key: str, answer: str) -> None:
        self._replies[key] = answer
        self._news.set()

    def add(self, result: CaseResult) -> None:
        self._results.append(result)
        self._news.set()

    async def keep_saving(self) -> None:
        while await self._news.wait():
            self._news.clear()
            await self.save()
            await asyncio.sleep(BETWEEN_COMMITS)

    async def save(self) -> None:
        """Nothing is dropped before it is committed, so a save that is cancelled is made good by the next."""
        replies, found = dict(self._replies), list(self._results)

        def write(session: Session) -> None:
            gate_results.save_replies(session, replies, datetime.now(UTC))
            gate_results.save(session, self._run, found)

        await self._database.write(write)
        del self._results[: len(found)]
        for key in replies:
            del self._replies[key]


@asynccontextmanager
async def journal(database: Database, run: str) -> AsyncIterator[ResultWriter]:
    """It serves as the `cache` of any evaluation in the service. `run` matters only if results are added."""
    await database.write(gate_results.forget_replies, datetime.now(UTC) - LIFETIME)
    kept = ResultWriter(database, run)
    try:
        async with asyncio.TaskGroup() as group:
            saving = group.create_task(kept.keep_saving())
            yield kept
            saving.cancel()
    except BaseException:
        with suppress(DatabaseUnavailable):
            await kept.save()  # what an aborted run has paid for is there for its retry
        raise
    await kept.save()
