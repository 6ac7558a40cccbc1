"""Captures samples of real inputs, when a prompt's policy asks for them."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from promptramp._core.limits import MAX_CAPTURE_BYTES
from promptramp._core.text_hash import json_fallback
from promptramp._core.tool_exchanges import Exchange, split_tool_loop, turns_of
from promptramp._reporting import Reporter

Redact = Callable[[dict[str, Any]], dict[str, Any] | None]


class PendingCapture:
    """Holds copies of a call's inputs, so that the app and the redact hook cannot change each other's data."""

    def __init__(self, reporter: Reporter, redact: Redact | None, variables: Mapping[str, Any]) -> None:
        self._reporter, self._redact = reporter, redact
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

    def send(self, call: Mapping[str, Any]) -> None:
        if not self._is_serializable:
            return self._reporter.drop("captures", "it cannot be written as JSON")
        about = {"call": call["id"]} | {name: call[name] for name in ("prompt", "version", "env", "key_hash", "at")}
        capture: dict[str, Any] = about | {"turns": []} | self._inputs
        if self._tool_results:
            capture["tool_results"] = self._tool_results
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
        return self._reporter.put("captures", about | inputs)


def _copy(value: object) -> Any:
    return json.loads(json.dumps(value, default=json_fallback))


def _with_tool_results(inputs: dict[str, Any], results: list[Exchange]) -> dict[str, Any]:
    """Adds the results as turns, unless the service would then refuse the capture for its size."""
    longer = inputs | {"turns": [*inputs["turns"], *turns_of(results)]}
    size = len(json.dumps(longer, ensure_ascii=False, default=json_fallback).encode(errors="replace"))
    return longer if size <= MAX_CAPTURE_BYTES else inputs
