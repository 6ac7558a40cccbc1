"""Runs a suite against a version, for both `promptramp eval` and the gate."""

import asyncio
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import NamedTuple

from pydantic import Field

from adapters.models import Models
from domain.evals.case_results import CaseAttempt, CaseResult, Change, change_between
from domain.evals.checks import LlmGraderCheck, Python, Undecided, innermost
from domain.evals.gate import GatePolicy, GateVerdict, conclude, unmatched_tag
from domain.evals.suite import Case, Suite, unchecked_column
from domain.prompts.content import Content
from evaluation import python_checks, watchdog
from evaluation.budget import Budget
from evaluation.cache import ReplyCache
from evaluation.case_runner import CannotRun, CaseRunner, errored
from evaluation.graders import GraderSettings, choose_grader
from evaluation.model_calls import ModelCaller
from evaluation.version_under_test import VersionUnderTest


class EvalSettings(GraderSettings):
    eval_concurrency: int = Field(8, ge=1, le=1000)


class Baseline(NamedTuple):
    name: str
    content: Content


@dataclass(frozen=True)
class EvalPlan:
    content: Content
    suite: Suite
    policy: GatePolicy = field(default_factory=GatePolicy)
    must_pass: Collection[str] = ()
    against: Baseline | None = None
    today: date = field(default_factory=lambda: datetime.now(UTC).date())
    """The value of `current_date` for the whole run."""


class EvalResult(NamedTuple):
    gate: GateVerdict
    cases: list[CaseResult]


async def evaluate(
    models: Models,
    plan: EvalPlan,
    *,
    cache: ReplyCache | None = None,
    done: Sequence[CaseResult] = (),
    on_result: Callable[[CaseResult], None] = lambda _: None,
    concurrency: int | None = None,
) -> EvalResult:
    """Runs a suite. `done` has the results of an interrupted run, of which only the errored cases run again."""
    settings, results = EvalSettings.read(), {result.case: result for result in done if _is_complete(result)}
    spent = sum(usage.spent or 0 for result in done for usage in result.usages())
    # Work that grows with the suite runs in a thread, so that the worker's heartbeats continue.
    run = await asyncio.to_thread(_EvalRun, plan, ModelCaller(models, cache, Budget(plan.policy.max_spend, spent)))
    waiting = (numbered for numbered in enumerate(plan.suite.cases) if numbered[1].id not in results)

    async def work() -> None:
        for position, case in waiting:
            results[case.id] = await run.result_of(case, position)
            on_result(results[case.id])
            watchdog.report_alive()
            await asyncio.sleep(0)  # yield to the event loop, since a case that calls no model never does

    async with asyncio.TaskGroup() as group:
        for _ in range(concurrency or settings.eval_concurrency):
            group.create_task(work())
    cases = [results[case.id] for case in plan.suite.cases]
    gate = await asyncio.to_thread(conclude, cases, plan.policy, plan.must_pass, plan.against and plan.against.name)
    return EvalResult(gate.but(notes=(*run.notes(), *gate.notes)), cases)


def _is_complete(result: CaseResult) -> bool:
    return result.outcome != "errored" and result.baseline_error is None


class _EvalRun:
    def __init__(self, plan: EvalPlan, caller: ModelCaller) -> None:
        self._plan, self._candidate = plan, VersionUnderTest(plan.content, plan.today, plan.suite.files)
        self._baseline = plan.against and VersionUnderTest(plan.against.content, plan.today, plan.suite.files)
        suite = plan.suite
        checks = [*map(innermost, suite.checks), *(innermost(check) for case in suite.cases for check in case.checks)]
        self._uses_grader = any(isinstance(check, LlmGraderCheck) for check in checks)
        self._unchecked = unchecked_column(suite, plan.content)
        self._obstacle = unmatched_tag(plan.must_pass, {tag for case in suite.cases for tag in case.tags})
        """Why the run could never pass, if so. Such a run calls no model."""
        try:
            found = {name: python_checks.load(name) for name in {c.python for c in checks if isinstance(c, Python)}}
        except Undecided as error:
            found, self._obstacle = {}, str(error)
        grader = choose_grader(plan.policy.judge_model, plan.content, plan.against and plan.against.content)
        self._case_runner = CaseRunner(caller, grader, found, plan.policy.repeats)

    async def result_of(self, case: Case, position: int) -> CaseResult:
        candidate, baseline, change = await self._attempts(case, position)
        return CaseResult(
            **dict(candidate), case=case.id, position=position, tags=case.tags, baseline=baseline, change=change
        )

    def notes(self) -> Iterator[str]:
        yield from self._candidate.notes()
        yield from self._case_runner.caller.notes()
        if self._unchecked:
            yield self._unchecked
        if self._uses_grader:
            yield self._case_runner.grader.note()

    async def _attempts(self, case: Case, position: int) -> tuple[CaseAttempt, CaseAttempt | None, Change | None]:
        caller = self._case_runner.caller
        if obstacle := self._obstacle or caller.obstacle(self._plan.content, self._needed_grader):
            return errored(obstacle), None, None
        if self._baseline is None:
            return (await self._attempt(self._candidate, case))[0], None, None
        # Alternate which version goes first, so that a provider's warm cache favours neither.
        order = (self._candidate, self._baseline)[:: -1 if position % 2 else 1]
        attempts = {version: await self._attempt(version, case) for version in order}
        (candidate, _), (baseline, comparable) = attempts[self._candidate], attempts[self._baseline]
        return candidate, baseline, change_between(baseline, candidate) if comparable else "not_comparable"

    async def _attempt(self, version: VersionUnderTest, case: Case) -> tuple[CaseAttempt, bool]:
        """Returns the attempt, and whether the version could run the case at all."""
        try:
            checks = case.all_checks(self._plan.suite.checks)
        except ValueError as error:  # a stored suite may use a construct that is now refused
            return errored(str(error)), False
        try:
            return await self._case_runner.run(version, case, checks), True
        except CannotRun as error:
            return errored(error), False

    @property
    def _needed_grader(self) -> Content | None:
        grader = self._case_runner.grader
        return grader.content if self._uses_grader and grader.fallback is None else None
