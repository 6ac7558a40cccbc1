"""Formats a release's explanation for a terminal. Each captured text gets one line, so it cannot pose as ours."""

import json
from collections.abc import Iterator
from typing import Any

from cli.core.output import one_line
from cli.render.breakdowns import counts
from cli.render.rollout import labelled, with_reason
from domain.common.number_format import show_value
from domain.traffic.readable_inputs import readable_inputs

WIDTH = 300
SHOWN_INPUTS = 6


def describe(found: Any) -> str:
    state = found["state"].replace("_", " ")
    standing = with_reason(state, found["reason"]) if found["reason"] else f"is in {state}"
    sections = [labelled(f"{found['prompt']} {found['version']} {standing}.", _facts(found))]
    for title, examples in (
        (f"Worst of {found['version']}", found["examples"]),
        (f"Typical of {found['stable']}", found["stable_examples"]),
    ):
        sections += [labelled(f"{title}: {_heading(example)}", _example(example)) for example in examples]
    sections += [labelled(f"Shadow run: call {pair['call']}", _pair(found, pair)) for pair in found["shadow_examples"]]
    advice = list(found["notes"])
    if any(example["variables"] is not None and example["value"] is not None for example in found["examples"]):
        advice.append(f"To make cases of them: promptramp cases {found['prompt']} --release {found['release']}")
    return "\n\n".join(filter(None, [*sections, "\n".join(advice)]))


def _facts(found: Any) -> Iterator[tuple[str, str]]:
    yield "release", found["release"]
    if found["metric"]:
        yield "metric", found["comparison"] + ("" if found["breached"] else " (worse, but not a breach)")
    elif found["calls"]:
        yield "metric", "no guard found it worse"
    keys = ("" if found["keys_exact"] else "at least ") + _plural(found["keys_exposed"], "key")
    keyless = f", {found['calls_without_key']:,} of them with no key" if found["calls_without_key"] else ""
    yield "users", f"{keys} got {found['version']}, in {_plural(found['calls'], 'call')}{keyless}"
    if found["calls"]:
        yield "errors", counts(found["errors"]) or "none"
    if found["invalid_outputs"]:
        yield "invalid", counts(found["invalid_outputs"])
    if found["uncaptured_calls"]:
        yield "worst calls", "\n".join(f"promptramp trace {call}" for call in found["uncaptured_calls"])


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _heading(example: Any) -> str:
    value = "" if example["value"] is None else f", {example['metric']} {show_value(example['value'], False)}"
    return f"call {example['call']}{value}"


def _example(example: Any) -> Iterator[tuple[str, str]]:
    yield from _inputs(example)
    if example["output"] is not None:
        yield "answer", _answer(example["output"], example["tool_calls"])
    if example["reason"]:
        yield "reason", _line(example["reason"])


def _pair(found: Any, pair: Any) -> Iterator[tuple[str, str]]:
    yield from _inputs(pair)
    for version, answer in ((found["version"], pair["candidate"]), ("stable", pair["stable"])):
        yield version, _answer(answer["output"], answer["tool_calls"]) if answer else "(no answer)"
    if pair["worse_on"]:
        yield "worse on", ", ".join(pair["worse_on"])
    if pair["preferred"]:
        yield "preferred", pair["preferred"]


def _inputs(example: Any) -> Iterator[tuple[str, str]]:
    named = readable_inputs(example["variables"], example["turns"])
    lines = [f"{one_line(name, 40)}: {_line(value)}" for name, value in named[:SHOWN_INPUTS]]
    if lines:
        yield "input", "\n".join(lines + ([f"and {len(named) - len(lines):,} more"] if named[SHOWN_INPUTS:] else []))


def _answer(output: str, tool_calls: list[Any]) -> str:
    return "\n".join(_line(part) for part in (output.strip(), *tool_calls[:SHOWN_INPUTS]) if part) or "(empty)"


def _line(value: Any) -> str:
    return one_line(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False), WIDTH)
