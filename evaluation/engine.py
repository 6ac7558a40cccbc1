"""Running a suite's cases against a version."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable
from datetime import UTC, datetime

from adapters.models import Models
from domain.checks import Check
from domain.content import Content
from domain.gate import CaseResult
from domain.suite import Case
from promptramp import PromptrampError
from promptramp._rendering import Renderer

CONCURRENCY = 8


async def run_cases(
    models: Models,
    content: Content,
    cases: Iterable[Case],
    shared: tuple[Check, ...],
    keep: Callable[[CaseResult], Awaitable[None]],
) -> None:
    renderer, waiting = Renderer(content.model_dump(mode="json")), iter(cases)

    async def run(case: Case) -> CaseResult:
        try:
            messages = renderer.render(renderer.typed(case.vars), datetime.now(UTC).date())
            messages += [] if case.input is None else [{"role": "user", "content": case.input}]
            began = time.perf_counter()
            reply = await models.ask(content, messages)
        except PromptrampError as error:
            return CaseResult(case=case.id, tags=case.tags, outcome="errored", problems=(str(error),))
        problems = tuple(str(check) for check in case.all_checks(shared) if not check.passes(reply))
        return CaseResult(
            case=case.id,
            tags=case.tags,
            outcome="failed" if problems else "passed",
            problems=problems,
            output=reply.text,
            latency_ms=(time.perf_counter() - began) * 1000,
            input_tokens=reply.input_tokens,
            output_tokens=reply.output_tokens,
        )

    async def work() -> None:
        for case in waiting:
            await keep(await run(case))

    async with asyncio.TaskGroup() as group:
        for _ in range(CONCURRENCY):
            group.create_task(work())
