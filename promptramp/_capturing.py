"""Captures samples of real inputs, when a prompt's policy asks for them."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from promptramp._core.text_hash import json_fallback
from promptramp._reporting import Reporter

Redact = Callable[[dict[str, Any]], dict[str, Any] | None]


class PendingCapture:
    """Holds copies of a call's inputs, so that the app and the redact hook cannot change each other's data."""

    def __init__(self, reporter: Reporter, redact: Redact | None, variables: Mapping[str, Any]) -> None:
        self._reporter, self._redact = reporter, redact
        self._inputs: dict[str, Any] = {}
        self._is_serializable = True
        self.keep("variables", variables)

    def keep(self, part: str, value: object) -> None:
        """Copies a part of the input once. If a call makes several requests, the first has the user's input."""
        try:
            if part not in self._inputs:
                self._inputs[part] = json.loads(json.dumps(value, default=json_fallback))
        except Exception:
            self._is_serializable = False

    def send(self, call: Mapping[str, Any]) -> None:
        if not self._is_serializable:
            return self._reporter.drop("captures", "it cannot be written as JSON")
        about = {"call": call["id"]} | {name: call[name] for name in ("prompt", "version", "env", "key_hash", "at")}
        capture: dict[str, Any] = about | {"turns": []} | self._inputs
        try:
            if (kept := self._redact(capture) if self._redact else capture) is None:
                return None
            inputs = {"variables": kept["variables"], "turns": kept.get("turns", [])}
        except Exception as error:
            # The exception's message may quote the text that the hook should have removed.
            return self._reporter.drop("captures", f"the redact hook failed with {type(error).__name__}")
        return self._reporter.put("captures", about | inputs)
