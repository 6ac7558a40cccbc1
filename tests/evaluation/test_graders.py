"""Tests the choice of grader, and the requests that it is sent."""

import json

import pytest

from adapters.models import Models
from domain.evals.llm_grader import question
from domain.rollout.policy import PairwiseGrader
from evaluation.graders import choose_grader
from evaluation.shadow_replay import Input, Replayer
from promptramp._core.replies import Reply
from tests.support.model_server import echo
from tests.support.replies import failure
from tests.support.story import content

BEDROCK_ID = "eu.anthropic.claude-haiku-4-5-20251001-v1:0"
OPUS, LUNA, SOL = content(model="claude-opus-5"), content(model="gpt-6-luna"), content(model="gpt-6-sol")
BEDROCK, SHUT_DOWN = content(model=BEDROCK_ID, provider="bedrock"), content(model="gpt-5-mini")
GRADED = {"input": "say billing", "checks": [{"judge": "Is it polite?"}]}


def is_grading(request):
    return "rubric" in str(request)


def graders_asked(model):
    return [request["model"] for request in model.requests if is_grading(request)]


@pytest.fixture(autouse=True)
def _a_lenient_grader(model, monkeypatch):
    model.answer = lambda request: '{"pass": true, "better": "tie"}' if is_grading(request) else echo(request)
    for name, value in model.cloud_environment().items():
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize(
    ("named", "setting", "version", "stable", "chosen"),
    [
        ("gpt-6-astra", "claude-opus-5", LUNA, SOL, ("openai", "gpt-6-astra")),
        (None, "claude-opus-5", LUNA, SOL, ("anthropic", "claude-opus-5")),
        (None, "", OPUS, SOL, ("anthropic", "claude-haiku-4-5")),
        (None, "", LUNA, SOL, ("openai", "gpt-6-sol")),
        (None, "", LUNA, BEDROCK, ("bedrock", BEDROCK_ID)),
        (None, "", LUNA, None, ("openai", "gpt-6-luna")),
        (None, "", LUNA, content(model=None), ("openai", "gpt-6-luna")),
        ("vertex:claude-haiku-4-5", "", LUNA, None, ("vertex", "claude-haiku-4-5")),
        (f"bedrock:{BEDROCK_ID}", "", LUNA, None, ("bedrock", BEDROCK_ID)),
        (BEDROCK_ID, "", BEDROCK, None, ("bedrock", BEDROCK_ID)),
        (BEDROCK_ID, "", LUNA, None, ("openai", BEDROCK_ID)),
        ("llama3.1:8b", "", OPUS, None, ("openai", "llama3.1:8b")),
    ],
)
def test_the_order_of_choice(monkeypatch, named, setting, version, stable, chosen):
    monkeypatch.setenv("PROMPTRAMP_JUDGE_MODEL", setting)
    grader = choose_grader(named, version, stable).content
    assert (grader.provider, grader.model) == chosen


@pytest.mark.parametrize("stable", [SOL, BEDROCK, content(model="gpt-6-sol", api="responses")])
async def test_stables_model_grades_both_versions(run, model, stable):
    gate = (await run(GRADED, version=LUNA, against=stable)).gate
    assert (gate.verdict, graders_asked(model)) == ("pass", [stable.model] * 2)


async def test_the_versions_own_model_grades_once_stables_is_shut_down(run):
    gate = (await run(*[GRADED] * 20, version=LUNA, against=SHUT_DOWN)).gate
    assert gate.passed == 20
    assert "the grader is gpt-6-luna, the version's own model, since stable's gpt-5-mini cannot be used" in gate.notes


async def test_a_named_grader_that_is_shut_down_is_not_replaced(run, model):
    gate = (await run(GRADED, version=LUNA, against=SOL, policy={"judge_model": "gpt-5-mini"})).gate
    assert (gate.verdict, graders_asked(model)) == ("error", ["gpt-5-mini"])


async def test_a_busy_stable_is_not_replaced(run, model):
    model.answer = lambda request: failure(429) if is_grading(request) else echo(request)
    gate = (await run(GRADED, version=LUNA, against=SOL)).gate
    assert (gate.verdict, {*graders_asked(model)}) == ("error", {"gpt-6-sol"})


async def test_a_model_that_one_provider_lacks_is_still_asked_at_another(run, monkeypatch):
    monkeypatch.delenv("CLOUD_ML_REGION")
    gate = (await run(GRADED, GRADED, GRADED, against=content(provider="vertex"), concurrency=1)).gate
    assert (gate.passed, gate.comparison.errored) == (3, 3)


@pytest.mark.parametrize("grader", ["claude-opus-5", "gpt-6-luna", "bedrock:eu.anthropic.claude-opus-5"])
async def test_a_grader_that_thinks_has_room_to_answer(run, model, monkeypatch, grader):
    model.thinking_tokens = 4000
    assert (await run(GRADED, policy={"judge_model": grader})).gate.verdict == "pass"
    monkeypatch.setenv("PROMPTRAMP_JUDGE_MAX_TOKENS", "2000")
    assert "cut off" in (await run(GRADED, policy={"judge_model": grader})).gate.summary


@pytest.mark.parametrize(
    ("named", "stable", "chosen"), [(None, OPUS, "claude-opus-5"), (None, SOL, "gpt-6-sol"), ("gpt-4o", SOL, "gpt-4o")]
)
async def test_a_shadow_runs_grader_is_the_policys_or_else_stables(model, monkeypatch, named, stable, chosen):
    monkeypatch.setenv("PROMPTRAMP_JUDGE_MODEL", "vertex:claude-sonnet-5")
    candidate, grader = content(model="claude-sonnet-4-5"), PairwiseGrader(rubric="Politer.", model=named)
    models, turns = Models(), [{"role": "user", "content": "say billing"}]
    replay = await Replayer(models, candidate, stable, grader).replay(Input("call", turns, turns))
    await models.close()
    assert (replay.preferred, graders_asked(model)) == ("tie", [chosen] * 2)


def test_a_grader_gets_an_image_as_an_image_and_not_as_base64_text():
    image = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "aW1hZ2U="}}
    data, *attached = question("Right?", [{"role": "user", "content": [image]}], Reply("a cat"))[1]["content"]
    assert json.loads(data["text"])["conversation"][0]["content"] == [{"attachment": 1}]
    assert attached == [image]
