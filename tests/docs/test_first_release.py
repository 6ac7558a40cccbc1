"""The page's commands and files, in order, against a real `promptramp dev`."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.test_dev import Dev
from tests.support.waiting import eventually

PAGE = Path(__file__).parents[2] / "docs" / "first-release.md"
STEP = re.compile(r"(?:Save it as `(?P<file>[^`]+)`:\n\n)?```(?P<language>\w+)\n(?P<text>.*?)```", re.DOTALL)


def follow_the_prompt(request):
    ticket = request["messages"][-1]["content"]
    queue = "billing" if "charged" in ticket else "technical" if "crashes" in ticket else "other"
    return f"This belongs in {queue}, from its wording." if "Explain" in str(request["system"]) else queue


@pytest.fixture
def dev(model, monkeypatch):
    model.answer = follow_the_prompt
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    started = Dev()
    yield started
    started.stop(signal.SIGTERM)


def test_the_page_takes_a_prompt_to_prod_and_sees_a_bad_edit_rolled_back(dev, cli, monkeypatch):
    for step in STEP.finditer(PAGE.read_text("utf-8")):
        if step["file"] == "app.py":
            # A person takes longer to save the file than a worker does to start the canary.
            eventually(lambda: cli("status", "support/router", "--json").json["state"] == "canary")
        if step["file"]:
            Path(step["file"]).write_text(step["text"])
        elif step["language"] == "sh":
            for name, value in re.findall(r"^export (\w+)=(\S+)$", step["text"], re.MULTILINE):
                monkeypatch.setenv(name, value)  # each block has a shell of its own
            ran = subprocess.run(["sh", "-ex", "-c", step["text"]], capture_output=True, text=True)
            assert ran.returncode == 0, ran.stdout + ran.stderr

    releases = cli("releases", "--json").json
    assert [(release["version"], release["state"]) for release in releases] == [
        ("1.0.1", "rolled_back"),
        ("1.0.0", "prod"),
    ]
    assert "one_word 0% against stable's 100%" in releases[0]["reason"]
    assert re.search(r"It reached at least \d+ keys", releases[0]["reason"])
    assert (cli("eval", "prompt.yaml").code != 0, "call-" in Path("prompt.suite.yaml").read_text()) == (True, True)
