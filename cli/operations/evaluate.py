"""Runs `promptramp eval`: resolves its arguments, calls the models from this process, and returns the report."""

import asyncio
import gc
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from adapters.models import Models
from cli.core.invocation import Invocation
from cli.operations.publish import is_file, local_manifest
from domain.evals.case_results import CaseResult
from domain.evals.gate import GatePolicy
from domain.evals.suite import Suite
from domain.prompts.content import Content
from evaluation.cache import FileReplyCache
from evaluation.engine import EvalPlan, EvalResult, evaluate
from formats.suites.reader import load_suite
from promptramp import PromptrampError


class Target(NamedTuple):
    prompt: str
    label: str
    content: Content
    must_pass: tuple[str, ...]
    suite: Path | str | None
    """The suite's file, or the hash of a stored suite."""
    published: bool


def find(cli: Invocation, target: str) -> Target:
    if is_file(target):
        manifest = local_manifest(cli, Path(target))
        found = Target(manifest.name, target, manifest.content, manifest.about.must_pass, manifest.suite, False)
    else:
        version = cli.api.get("/v1/version", ref=target)
        label, suite = f"{version['name']}@{version['version']}", version["suite"] and version["suite"]["hash"]
        content = Content.model_validate(version["content"])
        found = Target(version["name"], label, content, tuple(version["about"]["must_pass"]), suite, True)
    if found.content.model is None:
        raise PromptrampError(f"{found.label} names no model, so it cannot be evaluated. Give it a `model`.")
    return found._replace(label=found.label.encode(errors="replace").decode())


def suite_of(cli: Invocation, target: Target) -> Suite:
    if target.suite is None:
        raise PromptrampError(
            f"{target.label} has no suite. Add `evaluation: {{suite: FILE}}` to its manifest, or pass --suite FILE."
        )
    if isinstance(target.suite, Path):
        return load_suite(target.suite, target.content)
    return Suite.stored(cli.api.get(f"/v1/suites/{target.suite}"))


def rules_for(cli: Invocation, target: Target, file: Path | None) -> GatePolicy:
    if file is not None:
        from formats.policy import load_policy

        return load_policy(file).gate
    if target.published:
        from cli.core.http import segment

        return GatePolicy.model_validate(cli.api.get(f"/v1/policies/{segment(target.prompt)}")["gate"])
    return GatePolicy()


def run(plan: EvalPlan, concurrency: int | None, refresh: bool) -> dict[str, Any]:
    cache = FileReplyCache(refresh)

    async def evaluated(on_result: Callable[[CaseResult], None]) -> EvalResult:
        models = Models()
        try:
            return await evaluate(models, plan, cache=cache, on_result=on_result, concurrency=concurrency)
        finally:
            await models.close()

    with closing(cache), _less_garbage_collection(), _progress_bar(len(plan.suite.cases)) as advance:
        gate, cases = asyncio.run(evaluated(advance))
    if cache.problem:
        gate = gate.but(notes=(*gate.notes, cache.problem))
    return gate.model_dump(mode="json") | {"cases": [case.model_dump(mode="json") for case in cases]}


@contextmanager
def _less_garbage_collection() -> Iterator[None]:
    """Raise the garbage collector's threshold.

    Importing a provider's SDK creates many long-lived objects, which the collector would scan again and again.
    """
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[CaseResult], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), MofNCompleteColumn(), "{task.description}", TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task, seen = progress.add_task("", total=total), Counter[str]()

        def advance(result: CaseResult) -> None:
            seen[result.outcome] += 1
            progress.update(task, advance=1, description=f"{seen['failed']:,} failed, {seen['errored']:,} errored")

        yield advance
