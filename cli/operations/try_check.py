"""Runs a live metric's check on a prompt's recent samples, in this process and as a worker would."""

import asyncio
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from adapters.models import ModelError, Models, Request
from cli.core.http import segment
from cli.core.invocation import Invocation
from domain.common.value import did_you_mean
from domain.evals.checks import Check, LlmGraderCheck, innermost
from domain.prompts.content import Content
from domain.rollout.policy import Policy
from domain.traffic.reports import CallReport, Capture
from evaluation import sample_checks
from evaluation.budget import Budget
from evaluation.engine import EvalSettings
from evaluation.graders import choose_live_grader
from evaluation.model_calls import ModelCaller
from evaluation.sample_checks import Verdict
from formats.parsing.diagnostics import describe
from formats.policy import load_policy
from promptramp import PromptrampError, ServiceError
from promptramp._core.rendering import Message
from promptramp._core.replies import Reply


class _Sample(NamedTuple):
    capture: Capture
    call: CallReport
    content: Content


def policy_to_try(cli: Invocation, name: str, file: Path | None) -> Policy:
    return load_policy(file) if file else Policy.model_validate(cli.api.get(f"/v1/policies/{segment(name)}"))


def check_to_try(policy: Policy, metric: str | None, rubric: str | None) -> Check:
    if rubric is not None:
        try:
            return LlmGraderCheck(judge=rubric)
        except ValidationError as error:
            raise PromptrampError(f"--rubric: {describe(error.errors()[0])}") from None
    if metric is None:
        raise PromptrampError("Give --metric NAME, for a check in the policy, or --rubric TEXT.")
    if (declared := policy.metrics.get(metric)) is None or declared.check is None:
        advice = did_you_mean(metric, policy.graded_metrics) or " Try one with --rubric TEXT or --policy FILE."
        raise PromptrampError(f'The policy has no metric "{metric}" with a check.{advice}')
    return declared.check


def try_check(cli: Invocation, name: str, policy: Policy, check: Check, **filters: Any) -> dict[str, Any]:
    if not (samples := _samples(cli, name, filters)):
        raise PromptrampError(
            f"No reply of {name} was captured in {filters['env']}. "
            "Replies are kept where the policy has `capture: {rate: 0.05, outputs: true}`."
        )
    needs_grader = isinstance(innermost(check), LlmGraderCheck)
    grader = choose_live_grader(policy, _stable_or_newest(cli, name, samples), None) if needs_grader else None
    costs: list[float | None] = []
    verdicts = asyncio.run(_grade_all(check, samples, grader, costs))
    counts = Counter(verdict.passed for verdict in verdicts)
    return {
        "grader": grader.model if grader else None,
        "passed": counts[True],
        "failed": counts[False],
        "undecided": counts[None],
        "spent": None if None in costs else sum(filter(None, costs)),
        "samples": [
            sample.capture.model_dump(include={"call", "version", "variables", "output"})
            | {"passed": verdict.passed, "reason": verdict.reason}
            for sample, verdict in zip(samples, verdicts, strict=True)
        ],
    }


def _samples(cli: Invocation, name: str, filters: dict[str, Any]) -> list[_Sample]:
    """Returns the captures that have a reply, a call and a published version."""

    @cache
    def content_of(version: str) -> Content:
        return Content.model_validate(cli.api.get("/v1/version", ref=f"{name}@{version}")["content"])

    found = []
    for capture in map(Capture.model_validate, cli.api.get("/v1/captures", prompt=name, **filters)):
        try:
            if capture.output is not None:
                call = CallReport.model_validate(cli.api.get(f"/v1/calls/{segment(capture.call)}")["call"])
                found.append(_Sample(capture, call, content_of(capture.version)))
        except ServiceError as error:
            if error.status != 404:
                raise
    return found


def _stable_or_newest(cli: Invocation, name: str, samples: list[_Sample]) -> Content:
    """Returns the version from which a default grader follows."""
    stable = next((pin["version"] for pin in cli.api.get("/v1/pins", prompt=name) if pin["env"] == "prod"), None)
    return next((sample for sample in samples if sample.capture.version == stable), samples[0]).content


async def _grade_all(
    check: Check, samples: list[_Sample], grader: Content | None, costs: list[float | None]
) -> list[Verdict]:
    models, slots = Models(), asyncio.Semaphore(EvalSettings.read().eval_concurrency)
    caller = ModelCaller(models, None, Budget(None))

    async def ask(question: list[Message]) -> Reply:
        assert grader is not None
        seen, _ = await caller.ask(Request.of(grader, question))
        costs.append(seen.cost)
        return seen.reply

    async def grade(sample: _Sample) -> Verdict:
        async with slots:
            begun = sample_checks.begin(check, *sample)
            try:
                return begun if isinstance(begun, Verdict) else await sample_checks.finish(begun, ask)
            except (ModelError, ValueError) as error:
                return Verdict(None, f"the grader: {error}")

    try:
        return await asyncio.gather(*map(grade, samples))
    finally:
        await models.close()
