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
    yield from (name.replace("_", " ") for name in ("invalid_output", "refusal") if call[name])
    forms = {"latency_ms": "{} ms", "input_tokens": "{} tokens in", "output_tokens": "{} out", "cost": "${}"}
    for name, form in forms.items():
        if (value := call[name]) is not None:
            yield form.format(f"{value:,}" if isinstance(value, int) else show_value(value, False))
    yield from filter(None, [call["model"]])
