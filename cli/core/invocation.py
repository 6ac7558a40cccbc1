"""Holds the state of one run of a command: its connection to the service, and its output format."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from cli.core.output import say

if TYPE_CHECKING:
    from cli.core.http import Api


@dataclass
class Invocation:
    as_json: bool = False
    url: str | None = None
    token: str | None = None
    role: str | None = None

    @cached_property
    def api(self) -> "Api":
        from cli.core.credentials import find_credentials
        from cli.core.http import Api

        return Api(find_credentials(self.url, self.token, self.role))

    def emit(self, value: Any, text: str | Callable[[], str]) -> None:
        """Print the command's result. Call this once, so that --json prints one value."""
        if self.as_json:
            print(json.dumps(value, indent=2), flush=True)
        else:
            say(text if isinstance(text, str) else text())

    def progress(self, text: str) -> None:
        """Print a progress message. With --json the message goes to stderr."""
        say(text, to_stderr=self.as_json)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if "api" in vars(self):
            self.api.close()
