"""Declares the `webhook` commands."""

import time
from typing import Annotated, Any, Literal

import typer

from cli.core.command_decorator import command
from cli.core.invocation import Invocation
from cli.core.output import moment, table
from promptramp import PromptrampError

WebhookArgument = Annotated[str, typer.Argument(metavar="WEBHOOK", help="An id from `webhook list`.")]

TEST_SECONDS = 30


@command(
    "webhook add",
    "webhook add https://ci.example.com/hook --event 'release.*' --event pin.changed\n"
    "webhook add https://hooks.slack.com/services/T0/B0/XXXX --format slack --prefix support/",
)
def add(
    cli: Invocation,
    receiver: Annotated[str, typer.Argument(metavar="URL", help="Where to send the events.")],
    style: Annotated[Literal["json", "slack"], typer.Option("--format", help="What the receiver reads.")] = "json",
    events: Annotated[
        list[str] | None, typer.Option("--event", metavar="TYPE", help="A type or a pattern. Repeat it for more.")
    ] = None,
    prefix: Annotated[str, typer.Option(help="Only events of prompts whose names start with this.")] = "",
) -> None:
    """Send events to a URL. The signing secret is shown once."""
    chosen = [kind for given in events or () for kind in given.replace(",", " ").split()]
    made = cli.api.post("/v1/webhooks", {"url": receiver, "format": style, "events": chosen, "prefix": prefix})
    cli.emit(made, f"Created {made['id']} for {made['origin']}. Its secret is not shown again:\n{made['secret']}")


@command("webhook list", "webhook list")
def list_webhooks(cli: Invocation) -> None:
    """List the webhooks, without their secrets."""
    found = cli.api.get("/v1/webhooks")
    rows = (
        (w["id"], w["origin"], w["format"], w["prefix"] or None, w["pending"], w["failed"], " ".join(w["events"]))
        for w in found
    )
    cli.emit(found, table(("id", "receiver", "format", "prefix", "pending", "failed", "events"), rows))


@command("webhook remove", "webhook remove wh_5f1c0a9e7b3d2c41")
def remove(cli: Invocation, webhook: WebhookArgument) -> None:
    """Remove a webhook and its history."""
    removed = cli.api.request("DELETE", _path(webhook))
    cli.emit(removed, f"Removed {removed['id']}, for {removed['origin']}.")


@command("webhook test", "webhook test wh_5f1c0a9e7b3d2c41")
def send_test(cli: Invocation, webhook: WebhookArgument) -> None:
    """Have a worker send a test, and wait for the receiver's answer."""
    delivery, deadline = cli.api.post(f"{_path(webhook)}/test"), time.monotonic() + TEST_SECONDS
    while not delivery["attempts"] and time.monotonic() < deadline:
        time.sleep(0.2)
        recent = cli.api.get(f"{_path(webhook)}/deliveries", limit=200)
        delivery = next((found for found in recent if found["id"] == delivery["id"]), delivery)
    cli.emit(delivery, f"{delivery['id']} is {delivery['state']}.")
    if delivery["state"] != "delivered":
        raise PromptrampError(_outcome(delivery) or f"No worker sent it within {TEST_SECONDS} s. Is one running?")


@command("webhook deliveries", "webhook deliveries wh_5f1c0a9e7b3d2c41 --state failed")
def deliveries(
    cli: Invocation,
    webhook: WebhookArgument,
    state: Annotated[Literal["pending", "delivered", "failed"] | None, typer.Option(help="Only this state.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many to list.")] = 50,
) -> None:
    """Show what a webhook was sent, newest first."""
    found = cli.api.get(f"{_path(webhook)}/deliveries", state=state, limit=limit)
    rows = (
        (d["id"], d["type"], d["prompt"], d["state"], len(d["attempts"]), moment(d["next_attempt_at"]), _outcome(d))
        for d in found
    )
    cli.emit(found, table(("id", "event", "prompt", "state", "attempts", "next attempt", "last attempt"), rows))


@command("webhook redeliver", "webhook redeliver wh_5f1c0a9e7b3d2c41")
def redeliver(
    cli: Invocation,
    webhook: WebhookArgument,
    delivery: Annotated[str | None, typer.Argument(help="A delivery's id. The default is all undelivered.")] = None,
) -> None:
    """Send deliveries again, at once."""
    answer = cli.api.post(f"{_path(webhook)}/redeliver", {"delivery": delivery})
    cli.emit(answer, f"Queued {answer['queued']:,} to be sent again." if answer["queued"] else "All have arrived.")


def _path(webhook: str) -> str:
    from cli.core.http import segment

    return f"/v1/webhooks/{segment(webhook)}"


def _outcome(delivery: Any) -> str | None:
    if not delivery["attempts"]:
        return None
    last = delivery["attempts"][-1]
    return " ".join(filter(None, [last["status"] and f"The receiver answered {last['status']}.", last["error"]]))
