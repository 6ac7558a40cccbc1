"""Tests the commands that control a release, and `status`."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.canaries import failing, report, routed, start_canary
from tests.support.story import NAME
from tests.support.waiting import eventually


def test_each_command_says_what_prod_now_serves(service, cli):
    first = start_canary(service, steps=[5, 25])

    def said(verb, *flags):
        return cli(verb, NAME, *flags, "--reason", "a drill", "--token", service.tokens["admin"]).out.splitlines()[0]

    assert (
        said("pause")
        == f"{NAME} 1.0.1 is in canary at 5%, paused: a drill. prod serves 1.0.0, and 1.0.1 to 5% of keys."
    )
    assert said("resume").endswith("at 5%. prod serves 1.0.0, and 1.0.1 to 5% of keys.")
    assert said("promote").endswith("prod serves 1.0.0, and 1.0.1 to 25% of keys.")
    assert said("abort") == f"{NAME} 1.0.1 aborted: a drill. prod serves 1.0.0."
    assert "prod serves 1.0.0" in said("retry")
    assert service.until(NAME, "canary", weight=5)["id"] != first
    assert said("promote", "--full") == f"{NAME} 1.0.1 is in prod. prod serves 1.0.1."


@pytest.mark.parametrize(("verb", "role"), [("pause", "viewer"), ("resume", "author"), ("promote", "reviewer")])
def test_a_command_needs_its_role(api, cli, verb, role):
    ran = cli(verb, api.release(), "--reason", "a drill", "--token", api.tokens[role])

    assert (ran.code, "This needs the" in ran.err) == (1, True)


def test_an_abort_with_nothing_running_changes_nothing_and_points_to_rollback(api, cli):
    api.pin()
    before = api.types()

    ran = cli("abort", NAME)

    assert (ran.code, api.types()) == (1, before)
    assert f"promptramp rollback {NAME}" in ran.err


def test_waiting_for_a_release_returns_before_its_watch_period_ends(service, cli):
    start_canary(service, steps=[], watch="1h", guards=[{"metric": "error", "limit": 0.2}])
    service.publish("1.0.2")

    assert "1.0.2 is in prod, and watched until" in cli("release", f"{NAME}@1.0.2", "--wait").out


@pytest.mark.parametrize("connect", [os.pipe, pty.openpty], ids=["plain", "terminal"])
def test_watch_shows_the_stages_both_arms_and_what_is_awaited_until_the_end(service, connect):
    release = start_canary(service, guards=[{"metric": "error"}])
    report(service, "calls", routed(service))
    eventually(lambda: "the step to end" in service.status(release)["waiting_for"])
    service.act(release, "pause", reason="[red]sale[/red] \x1b]0;x")
    (ours, theirs), shown = connect(), bytearray()
    terminal = os.environ | {"TERM": "xterm", "COLUMNS": "200"}

    def has_shown(words):
        with suppress(OSError):  # how a terminal ends
            while words not in shown and (more := os.read(ours, 4096)):
                shown.extend(more)
        return words in shown

    with subprocess.Popen(
        [sys.executable, "-m", "promptramp", "status", NAME, "--watch"], stdout=theirs, env=terminal
    ) as watch:
        os.close(theirs)
        began = has_shown(b"waiting for  a reviewer to resume it")
        report(service, "calls", routed(service, error=failing))
        ended = has_shown(b"rolled back at 50%")
    os.close(ours)

    assert (began, ended, watch.returncode) == (True, True, 0)
    assert all(words in shown for words in (b"[50%]", b" > prod", b"0% of ", b"[red]sale[/red] \\x1b]0;x"))
    assert (b"\x1b[" in shown) == (connect is pty.openpty)
