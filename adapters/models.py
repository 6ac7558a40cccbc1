"""Asking a model. Addresses and keys come from this process's environment, never from a version."""

import asyncio
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from domain.content import Content
from promptramp import PromptrampError
from promptramp._providers import Reply, anthropic_request, read_anthropic
from promptramp._rendering import Message


class ModelError(PromptrampError):
    pass


class Models:
    def __init__(self) -> None:
        self._client: Any = None

    async def ask(self, content: Content, messages: Sequence[Message]) -> Reply:
        # The import takes seconds, which the event loop cannot spare.
        anthropic = await asyncio.to_thread(import_module, "anthropic")
        try:
            self._client = self._client or anthropic.AsyncAnthropic()
            request = anthropic_request(content.model_dump(mode="json"), messages)
            return read_anthropic(await self._client.messages.create(**request))
        except anthropic.APIStatusError as error:
            raise ModelError(f"Anthropic answered {error.status_code}") from None
        except (anthropic.AnthropicError, TypeError) as error:
            raise ModelError(f"Anthropic could not be asked: {error}") from None

    async def close(self) -> None:
        if self._client is not None:
            await self._client.close()
