"""Captures samples of real inputs and outputs, when a prompt's policy asks for them."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from promptramp._core.capabilities import OutputStance
from promptramp._core.captured_output import fit_output
from promptramp._core.limits import MAX_CAPTURE_BYTES
from promptramp._core.text_hash import json_fallback
from promptramp._core.tool_exchanges import Exchange, split_tool_loop, turns_of
from promptramp._recording import Output
from promptramp._reporting import MAX_BATCH_BYTES, Reporter
from promptramp._sampling import Sampler

Redact = Callable[[dict[str, Any]], dict[str, Any] | None]


class Capturer:
    """Holds a client's settings for capture."""

    def __init__(self, redact: Redact | None, capture_outputs: bool | None) -> None:
        self.redact, self.sampler = redact, Sampler()
        self.outputs: OutputStance = "sent"
        if capture_outputs is False:
            self.outputs = "off"
        elif redact is not None and capture_outputs is None:  # the hook may have been written for inputs alone
            self.outputs = "redact"

    def begin(self, reporter: Reporter, variables: Mapping[str, Any], wants_output: bool) -> "PendingCapture":
        return PendingCapture(reporter, self.redact, variables, self.outputs == "sent", wants_output)


class PendingCapture:
    """Holds copies of a call's inputs, so that the app and the redact hook cannot change each other's data."""

    def __init__(
        self,
        reporter: Reporter,
        redact: Redact | None,
        variables: Mapping[str, Any],
        allows_output: bool,
        wants_output: bool,
    ) -> None:
        self._reporter, self._redact = reporter, redact
        self._allows_output, self._wants_output = allows_output, wants_output
        self._inputs: dict[str, Any] = {}
        self._is_serializable = True
        self._tool_results: list[Exchange] = []
        self.keep("variables", variables)

    def keep(self, part: str, value: object) -> None:
        """Copies a part of the input once. The first request has the user's input, and later ones add tool results."""
        try:
            if part not in self._inputs:
                self._inputs[part] = _copy(value)
            elif part == "turns":
                with suppress(Exception):  # the input is worth keeping without the results
                    self._keep_tool_results(_copy(value))
        except Exception:
            self._is_serializable = False

    def _keep_tool_results(self, turns: list[dict[str, Any]]) -> None:
        first, known = split_tool_loop(self._inputs["turns"])
        opening, exchanges = split_tool_loop(turns)
        if exchanges and len(opening) <= len(first):  # a longer opening has a new question
            self._tool_results = exchanges[len(known) :]

    def send(self, call: Mapping[str, Any], output: Output | None) -> None:
        if not self._is_serializable:
            return self._reporter.drop("captures", "it cannot be written as JSON")
        about = {"call": call["id"]} | {name: call[name] for name in ("prompt", "version", "env", "key_hash", "at")}
        capture: dict[str, Any] = about | {"turns": []} | self._inputs
        if self._tool_results:
            capture["tool_results"] = self._tool_results
        output = output if self._allows_output and self._wants_output else None
        if self._allows_output:
            # Present even when there is nothing to send, so that a hook which reads them does not fail.
            capture["output"], capture["tool_calls"] = (output.text, _tool_calls(output)) if output else ("", [])
        try:
            if (kept := self._redact(capture) if self._redact else capture) is None:
                return None
            inputs = {"variables": kept["variables"], "turns": kept.get("turns", [])}
            # An older hook may hand these back unscrubbed, so a hook must return them under another name.
            if results := kept.get("redacted_tool_results" if self._redact else "tool_results"):
                inputs = _with_tool_results(inputs, results)
        except Exception as error:
            # The exception's message may quote the text that the hook should have removed.
            return self._reporter.drop("captures", f"the redact hook failed with {type(error).__name__}")
        sample = about | inputs
        if output is not None and isinstance(kept.get("output"), str):
            with suppress(Exception):  # the input is worth keeping without the output
                whole = sample | self._output_fields(kept, output)
                sample = whole if len(json.dumps(whole)) <= MAX_BATCH_BYTES else sample
        return self._reporter.put("captures", sample)

    def _output_fields(self, kept: Mapping[str, Any], output: Output) -> dict[str, Any]:
        # A hook that scrubs `output` may hand the arguments back untouched, so it must return them under another name.
        calls = kept.get("redacted_tool_calls" if self._redact else "tool_calls")
        if calls is None:
            calls = [{"name": call.name} for call in output.tool_calls]
        return fit_output(kept["output"], calls, output.is_partial)


def _tool_calls(output: Output) -> list[dict[str, Any]]:
    calls = [{"name": call.name, "arguments": None} for call in output.tool_calls]
    for copied, call in zip(calls, output.tool_calls, strict=True):
        with suppress(Exception):
            copied["arguments"] = _copy(call.arguments)
    return calls


def _copy(value: object) -> Any:
    return json.loads(json.dumps(value, default=json_fallback))


def _with_tool_results(inputs: dict[str, Any], results: list[Exchange]) -> dict[str, Any]:
    """Adds the results as turns, unless the service would then refuse the capture for its size."""
    longer = inputs | {"turns": [*inputs["turns"], *turns_of(results)]}
    size = len(json.dumps(longer, ensure_ascii=False, default=json_fallback).encode(errors="replace"))
    return longer if size <= MAX_CAPTURE_BYTES else inputs
