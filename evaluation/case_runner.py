"""Runs a case against a version, and grades the reply.

Rendering and checks run in threads, since a worker's guards share this event loop.
"""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean

from adapters.models import ModelError, Request
from domain.evals import llm_grader
from domain.evals.case_results import CaseAttempt, TokenUsage, over_repeats, total_usage
from domain.evals.checks import Check, Grade, TimedReply, Undecided, calls_in
from domain.evals.suite import Case
from evaluation import python_checks
from evaluation.checking import describe_failure, run_check
from evaluation.graders import Grader
from evaluation.model_calls import ModelCaller
from evaluation.tool_loop import ToolLoop, run_tool_loop
from evaluation.version_under_test import VersionUnderTest
from promptramp import RenderError
from promptramp._core.rendering import Message
from promptramp._core.replies import Reply


class CannotRun(Exception):
    """The case does not fit the version, so no model was called."""


@dataclass
class _Attempt:
    case: Case
    repeat: int
    loop: ToolLoop
    usages: list[TokenUsage]

    @property
    def seen(self) -> TimedReply:
        return self.loop.total


@dataclass(frozen=True)
class CaseRunner:
    caller: ModelCaller
    grader: Grader
    functions: Mapping[str, python_checks.Function]
    repeats: int

    async def run(self, version: VersionUnderTest, case: Case, checks: Sequence[Check]) -> CaseAttempt:
        """Runs and grades all repeats of a case. Raises CannotRun if the case does not fit the version."""
        if not checks and not version.checks_its_output:
            raise CannotRun("the case has no check, so it could never fail")
        results: list[CaseAttempt] = []
        try:
            messages = await asyncio.to_thread(version.messages_for, case)
            for repeat in range(self.repeats):
                usages: list[TokenUsage] = []
                try:
                    loop = await self._converse(version, case, messages, repeat, usages)
                except ModelError as error:
                    results.append(errored(error).but(usage=total_usage(usages)))
                    break
                results.append(await self._graded(version, _Attempt(case, repeat, loop, usages), checks))
        except RenderError as error:
            raise CannotRun(str(error)) from None
        return over_repeats(results)

    async def _converse(
        self, version: VersionUnderTest, case: Case, messages: list[Message], repeat: int, usages: list[TokenUsage]
    ) -> ToolLoop:
        """Adds each turn's usage to `usages`, so that the turns before an error are counted too."""

        async def ask(request: Request) -> TimedReply:
            seen, usage = await self.caller.ask(request, repeat)
            usages.append(usage)
            return seen

        return await run_tool_loop(version.content, messages, case.tool_results, ask)

    async def _graded(self, version: VersionUnderTest, attempt: _Attempt, checks: Sequence[Check]) -> CaseAttempt:
        reply, latency_ms, cost = attempt.seen
        is_cached = all(usage.cached for usage in attempt.usages)
        try:
            problems = await asyncio.to_thread(lambda: list(version.faults_in(attempt.loop, checks)))
            grades = [] if problems else [await self._grade(check, attempt) for check in checks]
            problems += [
                describe_failure(c, grade) for c, grade in zip(checks, grades, strict=False) if not grade.passed
            ]
            scores = [grade.passed if grade.score is None else grade.score for grade in grades] or [not problems]
            result = CaseAttempt(
                outcome="failed" if problems else "passed", problems=tuple(problems), score=fmean(scores)
            )
        except (Undecided, ModelError) as error:
            result = errored(error)
        return result.but(
            output=reply.text,
            tool_calls=calls_in(reply),
            latency_ms=latency_ms,
            input_tokens=reply.input_tokens,
            output_tokens=reply.output_tokens,
            cost=cost,
            cached=is_cached,
            usage=total_usage(attempt.usages),
        )

    async def _grade(self, check: Check, attempt: _Attempt) -> Grade:
        ask_grader = partial(self._ask_grader, attempt)
        return await run_check(check, attempt.case, attempt.seen, self.functions.__getitem__, ask_grader)

    async def _ask_grader(self, attempt: _Attempt, rubric: str) -> Reply:
        question = llm_grader.question(rubric, attempt.loop.messages, attempt.seen.reply)
        try:
            seen, usage = await self.grader.ask(
                question, lambda request: self.caller.ask(request, attempt.repeat, worth_keeping=_has_a_verdict)
            )
        except (ModelError, RenderError) as error:
            raise Undecided(f"the grader, {self.grader.content.model}: {error}") from None
        attempt.usages.append(usage)
        return seen.reply


def errored(cause: object) -> CaseAttempt:
    return CaseAttempt(outcome="errored", problems=(str(cause).encode(errors="replace").decode().replace("\0", ""),))


def _has_a_verdict(reply: Reply) -> bool:
    try:
        llm_grader.read_grade(reply)
    except Undecided:
        return False
    return True
