"""Evaluates a draft on its suite. A person waits on the API process, so cases, spend and time are all bounded."""

import asyncio
from dataclasses import dataclass

from adapters.models import ModelError, Models
from adapters.prices import is_priced
from application import policies, suites
from application.context import Context
from application.versions import NewVersion
from domain.common.errors import Conflict
from domain.evals.case_results import CaseResult
from domain.evals.gate import GateVerdict
from domain.evals.suite import Case
from evaluation.engine import Baseline, EvalPlan, evaluate
from evaluation.gate_run import result_writer
from evaluation.graders import choose_grader
from promptramp._core.routing import major_of
from store.registry import catalog

MAX_CASES = 50
MAX_SPEND = 1.0
"""US dollars. A model with no known price is limited only by the other two bounds."""
MAX_SECONDS = 50
"""Less than the minute after which proxies tend to close a connection."""

_actors_evaluating: set[str] = set()


@dataclass(frozen=True)
class DraftResult:
    gate: GateVerdict
    cases: list[CaseResult]
    """Regressed cases first, then other failures."""
    inputs: dict[str, Case]
    against: str | None


async def try_on_suite(context: Context, new: NewVersion, number: str | None) -> DraftResult:
    """Evaluate with the gate's engine and cache, so that a later release does not pay for the same replies again."""
    if (actor := context.caller.actor) in _actors_evaluating:
        raise Conflict("Your last try is still running. Wait for it, and try again.")
    _actors_evaluating.add(actor)
    try:
        return await _run(context, await _plan(context, new, number))
    except TimeoutError:
        raise Conflict(
            f"The try was stopped after {MAX_SECONDS} seconds. Its replies are kept, so trying again carries on."
        ) from None
    finally:
        _actors_evaluating.discard(actor)


async def _plan(context: Context, new: NewVersion, number: str | None) -> EvalPlan:
    if new.suite is None or new.content.model is None:
        raise Conflict(f"There is nothing to try, since this version has no {'model' if new.suite else 'suite'}.")
    suite = await suites.with_files(context, await suites.first_cases(context, new.suite, MAX_CASES))
    policy = (await policies.get_policy(context, new.name)).gate
    stable = (
        (await context.database.read(catalog.prompt, new.name)).pin("prod").stable(major_of(number) if number else None)
    )
    against = Baseline(stable, (await context.version(f"{new.name}@{stable}"))[1].content) if stable else None
    grader = choose_grader(policy.judge_model, new.content, against and against.content)
    models = new.content.model, against and against.content.model, grader.content.model
    are_all_priced = await asyncio.to_thread(lambda: all(is_priced(model) for model in models if model))
    cap = min(policy.max_spend or MAX_SPEND, MAX_SPEND) if are_all_priced else policy.max_spend
    must_pass = {tag for case in suite.cases for tag in case.tags} & {*new.about.must_pass}
    return EvalPlan(new.content, suite, policy.but(max_spend=cap, repeats=1), must_pass, against)


async def _run(context: Context, plan: EvalPlan) -> DraftResult:
    models = Models()
    try:
        await _require_a_key(models, plan)
        async with asyncio.timeout(MAX_SECONDS), result_writer(context.database, "") as cache:
            gate, cases = await evaluate(models, plan, cache=cache)
    finally:
        await models.close()
    cases.sort(key=lambda case: (case.change != "regressed", case.outcome == "passed"))
    return DraftResult(
        gate, cases, {case.id: case for case in plan.suite.cases}, plan.against.name if plan.against else None
    )


async def _require_a_key(models: Models, plan: EvalPlan) -> None:
    try:
        await models.endpoint(plan.content.provider or "openai")
    except ModelError as error:
        raise Conflict(
            f"The process that serves these pages cannot ask the model: {error}. The provider's keys may be set on "
            "the workers alone. You can still publish and release, and the gate will run the suite on a worker."
        ) from None
