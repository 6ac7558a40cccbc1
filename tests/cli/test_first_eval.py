"""Tests that the files which `init` writes pass `eval`, against a model that refuses what its provider would."""

import pytest

from tests.docs.test_first_release import follow_the_prompt


@pytest.mark.parametrize("name", ["gpt-6-luna", "gpt-4o-mini", "claude-opus-5", "eu.anthropic.claude-opus-5"])
def test_a_first_init_and_eval_pass(cli, model, monkeypatch, name):
    for variable, value in model.cloud_environment().items():
        monkeypatch.setenv(variable, value)
    model.thinking_tokens = 2000
    model.answer = lambda request: follow_the_prompt({"system": ""} | request)

    assert cli("init", "first", "--model", name).code == 0
    assert (cli("eval", "first/prompt.yaml").code, model.refusals, len(model.requests)) == (0, [], 3)
