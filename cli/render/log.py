"""Formats the event log as a table."""

from typing import Any

from cli.core.output import moment, table


def log_table(events: list[Any]) -> str:
    rows = (
        (e["seq"], moment(e["at"]), e["prompt"], e["data"].get("version"), e["type"], e["actor"], _why(e))
        for e in events
    )
    return table(("seq", "at", "prompt", "version", "event", "actor", "detail"), rows)


def _why(event: Any) -> str:
    data = event["data"]
    marks = (
        "override" if event["override"] else "",
        data.get("env"),
        f"{data['weight']:g}%" if "weight" in data else "",
    )
    return ", ".join(part for part in (*marks, event["reason"]) if part)
