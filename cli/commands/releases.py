"""Declares the commands that start, inspect and control releases."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cli.core.command_decorator import OnBehalfOf, Reason, ReleaseArgument, command
from cli.core.invocation import Invocation
from cli.core.output import moment, table
from cli.operations.publish import describe_published, is_file, publish_file
from promptramp import PromptrampError

Wait = Annotated[
    bool, typer.Option("--wait", help="Wait until the release ends or needs a person. Exit 1 if it ended early.")
]
WaiveTags = Annotated[
    list[str] | None, typer.Option("--waive-tag", metavar="TAG", help="Waive a must_pass tag. An admin's override.")
]


@command("release", "release router.yaml --wait\nrelease support/router@1.2.0")
def release(
    cli: Invocation,
    target: Annotated[str, typer.Argument(metavar="FILE|REF", help="A file is published first.")],
    wait: Wait = False,
    reason: Reason = "",
    on_behalf_of: OnBehalfOf = None,
    waive_tags: WaiveTags = None,
) -> None:
    """Start a version on its way to prod."""
    ref = ref_of(cli, target, on_behalf_of)
    body = {"ref": ref, "reason": reason, "on_behalf_of": on_behalf_of, "waive_tags": waive_tags or []}
    _report(cli, cli.api.post("/v1/releases", body), wait)


@command("releases", "releases support/router")
def releases(
    cli: Invocation,
    name: Annotated[str | None, typer.Argument(help="A prompt's name.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="How many to list.")] = 100,
) -> None:
    """List releases, newest first."""
    found = cli.api.get("/v1/releases", prompt=name, limit=limit)
    rows = ((r["id"], r["prompt"], r["version"], r["state"], moment(r["started_at"]), r["reason"]) for r in found)
    cli.emit(found, table(("id", "prompt", "version", "state", "started", "reason"), rows))


@command("status", "status support/router --watch")
def status(
    cli: Invocation,
    release: ReleaseArgument,
    watch: Annotated[bool, typer.Option("--watch", help="Follow the release until it ends.")] = False,
) -> None:
    """Show where a release is, and what it waits for."""
    from cli.core.http import segment
    from cli.operations import live_status

    found = cli.api.get(f"/v1/releases/{segment(release)}")
    _report(cli, live_status.watch(cli, found) if watch else found)


@command("approve", 'approve support/router --reason "reads well"')
def approve(cli: Invocation, release: ReleaseArgument, reason: Reason = "", wait: Wait = False) -> None:
    """Approve a release that is in review."""
    _act(cli, release, "approve", wait, "Approved.", reason=reason)


@command("reject", 'reject support/router --reason "it drops the refund rule"')
def reject(cli: Invocation, release: ReleaseArgument, reason: Reason = "") -> None:
    """End a release that is in review."""
    _act(cli, release, "reject", reason=reason)


@command("waive", 'waive support/router legal --reason "on leave until May"')
def waive(
    cli: Invocation,
    release: ReleaseArgument,
    approver: Annotated[str, typer.Argument(help="An actor who is named under `approvers`.")],
    reason: Reason = "",
) -> None:
    """Waive a named approver's approval. This is an admin's override."""
    _act(cli, release, "waive", reason=reason, approver=approver)


@command("pause", 'pause support/router --reason "sale weekend"')
def pause(cli: Invocation, release: ReleaseArgument, reason: Reason = "") -> None:
    """Hold a release where it is. Its guards keep running."""
    _act(cli, release, "pause", reason=reason)


@command("resume", "resume support/router")
def resume(cli: Invocation, release: ReleaseArgument, reason: Reason = "", wait: Wait = False) -> None:
    """Resume a paused release."""
    _act(cli, release, "resume", wait, reason=reason)


@command("promote", 'promote support/router --full --reason "it fixes the outage"')
def promote(
    cli: Invocation,
    release: ReleaseArgument,
    full: Annotated[bool, typer.Option("--full", help="Skip every step that remains.")] = False,
    reason: Reason = "",
) -> None:
    """Skip the soak or one canary step. An admin's override."""
    _act(cli, release, "promote", reason=reason, full=full)


@command("abort", "abort support/router")
def abort(cli: Invocation, release: ReleaseArgument, reason: Reason = "") -> None:
    """End an open release, and withdraw its candidate."""
    _act(cli, release, "abort", reason=reason)


@command("retry", "retry support/router --wait")
def retry(
    cli: Invocation,
    release: ReleaseArgument,
    wait: Wait = False,
    reason: Reason = "",
    on_behalf_of: OnBehalfOf = None,
    waive_tags: WaiveTags = None,
) -> None:
    """Start a new release in place of one that ended early. No file is read: to include edits, use `release FILE`."""
    _act(cli, release, "retry", wait, reason=reason, on_behalf_of=on_behalf_of, waive_tags=waive_tags or [])


def ref_of(cli: Invocation, target: str, on_behalf_of: str | None) -> str:
    """Return the ref for a FILE|REF argument. A file is published first."""
    if not is_file(target):
        return target
    published = publish_file(cli, Path(target), on_behalf_of=on_behalf_of)
    cli.progress(describe_published(published))
    return f"{published['name']}@{published['version']}"


def _act(cli: Invocation, release: str, verb: str, wait: bool = False, done: str = "", **body: Any) -> None:
    from cli.core.http import segment

    answer = cli.api.post(f"/v1/releases/{segment(release)}/{verb}", body)
    if done and not cli.as_json:
        cli.progress(done)
    _report(cli, answer, wait)


def _report(cli: Invocation, release: Any, wait: bool = False) -> None:
    from cli.operations.wait_for_release import ended_early
    from cli.render.release import describe, headline

    release = _wait(cli, release) if wait else release
    cli.emit(release, lambda: describe(cli.api, release))
    if wait and ended_early(release):
        raise PromptrampError(headline(release) if cli.as_json else f"The release ended as {release['state']}.")


def _wait(cli: Invocation, release: Any) -> Any:
    from cli.operations.wait_for_release import follow
    from cli.render.release import headline

    last_headline = ""
    for seen in follow(cli.api, release, until_person_needed=True):
        last = seen["waiting_for"] is None or seen["needs_a_person"]
        if not last and last_headline != headline(seen):
            cli.progress(last_headline := headline(seen))
    return seen
