"""`status --watch`: a live view on a terminal, and plain lines anywhere else."""

import sys
import time
from collections.abc import Iterator
from typing import Any

from cli.core.invocation import Invocation
from cli.core.output import inert
from cli.operations.wait_for_release import follow
from cli.render.release import describe, headline

QUIET_SECONDS = 30
"""Plain output repeats a release no more often than this, unless its stage or a verdict changes."""


def watch(cli: Invocation, release: Any) -> Any:
    """Gives the release once it has ended. The caller prints that."""
    looks = follow(cli.api, release, until_a_person=False)
    return _live(cli, looks) if sys.stdout.isatty() and not cli.as_json else _plain(cli, looks)


def _live(cli: Invocation, looks: Iterator[Any]) -> Any:
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False, transient=True) as live:
        for release in looks:
            # Text, unlike a string, is never read as markup.
            view = Text(inert(describe(cli.api, release)))
            view.stylize("bold", 0, len(inert(headline(release))))
            view.highlight_regex(r"(?m)^  stages .*?(?P<reverse>\[.+?\])")
            view.highlight_regex(r"  (?:(?P<green>clear)|(?P<yellow>waiting|inconclusive)|(?P<red>breach))  ")
            live.update(view, refresh=True)
    return release


def _plain(cli: Invocation, looks: Iterator[Any]) -> Any:
    gist, text, said_at = None, "", 0.0
    for release in looks:
        if release["waiting_for"] is None and not release["watch_until"]:
            break
        look = release["look"] or {"step": None, "guards": []}
        now = headline(release), look["step"], [found["verdict"] for found in look["guards"]]
        if now != gist or (time.monotonic() - said_at > QUIET_SECONDS and describe(cli.api, release) != text):
            gist, text, said_at = now, describe(cli.api, release), time.monotonic()
            cli.progress(text)
    return release
