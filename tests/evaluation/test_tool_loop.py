"""Tests tool loops in the gate and in shadow runs, and their way from an app's call into a case."""

import json
from contextlib import closing
from pathlib import Path

import pytest

from adapters.models import Models
from domain.evals.tool_results import ToolAnswers, ToolResult
from domain.traffic.reports import Capture
from evaluation.cache import FileReplyCache
from evaluation.shadow_replay import Replayer
from evaluation.tool_loop import MAX_TURNS
from formats.suites.reader import load_suite
from promptramp._core.replies import ToolCall
from promptramp._core.tool_exchanges import split_tool_loop, turns_of
from tests.support.model_server import Says, echo
from tests.support.story import NAME, content

TOOLS = [{"name": "lookup"}, {"name": "refund"}]
QUESTION = {"role": "user", "content": "Where is 7?"}
CASE = {"input": "Where is 7?", "tool_results": {"lookup": "shipped"}, "checks": [{"equals": "shipped"}]}
LOOKS_UP = Says(tools={"lookup": {"order": 7}})
EXCHANGE = {"name": "lookup", "arguments": {"order": 7}, "result": "shipped"}
on_every_api = pytest.mark.parametrize(
    "version",
    [content(tools=TOOLS), content(tools=TOOLS, model="gpt-4o"), content(tools=TOOLS, model="gpt-4o", api="responses")],
    ids=["anthropic", "chat", "responses"],
)


def looks_up_once(request):
    return LOOKS_UP if echo(request) == "7?" else echo(request)


@on_every_api
async def test_the_gate_follows_a_loop_adds_it_up_and_caches_each_turn(run, model, version):
    model.answer = looks_up_once
    case = CASE | {"checks": [{"equals": "shipped"}, {"tool_call": "lookup"}]}
    with closing(FileReplyCache()) as cache:
        (first,) = (await run(case, version=version, cache=cache)).cases
        (second,) = (await run(case | {"tool_results": {"lookup": "lost"}}, version=version, cache=cache)).cases

    assert (first.outcome, first.tool_calls, first.input_tokens) == ("passed", ('lookup({"order": 7})',), 40)
    assert first.cost == pytest.approx(first.usage.cost)
    assert (second.output, second.usage.calls, second.usage.cached, second.cached) == ("lost", 2, 1, False)
    last = model.requests[-1]
    assert split_tool_loop(last.get("messages") or last["input"])[1] == [EXCHANGE | {"result": "lost"}]


async def test_a_loop_that_never_ends_fails_its_case(run, model):
    model.answer = lambda _: LOOKS_UP
    (result,) = (await run(CASE | {"checks": [{"tool_call": "lookup"}]}, version=content(tools=TOOLS))).cases
    assert (result.outcome, len(model.requests)) == ("failed", MAX_TURNS)
    assert "limit of 10 turns" in result.problems[0]


async def test_a_tool_with_no_result_ends_the_loop(run, model):
    model.answer = lambda _: Says(tools={"lookup": {}, "refund": {}})
    (result,) = (await run(CASE | {"checks": [{"tool_call": "refund"}]}, version=content(tools=TOOLS))).cases
    assert (result.outcome, len(model.requests)) == ("passed", 1)


async def test_an_empty_reply_after_a_tool_call_fails(run, model):
    model.answer = lambda request: LOOKS_UP if echo(request) == "7?" else ""
    (result,) = (await run(CASE | {"checks": [{"tool_call": "lookup"}]}, version=content(tools=TOOLS))).cases
    assert result.problems == ("the reply is empty",)


def test_results_are_chosen_by_arguments_and_then_in_order():
    rows = [(7, "packing"), (8, "lost"), (7, "shipped")]
    answers = ToolAnswers([ToolResult(name="lookup", arguments={"order": n}, result=text) for n, text in rows])
    found = [answers.answer(ToolCall("lookup", {"order": order})).result for order in (8, 7, 7, 7, 9)]
    assert found == ["lost", "packing", "shipped", "shipped", "shipped"]


@on_every_api
async def test_a_shadow_run_answers_each_versions_calls_and_keeps_system_blocks(model, version):
    model.answer, models = looks_up_once, Models()
    marker = {"cache_control": {"type": "ephemeral"}}
    system = {"role": "system", "content": [{"type": "text", "text": "Ours."} | marker]}
    capture = Capture(call="c", prompt=NAME, version="1.0.0", turns=[system, QUESTION, *turns_of([EXCHANGE])])
    replayer = Replayer(models, version, content(tools=TOOLS), None)
    replay = await replayer.replay(*replayer.inputs([capture], major=False))
    await models.close()

    assert sorted(map(echo, model.requests)) == ["7?", "7?", "shipped", "shipped"]
    assert [(arm["invalid_output"], arm["tokens"]) for arm in (replay.candidate, replay.stable)] == [(0, 46)] * 2


def scrubs_results(sample):
    return sample | {"redacted_tool_results": [found | {"result": "[gone]"} for found in sample["tool_results"]]}


@pytest.mark.parametrize(
    ("redact", "result", "kept"),
    [
        (None, "shipped", ["shipped"]),
        (None, "x" * 300_000, []),
        (lambda sample: sample, "shipped", []),
        (scrubs_results, "shipped", ["[gone]"]),
    ],
    ids=["no hook", "too large", "an older hook", "a hook that scrubs them"],
)
def test_an_apps_tool_results_become_a_case_unless_a_hook_has_not_scrubbed_them(api, cli, redact, result, kept):
    api.policy(capture={"rate": 1})
    api.pin(body=content(tools=TOOLS))
    asks = {"role": "assistant", "content": [{"type": "tool_use", "id": "t", "name": "lookup", "input": {"order": 7}}]}
    answers = {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "t", "content": result}]}
    with api.client(redact=redact) as client, client.get(NAME).call() as call:
        call.anthropic(QUESTION)
        call.anthropic(QUESTION, asks, answers)

    assert cli("cases", NAME, "--check", "{tool_call: lookup}", "--into", "new.yaml").code == 0
    (case,) = load_suite(Path("new.yaml")).cases
    assert (case.input, [found.result for found in case.tool_results]) == ("Where is 7?", kept)
    assert (result in json.dumps(api.get("/v1/captures", prompt=NAME))) == (result in kept)
