"""Tests `promptramp dev` as a real process."""

import json
import signal
import socket
import stat
import subprocess
import sys
import sysconfig
from pathlib import Path

import httpx2
import psutil
import pytest

from tests.support.processes import gone
from tests.support.waiting import eventually

MANIFEST = "name: triage\nmodel: claude-haiku-4-5\ntemplate: say {{ word }}\nevaluation: {suite: cases.csv}\n"


class Dev:
    def __init__(self):
        command = [sys.executable, "-m", "promptramp", "dev", "--port", "0"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.welcome = ""
        while "promptramp release" not in self.welcome:
            line = self.process.stdout.readline()
            assert line, "dev ended before it was ready"
            self.welcome += line
        self.credentials = json.loads(Path(".promptramp/credentials.json").read_text())
        self.children = psutil.Process(self.process.pid).children(recursive=True)

    def stop(self, how):
        self.process.send_signal(how)
        self.process.communicate(timeout=60)
        return self.process.returncode

    def left_running(self):
        return [child for child in self.children if not gone(child)]


@pytest.fixture
def start_dev(model):
    started = []

    def start():
        started.append(Dev())
        return started[-1]

    yield start
    for dev in started:
        if dev.process.poll() is None:
            dev.stop(signal.SIGTERM)


def test_dev_prints_its_addresses_locks_its_folder_and_stops_everything_on_ctrl_c(start_dev, cli):
    dev = start_dev()

    assert all(dev.credentials[address] in dev.welcome for address in ("url", "temporal", "temporal_ui"))
    assert eventually(lambda: httpx2.get(dev.credentials["temporal_ui"]).is_success)
    assert stat.S_IMODE(Path(".promptramp/credentials.json").stat().st_mode) == 0o600
    assert len(set(dev.credentials["tokens"].values())) == 4
    listening = [c.laddr.ip for p in dev.children for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
    assert set(listening) == {"127.0.0.1"}

    second = cli("dev", "--port", 0)
    assert (second.code, second.err) == (
        1,
        "Another `promptramp dev` is using .promptramp. Stop it, or add `--dir DIR`.\n",
    )

    assert dev.stop(signal.SIGINT) == 0
    assert dev.left_running() == []
    assert "Is `promptramp dev` running?" in cli("pins").err


def test_a_restart_after_sigkill_carries_on_with_the_same_tokens(start_dev, cli):
    Path("triage.yaml").write_text(MANIFEST)
    Path("cases.csv").write_text("word,expected\nbilling,billing\n")
    killed = start_dev()
    assert cli("release", "triage.yaml", "--wait", "--json").json["state"] == "review"
    assert "Add `--as reviewer`" in cli("approve", "triage").err

    killed.stop(signal.SIGKILL)
    restarted = start_dev()

    assert restarted.credentials["tokens"] == killed.credentials["tokens"]
    assert killed.left_running() == []
    assert cli("--as", "reviewer", "approve", "triage", "--wait", "--json").json["state"] == "prod"


def test_a_port_in_use_gets_a_plain_message(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        ran = cli("dev", "--port", port)
    assert (ran.code, ran.err) == (1, f"Port {port} is in use. Stop what holds it, or add `--port N`.\n")


def test_a_temporal_binary_that_is_not_there_is_named(cli, monkeypatch):
    monkeypatch.setenv("PROMPTRAMP_TEMPORAL_BIN", "no-such-temporal")
    ran = cli("dev", "--port", 0)
    assert (ran.code, "no-such-temporal" in ran.err) == (1, True)


def name_as_temporal(monkeypatch, script):
    (binary := Path("temporal").resolve()).write_text(script)
    binary.chmod(0o755)
    monkeypatch.setenv("PROMPTRAMP_TEMPORAL_BIN", str(binary))


def test_a_temporal_binary_that_cannot_run_is_named(cli, monkeypatch):
    name_as_temporal(monkeypatch, "built for another machine")
    ran = cli("dev", "--port", 0)
    assert (ran.code, f"Cannot run Temporal's CLI, {Path('temporal').resolve()}" in ran.err) == (1, True)


@pytest.mark.parametrize("has_news", [True, False])
def test_temporals_news_feed_is_turned_off_if_its_cli_has_one(start_dev, monkeypatch, has_news):
    real = Path(sysconfig.get_path("scripts"), "temporal")
    older = f"""#!/bin/sh
    case "$*" in
        *--help) "{real}" "$@" | grep -v news; exit;;
        *--ui-disable-news-fetch*) echo unknown flag; exit 1;;
    esac
    exec "{real}" "$@"
    """
    if not has_news:
        name_as_temporal(monkeypatch, older)
    flags = {word for child in start_dev().children for word in child.cmdline()}
    assert ("start-dev" in flags, "--ui-disable-news-fetch" in flags) == (True, has_news)
