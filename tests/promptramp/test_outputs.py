"""Tests which outputs leave an app, and what the service keeps of them."""

import json
from contextlib import suppress

import pytest

from promptramp._core.limits import MAX_OUTPUT_BYTES
from tests.support.released_sdk import run_on_released_sdk
from tests.support.stored_story import StoredStory
from tests.support.story import NAME
from tests.support.waiting import eventually

OUTPUTS = {"rate": 1, "outputs": True}
GRADED = {"capture": OUTPUTS, "metrics": {"one_label": {"check": {"regex": "^billing$"}}}}
USE = {"type": "tool_use", "id": "1", "name": "refund", "input": {"card": "secret"}}
WITH_TOOL = {"type": "message", "stop_reason": "tool_use", "content": [{"type": "text", "text": "a secret"}, USE]}


@pytest.fixture
def outputs_of(api, relay, stored):
    def run(reply, capture=OUTPUTS, error=None, **options):
        api.policy(capture=capture)
        api.pin()
        client = api.client(url=relay.url, **options)
        with client, suppress(ValueError, GeneratorExit), client.get(NAME, key="u").call() as call:
            call.record(reply)
            if error:
                raise error
        [row] = stored("captures")
        return json.loads(row.outputs or "null")

    return run


def scrub(sample):
    return sample | {"output": sample["output"].replace("secret", "[x]")}


def test_a_sample_has_the_reply_and_its_tool_calls(outputs_of):
    calls = [{"name": "refund", "arguments": {"card": "secret"}}]
    assert outputs_of(WITH_TOOL) == {"output": "a secret", "tool_calls": calls}


@pytest.mark.parametrize(
    "options",
    [
        {"capture": {"rate": 1}},
        {"capture": {"rate": 1}, "capture_outputs": True, "redact": scrub},
        {"capture_outputs": False},
        {"redact": lambda sample: sample | {"output": "secret"}},
        {"redact": lambda sample: {"variables": {}}, "capture_outputs": True},
        {"error": ValueError, "capture_outputs": True, "redact": scrub},
        {"error": GeneratorExit},
    ],
)
def test_the_inputs_go_alone_unless_the_policy_the_client_and_the_hook_agree(outputs_of, relay, caplog, options):
    assert outputs_of(WITH_TOOL, **options) is None
    assert "secret" not in relay.sent.decode() + caplog.text


def test_an_older_hook_sees_what_it_always_saw(outputs_of):
    seen = []
    outputs_of(WITH_TOOL, redact=lambda sample: seen.extend(sample) or sample)
    assert set(seen) == {"call", "prompt", "version", "env", "key_hash", "at", "variables", "turns"}


def test_arguments_do_not_slip_past_a_hook_that_scrubs_the_output(outputs_of, relay):
    kept = outputs_of(WITH_TOOL, redact=scrub, capture_outputs=True)
    assert kept == {"output": "a [x]", "output_truncated": True, "tool_calls": [{"name": "refund", "arguments": None}]}
    assert b"secret" not in relay.sent


def test_a_hook_can_return_scrubbed_arguments(outputs_of):
    def redact(sample):
        sample["tool_calls"][0]["arguments"]["card"] = "[x]"
        return sample | {"redacted_tool_calls": sample["tool_calls"]}

    kept = outputs_of(WITH_TOOL, redact=redact, capture_outputs=True)
    assert (kept["tool_calls"][0]["arguments"], USE["input"]) == ({"card": "[x]"}, {"card": "secret"})


def test_a_reply_of_a_megabyte_is_cut_after_redaction(outputs_of):
    start = "é" * (MAX_OUTPUT_BYTES // 2 - 2)
    kept = outputs_of(f"{start}secret{'é' * 500_000}", redact=scrub, capture_outputs=True)
    assert kept == {"output": f"{start}[x]", "output_truncated": True}


def test_the_service_cuts_and_mends_outputs_and_drops_them_once_they_are_off(api, stored):
    api.policy(capture=OUTPUTS)
    api.pin()
    calls = [{"name": "a", "arguments": {"\0": "\ud800"}}, {"name": "b", "arguments": "x" * 20_000}]
    sample = {"prompt": NAME, "version": "1.0.0", "output": "\0\ud800" + "x" * 1_000_000, "tool_calls": calls}
    with api.client() as client:
        client._reporter._send("captures", [json.dumps(sample | {"call": "on"})], float("inf"))
        api.policy(capture={"rate": 1})
        client._reporter._send("captures", [json.dumps(sample | {"call": "off"})], float("inf"))

    kept = {row.call: json.loads(row.outputs or "null") for row in stored("captures")}
    mended = [{"name": "a", "arguments": {"?": "?"}}, {"name": "b", "arguments": None}]
    cut = "??" + "x" * (MAX_OUTPUT_BYTES - 2)
    assert kept == {"on": {"output": cut, "output_truncated": True, "tool_calls": mended}, "off": None}


def test_the_released_sdk_sends_inputs_at_the_flat_rate_and_status_names_who_withholds(api, cli, stored, tmp_path):
    policy = GRADED | {"capture": {"rate": 0.1, "outputs": True}, "canary": {"steps": [5, 100]}}
    story = StoredStory(api, **policy, staging={"shadow": {"inputs": 0}}).in_prod("1.0.0").in_canary("1.0.1")
    script = f"""
with promptramp.Client({api.url!r}, {api.tokens["app"]!r}, cache_dir=False) as client:
    for _ in range(600):
        with client.get("{NAME}", key="one").call() as call:
            call.record("billing")
"""
    run_on_released_sdk(script, tmp_path)
    assert 15 < len(stored("captures")) < 115
    assert {row.outputs for row in stored("captures")} == {None}

    def withheld():
        return api.get(f"/v1/releases/{story.id}")["outputs_withheld"] or {"clients": []}

    api.client(redact=scrub).close()
    eventually(lambda: {client["cause"] for client in withheld()["clients"]} == {"old_sdk", "redact"})
    assert "a guard on one_label will wait until" in " ".join(cli("status", story.id).out.split())
    api.client().close()
    eventually(lambda: not withheld()["waiting_metrics"])
