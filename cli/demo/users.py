"""Simulates the users of an app that routes tickets. They rate nothing, and the app reports no score."""

import random
from itertools import count
from pathlib import Path

import anthropic
from anthropic.types import Message

from promptramp import Client, PromptrampError


class Users:
    def __init__(
        self, client: Client, claude: anthropic.Anthropic, prompt: str, tickets: Path, reuse_replies: bool
    ) -> None:
        """With `reuse_replies`, the model is called only once for each version and ticket."""
        self._client, self._claude, self._prompt, self._reuse_replies = client, claude, prompt, reuse_replies
        self._tickets = tickets.read_text("utf-8").splitlines()
        self._random, self._ids = random.Random(1), count(1)
        self._replies: dict[tuple[str, str], Message] = {}

    def visit(self) -> str:
        """Simulate one new user's call, and return the version that was served."""
        ticket = self._random.choice(self._tickets)
        prompt = self._client.get(self._prompt, key=f"user-{next(self._ids)}")
        with prompt.call(ticket=ticket) as call:
            try:
                reply = self._replies.get((prompt.version, ticket)) or self._claude.messages.create(**call.anthropic())
            except anthropic.AnthropicError as error:
                raise PromptrampError(f"The model did not answer a simulated user: {error}") from None
            call.record(reply)
        if self._reuse_replies:
            self._replies[prompt.version, ticket] = reply
        return prompt.version
