"""Formats pins as a table."""

from typing import Any

from cli.core.output import table


def pins_table(found: Any) -> str:
    rows = ((p["prompt"], p["env"], p["version"], *_candidates_and_weights(p)) for p in found)
    return table(("prompt", "env", "version", "candidate", "weight"), rows, "Nothing is served.")


def _candidates_and_weights(pin: Any) -> tuple[str | None, str | None]:
    if variants := pin.get("variants"):
        return f"{', '.join(variants)} (experiment)", ", ".join(f"{weight:g}%" for weight in variants.values())
    return pin["candidate"], f"{pin['weight']:g}%" if pin["candidate"] else None
