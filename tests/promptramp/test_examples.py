"""Runs the examples in the docs, and the example app, as they are written."""

import re
import runpy
import shlex
import subprocess
from collections import Counter
from contextlib import closing
from pathlib import Path

from fastapi.testclient import TestClient

from promptramp._core.routing import bucket, hash_of
from tests.support.marks import needs
from tests.support.model_server import message
from tests.support.relay import Relay, streamed
from tests.support.replies import completion
from tests.support.story import NAME, content

ROOT = Path(__file__).parents[2]
ASKING = content(messages=[{"role": "user", "content": "{{ ticket }}"}], variables=[{"name": "ticket"}])
BOT = content(
    messages=[{"role": "system", "content": "Help.", "cache": True}, {"role": "user", "content": "See: {{ photo }}"}],
    variables=[{"name": "photo", "type": "content"}],
    tools=[{"name": "lookup_order", "description": "Finds an order.", "input_schema": {"type": "object"}}],
)
CHAT_MODEL = """
from langchain_core.language_models import GenericFakeChatModel
from langchain_core.messages import AIMessage

usage = {"input_tokens": 20, "output_tokens": 3, "total_tokens": 23}
chat_model = GenericFakeChatModel(messages=iter([AIMessage("billing", usage_metadata=usage)]))
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)


def answer_for(request):
    if request.get("tools") and len(request["messages"]) == 1:
        use = {"type": "tool_use", "id": "toolu_1", "name": "lookup_order", "input": {}}
        return 200, message("", content=[use], stop_reason="tool_use")
    return (200, completion("billing")) if "Monday" in str(request) else "billing"


def run_commands(cli, page):
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("promptramp "):
            assert (ran := cli(*shlex.split(line)[1:])).code == 0, ran.err


def test_the_sdks_page_runs(api, model, cli, python, stored, monkeypatch):
    api.policy(capture={"rate": 1})
    api.pin(body=ASKING)
    api.pin(name="support/bot", body=BOT)
    api.pin(name="support/summary", body=ASKING.but(model="gpt-4o-mini", provider="openai"))
    Path("router.yaml").write_text(f"name: {NAME}\ntemplate: '{{{{ ticket }}}}'\n")
    run_commands(cli, "docs/sdk.md")
    model.answer = answer_for
    with closing(Relay(model.url)) as provider:
        provider.rule = lambda _: streamed("billing") if len(provider.requests) == 2 else None
        monkeypatch.setenv("ANTHROPIC_BASE_URL", provider.url)
        monkeypatch.setenv("PROMPTRAMP_TOKEN", api.tokens["app"])

        python("\n".join([CHAT_MODEL, *blocks("docs/sdk.md", "python")]))

    assert Counter((call.error, call.input_tokens) for call in stored("calls")) == {(None, 20): 12, (None, 40): 1}
    last_of_bot = str([request for request in model.requests if request.get("tools")][-1])
    assert all(part in last_of_bot for part in ("cache_control", "cracked.png", "tool_result"))
    assert sorted(score.value for score in stored("scores")) == [0, 1, 1]
    assert any("Card [number] was" in capture.inputs for capture in stored("captures"))


@needs("bash", "curl", "jq", "sha256sum")
def test_the_curl_example_reports_a_call_that_the_canary_counts(api, story, stored, monkeypatch):
    story.publish("1.0.0", body=ASKING).publish("1.1.0", body=ASKING.but(model="claude-sonnet-4-5"))
    story.in_prod("1.0.0").in_canary("1.1.0")
    monkeypatch.setenv("PROMPTRAMP_TOKEN", api.tokens["app"])
    script = "".join(blocks("docs/other-languages.md", "sh"))

    printed = subprocess.check_output(["bash", "-eo", "pipefail", "-c", script], text=True)

    [call], [score] = stored("calls"), stored("scores")
    assert (call.release, call.step, call.key_hash, score.call) == (story.id, 0, hash_of("user-42"), call.id)
    assert "I was charged twice" in printed
    assert printed.endswith(f"304\n{bucket('rel_1', call.key_hash):.6f}\n")


def test_the_bucket_function_returns_the_documented_values():
    page = (ROOT / "docs/other-languages.md").read_text("utf-8")
    rows = re.findall(r"^\| `(rel_\w+)` \| `(.+)` \| `(\w+)` \| (.+) \|$", page, re.MULTILINE)

    assert len(rows) == 4
    assert rows == [(r, key, hash_of(key), f"{bucket(r, hash_of(key)):.6f}") for r, key, _, _ in rows]


def test_the_example_app_answers_and_takes_a_thumbs_up(api, model, cli, stored, monkeypatch):
    monkeypatch.chdir(ROOT / "examples/app")
    run_commands(cli, "examples/app/README.md")
    monkeypatch.setenv("PROMPTRAMP_TOKEN", api.tokens["app"])
    monkeypatch.setenv("PROMPTRAMP_ENV", "dev")

    with TestClient(runpy.run_path("app.py")["app"]) as app:
        answer = app.post("/ask", json={"user": "u1", "question": "Say yes"}).json()
        app.post("/rate", json={"call": answer["call"], "up": True})

    assert (answer["answer"], answer["version"]) == ("yes", "1.0.0")
    assert [(score.call, score.value) for score in stored("scores")] == [(stored("calls")[0].id, 1)]
