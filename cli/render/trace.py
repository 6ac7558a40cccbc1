"""Formats one call's trace for a terminal."""

from collections.abc import Iterator
from typing import Any

from cli.core.output import moment, one_line
from cli.render.stats import pin_change, quoted
from domain.common.number_format import show_value


def describe(trace: Any) -> str:
    call = trace["call"]
    lines = [f"{call['prompt']}@{call['version']} answered in {call['env']} at {moment(call['at'])}.", ""]
    lines += [f"{label:10}{one_line(text, 400)}" for label, text in _facts(trace)]
    for score in trace["scores"]:
        lines.append(f"{'score':10}{score['name']} {score['value']:g}")
        lines += [quoted(score["comment"])] if score["comment"] else []
    return "\n".join(lines)


def _facts(trace: Any) -> Iterator[tuple[str, str]]:
    call, version, pinned = trace["call"], trace["version"], trace["pinned"]
    yield "why", trace["why"]
    if version is None:
        yield "version", "The app reported one that was never published."
    else:
        behalf = f" for {version['on_behalf_of']}" if version["on_behalf_of"] else ""
        changelog = f": {version['changelog']}" if version["changelog"] else ""
        yield "written", f"by {version['author']}{behalf} at {moment(version['published_at'])}{changelog}"
        yield "hash", version["hash"]
        if version["deprecated"] is not None:
            yield "status", f"Deprecated. {version['deprecated']}"
    yield from _review(trace["release"])
    if pinned:
        yield "pinned", f"{moment(pinned['at'])}  {pin_change(pinned)}"
    yield "call", ", ".join(_outcome(call))
    if trace["captured"]:
        yield "inputs", f"promptramp cases {call['prompt']} --env {call['env']} --call {call['id']}"


def _review(release: Any) -> Iterator[tuple[str, str]]:
    if release is None:
        yield "release", "None: no gate or reviewer had seen it."
        return
    kind = "variant" if release["id"].startswith("exp_") else "release"
    yield kind, f"{release['id']}, started by {release['started_by']}, now {release['state'].replace('_', ' ')}"
    gate = release["gate"]
    yield "gate", f"{gate['verdict']}: {gate['summary']} (promptramp report {release['id']})" if gate else "no verdict"
    for approval in release["approvals"]:
        comment = f": {approval['comment']}" if approval["comment"] else ""
        yield "approved", f"by {approval['actor']} at {moment(approval['at'])}{comment}"
    if not release["approvals"]:
        yield "approved", "by nobody" + ("" if release["approvals_needed"] else ": the policy required no approval")


def _outcome(call: Any) -> Iterator[str]:
    yield f"failed with {call['error']}" if call["error"] else "no error"
    if call["invalid_output"]:
        yield "invalid output" + (f" ({call['invalid_reason']})" if call.get("invalid_reason") else "")
    yield from (name for name in ("refusal", "cancelled") if call.get(name))
    if call.get("unreadable"):
        yield f"an unreadable reply of type {call['unreadable']}"
    forms = {
        "latency_ms": "{} ms",
        "first_token_ms": "first token at {} ms",
        "input_tokens": "{} tokens in",
        "cache_read_tokens": "{} read from the cache",
        "cache_write_tokens": "{} written to the cache",
        "output_tokens": "{} out",
        "cost": "${}",
    }
    for name, form in forms.items():
        if (value := call.get(name)) is not None and (value or not name.startswith("cache")):
            yield form.format(f"{value:,}" if isinstance(value, int) else show_value(value, False))
    if call["model"]:
        yield f"asked for {call['model']}" if call.get("model_answered") is False else call["model"]
