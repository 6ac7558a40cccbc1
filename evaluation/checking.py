"""Runs one check on one reply. The gate and live metrics both grade through this module."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from domain.evals import llm_grader
from domain.evals.checks import Check, Grade, LlmGraderCheck, LocalCheck, Not, Python, TimedReply, innermost
from domain.evals.suite import Case
from evaluation import python_checks
from promptramp._core.replies import Reply

AskGrader = Callable[[str], Awaitable[Reply]]
"""Asks the grader about the reply, given a rubric, and returns its answer."""


async def run_check(
    check: Check, case: Case, seen: TimedReply, function_named: Callable[[str], Any], ask_grader: AskGrader
) -> Grade:
    """Grades a reply by a check whose variables are filled in. Raises Undecided."""
    match innermost(check):
        case LlmGraderCheck(judge=rubric):
            return _negated_as(check, llm_grader.read_grade(await ask_grader(rubric)))
        case Python(python=name):
            variables = case.values_for(["input", *case.vars])
            return _negated_as(check, await python_checks.call(name, function_named(name), seen.reply.text, variables))
        case _:
            return await asyncio.to_thread(run_local_check, check, seen)


def run_local_check(check: Check, seen: TimedReply) -> Grade:
    """Runs a check that needs only the reply, in the caller's thread. Raises Undecided."""
    local = innermost(check)
    assert isinstance(local, LocalCheck)
    return _negated_as(check, local.grade(seen))


def describe_failure(check: Check, grade: Grade) -> str:
    return f"{check} ({grade.why})" if grade.why else str(check)


def _negated_as(check: Check, grade: Grade) -> Grade:
    while isinstance(check, Not):
        check, grade = (
            check.negated,
            Grade(not grade.passed, grade.why, None if grade.score is None else 1 - grade.score),
        )
    return grade
