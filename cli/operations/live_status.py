"""Implements `status --watch`: a live view on a terminal, and plain lines anywhere else."""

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
    """Show a release's progress until it ends. Returns the final state, for the caller to print."""
    updates = follow(cli.api, release, until_person_needed=False)
    return _live(cli, updates) if sys.stdout.isatty() and not cli.as_json else _plain(cli, updates)


def _live(cli: Invocation, updates: Iterator[Any]) -> Any:
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False, transient=True) as live:
        for release in updates:
            # Text, unlike a string, is never read as markup.
            view = Text(inert(describe(cli.api, release)))
            view.stylize("bold", 0, len(inert(headline(release))))
            view.highlight_regex(r"(?m)^  stages .*?(?P<reverse>\[.+?\])")
            view.highlight_regex(r"  (?:(?P<green>clear)|(?P<yellow>waiting|inconclusive)|(?P<red>breach))  ")
            live.update(view, refresh=True)
    return release


def _plain(cli: Invocation, updates: Iterator[Any]) -> Any:
    last_summary, text, printed_at = None, "", 0.0
    for release in updates:
        if release["waiting_for"] is None and not release["watch_until"]:
            break
        analysis = release["look"] or {"step": None, "guards": []}
        summary = headline(release), analysis["step"], [found["verdict"] for found in analysis["guards"]]
        if summary != last_summary or (
            time.monotonic() - printed_at > QUIET_SECONDS and describe(cli.api, release) != text
        ):
            last_summary, text, printed_at = summary, describe(cli.api, release), time.monotonic()
            cli.progress(text)
    return release
