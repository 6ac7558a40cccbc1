"""Defines `Prompt`, the version that an app renders and calls."""

import inspect
from copy import deepcopy
from typing import Any

from promptramp._call import Call
from promptramp._capturing import Capturer
from promptramp._catalog import Choice
from promptramp._core.rendering import Message
from promptramp._core.requests import needs_streaming
from promptramp._core.routing import Reason
from promptramp._core.snapshot import origin
from promptramp._reporting import Reporter


class Prompt:
    """The version that `Client.get` chose. It is read-only, and returns only copies of its data."""

    __slots__ = (
        "_capturer",
        "_conversation",
        "_env",
        "_key_hash",
        "_pin",
        "_reporter",
        "_route",
        "_stale",
        "_version",
    )

    def __init__(
        self, choice: Choice, key_hash: str | None, conversation: str | None, reporter: Reporter, capturer: Capturer
    ) -> None:
        self._version, self._route, self._env, self._stale, self._pin = choice
        self._key_hash = key_hash
        self._conversation = conversation
        self._reporter = reporter
        self._capturer = capturer

    @property
    def name(self) -> str:
        return self._version.name

    @property
    def version(self) -> str:
        return self._version.version

    @property
    def model(self) -> str | None:
        model: str | None = self._version.content["model"]
        return model

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(deepcopy(self._version.content["parameters"]))

    @property
    def reason(self) -> Reason:
        """Why this version was chosen."""
        return self._route.reason

    @property
    def stale(self) -> bool:
        """Whether the client was out of contact with the service when it chose, and so may have missed a rollback."""
        return self._stale

    def render(self, /, **variables: Any) -> list[Message]:
        """Renders the messages, ignoring variables that this version does not use. Nothing is reported."""
        return self._version.render(variables)

    def call(self, /, **variables: Any) -> Call:
        """Renders the messages for a `with` block that is timed and reported. A `RenderError` is reported too."""
        name, pin, sample = self._version.name, self._pin, None
        report = origin(name, self._env, self._key_hash, self._route)
        report["conversation"] = self._conversation
        if pin.get("capture") and self._capturer.sampler.takes(name, self._env, pin, self._key_hash, self._route):
            sample = self._capturer.begin(self._reporter, variables, pin.get("capture_outputs", False))
        return Call(self._version, variables, report, self._reporter, sample)

    def send(self, claude: Any, /, *turns: Message, **variables: Any) -> Call:
        """Makes a tracked call through an `Anthropic` client. The result has `.text`, `.reply` and `.id`."""
        if inspect.iscoroutinefunction(inspect.unwrap(create := _create_of(claude))):
            raise TypeError("With an async client, write `await prompt.asend(...)`.")
        with self.call(**variables) as call:
            if needs_streaming(request := call.anthropic(*turns)):
                with claude.messages.stream(**request) as stream:
                    call.record(stream.get_final_message())
            else:
                call.record(create(**request))
        return call

    async def asend(self, claude: Any, /, *turns: Message, **variables: Any) -> Call:
        """Makes a tracked call through an `AsyncAnthropic` client, as `send` does."""
        create = _create_of(claude)
        with self.call(**variables) as call:
            if needs_streaming(request := call.anthropic(*turns)):
                async with claude.messages.stream(**request) as stream:
                    call.record(await stream.get_final_message())
            else:
                call.record(await create(**request))
        return call

    def __repr__(self) -> str:
        return f"<Prompt {self.name}@{self.version}: {self.reason}{', stale' if self.stale else ''}>"


def _create_of(claude: Any) -> Any:
    """Returns `messages.create`. Runs before the call starts, so a wrong client does not count against a version."""
    if not hasattr(claude, "messages"):
        raise TypeError("This takes an Anthropic client. For OpenAI's, use `prompt.call(...)` and `call.openai()`.")
    return claude.messages.create
