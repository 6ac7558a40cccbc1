"""Tests a release through the CLI, errors for bad input, and how credentials are found."""

import json
import socket
from datetime import UTC, datetime
from pathlib import Path

import pytest

from cli.core.credentials import find_credentials
from cli.core.output import inert
from promptramp import PromptrampError
from tests.support.story import NAME

MANIFEST = """name: {name}
model: claude-haiku-4-5
template: say {{{{ word }}}}
evaluation: {{suite: cases.csv}}
"""


def write_prompt(name=NAME, expected="billing"):
    Path("prompt.yaml").write_text(MANIFEST.format(name=name))
    Path("cases.csv").write_text(f"word,expected\nbilling,{expected}\n")


def test_a_file_goes_to_prod_with_a_second_persons_approval(service, cli):
    write_prompt()

    waiting = cli("release", "prompt.yaml", "--wait")
    assert (waiting.code, "promptramp approve support/router" in waiting.out) == (0, True)
    released = cli("approve", NAME, "--wait", "--json", "--token", service.tokens["reviewer"]).json

    assert {"id", "prompt", "version", "state", "weight", "paused", "reason"} <= released.keys()
    prod = {"prompt": NAME, "env": "prod", "version": "1.0.0", "candidate": None, "weight": 0}
    assert prod.items() <= cli("pins", "--json").json[-1].items()
    assert cli("verify").code == 0


def test_waiting_for_a_blocked_release_exits_1_and_shows_the_failing_case(service, cli):
    write_prompt(expected="shipping")

    ran = cli("release", "prompt.yaml", "--wait")

    assert (ran.code, "blocked" in ran.err) == (1, True)
    assert all(message in ran.out for message in ("shipping", 'got "billing"'))


@pytest.mark.parametrize("name", ["billing/refund", "new", "health", "a/approve", "v1.2/x.y"])
def test_whatever_publish_accepts_every_command_finds(api, cli, name):
    write_prompt(name)
    release = cli("release", "prompt.yaml", "--json").json["id"]

    assert cli("status", name, "--json").json["id"] == release
    assert cli("abort", name, "--json").json["state"] == "aborted"
    assert cli("pin", f"{name}@latest", "--env", "dev", "--json").json["version"] == "1.0.0"
    assert {cli(*command, name).code for command in (["log"], ["pins"], ["versions"], ["policy", "show"])} == {0}


def test_pins_at_an_earlier_moment(api, cli):
    api.pin("1.0.0")
    then = datetime.now(UTC).isoformat()
    api.pin("1.0.1")

    assert [cli("pins", NAME, "--at", at, "--json").json[0]["version"] for at in (then, "now")] == ["1.0.0", "1.0.1"]
    assert cli("rollback", NAME).out == "support/router: rolled back 1.0.1. prod serves 1.0.0.\n"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["status", "support/ruter"], 'Did you mean "support/router"?'),
        (["status", ".."], "is not a prompt name"),
        (["status", "a\0b?c#d"], "is not a prompt name"),
        (["log", "caf\udce9"], "is not a prompt name"),
        (["release", f"{NAME}@9.9.9"], "has no version 9.9.9"),
        (["release", "missing.yaml"], "missing.yaml"),
        (["abort", NAME], "rollback"),
        (["rollback", NAME], "no earlier version"),
        (["rollback", NAME, "--reason", "caf\udce9"], "reason"),
        (["pin", f"{NAME}@1.0.0", "--env", "staging"], "needs the admin role"),
        (["pins", "--at", "teatime"], "is not a time"),
        (["pins", "--token", "pr_wrong"], "not valid"),
        (["pins", "--url", "localhost:1"], "http://"),
        (["policy", "set", NAME, "policy.yaml"], "policy.yaml:3: "),
        (["publish", "broken.yaml"], "broken.yaml:"),
    ],
)
def test_bad_input_gives_one_message_and_exit_code_1_and_leaves_the_log_alone(api, cli, command, message):
    api.pin("1.0.0")
    Path("policy.yaml").write_text("canary:\n  guards:\n    - {metric: eror_rate}\n")
    Path("broken.yaml").write_text("name: a\nmessages: [\n")
    before = api.get("/v1/log")

    ran = cli(*command, "--json")

    assert (ran.code, ran.out) == (1, "")
    assert message in ran.err
    assert api.get("/v1/log") == before


def test_an_unreachable_service_is_named(cli):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        ran = cli("pins", "--url", url, "--token", "pr_any")
    assert (ran.code, ran.err.startswith(f"Cannot reach {url}")) == (1, True)


@pytest.mark.parametrize("command", [["status"], ["no-such-command"], ["pin", "a@1.0.0", "--env", "moon"]])
def test_wrong_usage_exits_2(cli, command):
    assert cli(*command).code == 2


def test_users_text_cannot_redraw_the_terminal():
    assert inert("ok\x1b[2J\rdone\u202e\n\tgröße") == "ok\\x1b[2J\\rdone\\u202e\n\tgröße"


@pytest.fixture
def dev_folder(monkeypatch):
    Path(".promptramp").mkdir()
    tokens = {role: f"pr_{role}" for role in ("admin", "author", "reviewer", "app")}
    Path(".promptramp/credentials.json").write_text(json.dumps({"url": "http://127.0.0.1:1", "tokens": tokens}))
    Path("prompts").mkdir()
    monkeypatch.chdir("prompts")


def test_settings_come_from_flags_then_the_environment_then_the_dev_folder(dev_folder, monkeypatch):
    assert find_credentials(None, None, None).token == "pr_author"
    monkeypatch.setenv("PROMPTRAMP_TOKEN", "pr_environment")
    assert find_credentials(None, None, None).token == "pr_environment"
    assert find_credentials(None, None, "reviewer").token == "pr_reviewer"
    assert find_credentials(None, "pr_flag", None).token == "pr_flag"


def test_an_exported_dev_token_is_known_by_its_role_so_that_hints_can_name_another(dev_folder, monkeypatch):
    roles = {}
    for token in ("pr_app", "pr_other"):
        monkeypatch.setenv("PROMPTRAMP_TOKEN", token)
        roles[token] = [find_credentials(url, None, None).dev_role for url in (None, "http://127.0.0.1:1/", "http://a")]
    assert roles == {"pr_app": ["app", "app", None], "pr_other": [None, None, None]}


def test_a_dev_token_is_not_sent_to_another_service(dev_folder):
    with pytest.raises(PromptrampError, match="no token for"):
        find_credentials("http://127.0.0.1:2", None, "admin")
