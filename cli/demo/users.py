"""Simulates the users of an app that routes tickets.

Most give a thumbs-up when their ticket reaches the right queue.
"""

import csv
import random
from itertools import count
from pathlib import Path

import anthropic
from anthropic.types import Message, TextBlock

from promptramp import Client, PromptrampError

THUMBS_UP_CHANCE = {True: 0.95, False: 0.1}
"""The chance of a thumbs-up, by whether the queue was right."""


class Users:
    def __init__(
        self, client: Client, claude: anthropic.Anthropic, prompt: str, tickets: Path, reuse_replies: bool
    ) -> None:
        """With `reuse_replies`, the model is called only once for each version and ticket."""
        self._client, self._claude, self._prompt, self._reuse_replies = client, claude, prompt, reuse_replies
        with tickets.open(encoding="utf-8", newline="") as file:
            self._tickets = [(row["ticket"], row["queue"]) for row in csv.DictReader(file)]
        self._random, self._ids = random.Random(1), count(1)
        self._replies: dict[tuple[str, str], Message] = {}

    def visit(self) -> str:
        """Simulate one new user's call and rating, and return the version that was served."""
        ticket, queue = self._random.choice(self._tickets)
        prompt = self._client.get(self._prompt, key=f"user-{next(self._ids)}")
        with prompt.call(ticket=ticket) as call:
            try:
                reply = self._replies.get((prompt.version, ticket)) or self._claude.messages.create(**call.anthropic())
            except anthropic.AnthropicError as error:
                raise PromptrampError(f"The model did not answer a simulated user: {error}") from None
            call.record(reply)
        if self._reuse_replies:
            self._replies[prompt.version, ticket] = reply
        routed = "".join(block.text for block in reply.content if isinstance(block, TextBlock)).strip().lower()
        self._client.score(call.id, "thumbs_up", int(self._random.random() < THUMBS_UP_CHANCE[routed == queue]))
        return prompt.version
