"""Running a suite against a version, for `promptramp eval` and for the gate alike."""

import asyncio
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import NamedTuple

from pydantic import Field

from adapters.models import Models
from adapters.settings import FromEnvironment
from domain.evals.case_results import CaseAttempt, CaseResult, Change, change_between
from domain.evals.checks import LlmGraderCheck, Python, Undecided, innermost
from domain.evals.gate import GatePolicy, GateVerdict, conclude, unmatched_tag
from domain.evals.suite import Case, Suite, unchecked_column
from domain.prompts.content import Content
from evaluation import python_checks
from evaluation.budget import Budget
from evaluation.cache import ReplyCache
from evaluation.case_runner import CannotRun, CaseRunner, errored
from evaluation.model_calls import ModelCaller
from evaluation.version_under_test import VersionUnderTest

DEFAULT_GRADERS = {"anthropic": "claude-haiku-4-5", "openai": "gpt-5-mini"}
"""Never the version's own model, or an author could choose who grades them."""


class EvalSettings(FromEnvironment):
    eval_concurrency: int = Field(8, ge=1, le=1000)
    judge_model: str | None = Field(None, max_length=200)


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
    """What `current_date` reads, for the whole run."""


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
    """`done` is what an interrupted run had found. Its errors are asked again."""
    settings, results = EvalSettings.read(), {result.case: result for result in done if _is_settled(result)}
    spent = sum(usage.spent or 0 for result in done for usage in result.usages())
    # Whatever grows with the suite runs in a thread, so that a worker's heartbeats go on.
    run = await asyncio.to_thread(
        _EvalRun, plan, ModelCaller(models, cache, Budget(plan.policy.max_spend, spent)), settings
    )
    waiting = (numbered for numbered in enumerate(plan.suite.cases) if numbered[1].id not in results)

    async def work() -> None:
        for position, case in waiting:
            results[case.id] = await run.result_of(case, position)
            on_result(results[case.id])
            await asyncio.sleep(0)  # a case that asks no model has waited for nothing

    async with asyncio.TaskGroup() as group:
        for _ in range(concurrency or settings.eval_concurrency):
            group.create_task(work())
    cases = [results[case.id] for case in plan.suite.cases]
    gate = await asyncio.to_thread(conclude, cases, plan.policy, plan.must_pass, plan.against and plan.against.name)
    return EvalResult(gate.but(notes=(*run.notes(), *gate.notes)), cases)


def _is_settled(result: CaseResult) -> bool:
    return result.outcome != "errored" and result.baseline_error is None


class _EvalRun:
    def __init__(self, plan: EvalPlan, caller: ModelCaller, settings: EvalSettings) -> None:
        self._plan, self._candidate = plan, VersionUnderTest(plan.content, plan.today)
        self._baseline = plan.against and VersionUnderTest(plan.against.content, plan.today)
        suite = plan.suite
        checks = [*map(innermost, suite.checks), *(innermost(check) for case in suite.cases for check in case.checks)]
        self._is_judged = any(isinstance(check, LlmGraderCheck) for check in checks)
        self._unchecked = unchecked_column(suite, plan.content)
        self._obstacle = unmatched_tag(plan.must_pass, {tag for case in suite.cases for tag in case.tags})
        """Why the run could never pass, and so should spend nothing."""
        try:
            found = {name: python_checks.load(name) for name in {c.python for c in checks if isinstance(c, Python)}}
        except Undecided as error:
            found, self._obstacle = {}, str(error)
        model = plan.policy.judge_model or settings.judge_model or DEFAULT_GRADERS[plan.content.provider or "openai"]
        judge = Content.model_validate({"messages": [{"placeholder": "question"}], "model": model})
        self._case_runner = CaseRunner(caller, judge, found, plan.policy.repeats)

    async def result_of(self, case: Case, position: int) -> CaseResult:
        candidate, baseline, change = await self._trials(case, position)
        return CaseResult(
            **dict(candidate), case=case.id, position=position, tags=case.tags, baseline=baseline, change=change
        )

    def notes(self) -> Iterator[str]:
        yield from self._candidate.notes()
        yield from self._case_runner.caller.notes()
        if self._unchecked:
            yield self._unchecked
        if self._is_judged:
            yield f"the judge is {self._case_runner.judge.model}"

    async def _trials(self, case: Case, position: int) -> tuple[CaseAttempt, CaseAttempt | None, Change | None]:
        caller = self._case_runner.caller
        if obstacle := self._obstacle or caller.obstacle(self._plan.content.model, self._judge_model):
            return errored(obstacle), None, None
        if self._baseline is None:
            return (await self._trial(self._candidate, case))[0], None, None
        # They take turns to go first, so that a provider's warm cache favours neither.
        order = (self._candidate, self._baseline)[:: -1 if position % 2 else 1]
        trials = {subject: await self._trial(subject, case) for subject in order}
        (candidate, _), (baseline, comparable) = trials[self._candidate], trials[self._baseline]
        return candidate, baseline, change_between(baseline, candidate) if comparable else "not_comparable"

    async def _trial(self, subject: VersionUnderTest, case: Case) -> tuple[CaseAttempt, bool]:
        """With whether the version could run the case at all."""
        try:
            return await self._case_runner.trial(subject, case, case.all_checks(self._plan.suite.checks)), True
        except CannotRun as error:
            return errored(error), False

    @property
    def _judge_model(self) -> str | None:
        return self._case_runner.judge.model if self._is_judged else None
