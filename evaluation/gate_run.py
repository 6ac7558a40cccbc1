"""Runs the gate in the service: loads the version and suite from the database, and saves the results there."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

from sqlmodel import Session

from adapters.models import Models
from domain.common.names import Ref
from domain.evals.case_results import CaseResult
from domain.evals.gate import GateVerdict
from domain.lifecycle.state import Terms
from evaluation import watchdog
from evaluation.cache import LIFETIME
from evaluation.engine import Baseline, EvalPlan, evaluate
from store.db.database import Database, DatabaseUnavailable
from store.evals import gate_results
from store.registry import catalog, suites

BETWEEN_COMMITS = 0.02
"""The pause between commits, in seconds. A commit for every reply would monopolise the database's writer."""


async def run_gate(database: Database, models: Models, run: str, prompt: str, number: str, terms: Terms) -> GateVerdict:
    """Runs the gate, saving results under the id `run`. A second call with the same id resumes the run."""
    plan, done = await database.read(_plan, prompt, number, terms), await database.read(gate_results.load, run)
    async with result_writer(database, run, {result.case for result in done}) as writer:
        return (await evaluate(models, plan, cache=writer, done=done, on_result=writer.add)).gate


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
    """Saves cached replies and a run's results in batches. What arrives during a commit goes into the next commit."""

    def __init__(self, database: Database, run: str, saved_cases: Collection[str] = ()) -> None:
        self._database, self._run, self._saved_cases = database, run, saved_cases
        self._replies: dict[str, str] = {}
        self._results: list[CaseResult] = []
        self._has_pending = asyncio.Event()

    async def get(self, key: str) -> str | None:
        if key in self._replies:
            return self._replies[key]
        return await self._database.read(gate_results.reply, key, datetime.now(UTC) - LIFETIME)

    async def put(self, key: str, answer: str) -> None:
        self._replies[key] = answer
        self._has_pending.set()

    def add(self, result: CaseResult) -> None:
        self._results.append(result)
        self._has_pending.set()

    async def keep_saving(self) -> None:
        while await self._has_pending.wait():
            self._has_pending.clear()
            await self.save()
            await asyncio.sleep(BETWEEN_COMMITS)

    async def save(self) -> None:
        """Commits the pending items.

        They stay pending until committed, so the next save makes up for a cancelled save.
        """
        replies, found = dict(self._replies), list(self._results)

        def write(session: Session) -> None:
            gate_results.save_replies(session, replies, datetime.now(UTC))
            gate_results.save(session, self._run, found)

        await self._database.write(write)
        del self._results[: len(found)]
        for key in replies:
            del self._replies[key]
        # Every attempt runs the errored cases again, so those are no progress.
        if any(result.case not in self._saved_cases for result in found):
            await watchdog.report_progress()


@asynccontextmanager
async def result_writer(database: Database, run: str, saved_cases: Collection[str] = ()) -> AsyncIterator[ResultWriter]:
    """Yields a ResultWriter that saves in the background.

    It serves as the `cache` of any evaluation in the service. `run` matters only if results are added.
    """
    await database.write(gate_results.forget_replies, datetime.now(UTC) - LIFETIME)
    writer = ResultWriter(database, run, saved_cases)
    try:
        async with asyncio.TaskGroup() as group:
            saving = group.create_task(writer.keep_saving())
            yield writer
            saving.cancel()
    except BaseException:
        with suppress(DatabaseUnavailable):
            await writer.save()  # keep the replies that an aborted run paid for, so that its retry can use them
        raise
    await writer.save()
