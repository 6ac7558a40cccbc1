"""Sends requests to model providers, with bounded retries."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from opentelemetry import trace
from pydantic import Field

from adapters.providers import Connection, ModelError, ModelUnavailable, ModelUnusable, connect
from adapters.settings import FromEnvironment
from domain.prompts.content import Content, Provider
from promptramp._core.rendering import Message
from promptramp._core.replies import Reply
from promptramp._core.requests import anthropic_request, openai_request
from promptramp._core.retries import Backoff, Retryable, parse_retry_after

__all__ = ["Answer", "ModelError", "ModelUnavailable", "ModelUnusable", "Models", "Request"]

FIRST_WAIT = 0.5
LONGEST_WAIT = 60
"""In seconds. If a provider asks for a longer wait than this, the request fails without a retry."""

_tracer = trace.get_tracer("promptramp")


class ModelSettings(FromEnvironment):
    model_retries: int = Field(4, ge=0, le=20)
    model_timeout: float = Field(300, gt=0, le=3600)
    """Seconds, for one attempt."""


class Request(NamedTuple):
    provider: Provider
    body: dict[str, Any]

    @classmethod
    def of(cls, content: Content, messages: Sequence[Message]) -> "Request":
        """Builds the request that an app would send."""
        plain = content.model_dump(mode="json", exclude={"messages", "variables", "examples"})
        if content.provider == "anthropic":
            return cls("anthropic", anthropic_request(plain, messages))
        return cls("openai", openai_request(plain, messages))


class Answer(NamedTuple):
    reply: Reply
    latency_ms: float
    """The duration of the successful attempt, without the waits between retries."""


class Models:
    def __init__(self) -> None:
        self._settings = ModelSettings.read()
        self._connections: dict[Provider, Connection] = {}
        self._connecting = asyncio.Lock()

    async def send(self, request: Request) -> Answer:
        connection, model = await self._connection(request.provider), request.body["model"]
        with _tracer.start_as_current_span(
            f"chat {model}",
            kind=trace.SpanKind.CLIENT,
            attributes={
                "gen_ai.operation.name": "chat",
                "gen_ai.provider.name": request.provider,
                "gen_ai.request.model": model,
            },
            # An error's message may quote the request.
            record_exception=False,
            set_status_on_exception=False,
        ) as span:
            try:
                answer = await self._send_until_answered(connection, request.body)
            except ModelError as error:
                span.set_attribute("error.type", type(error).__name__)
                span.set_status(trace.StatusCode.ERROR)
                raise
            span.set_attributes(_attributes_of(answer.reply))
            return answer

    async def endpoint(self, provider: Provider) -> str:
        return (await self._connection(provider)).endpoint

    async def close(self) -> None:
        while self._connections:
            await self._connections.popitem()[1].client.close()

    async def _connection(self, provider: Provider) -> Connection:
        if provider not in self._connections:
            async with self._connecting:
                if provider not in self._connections:
                    self._connections[provider] = await asyncio.to_thread(
                        connect, provider, self._settings.model_timeout
                    )
        return self._connections[provider]

    async def _send_until_answered(self, connection: Connection, body: dict[str, Any]) -> Answer:
        backoff = Backoff.doubling(FIRST_WAIT, LONGEST_WAIT, jitter=0.25)
        for retries in count():
            try:
                return await _attempt(connection, body)
            except Retryable as failure:
                error, wait = failure.error, failure.retry_after
                if retries == self._settings.model_retries:
                    raise ModelUnavailable(f"{error}" + (f", after {retries + 1} tries" if retries else "")) from None
                if wait is not None and wait > LONGEST_WAIT:
                    raise ModelUnavailable(f"{error}, and asked for a wait of {wait:,.0f} s") from None
                await asyncio.sleep(backoff.wait(retries) if wait is None else wait)
        raise AssertionError("count() has no end")


async def _attempt(connection: Connection, body: dict[str, Any]) -> Answer:
    name, sdk, began = connection.name, connection.sdk, time.perf_counter()
    try:
        response = await connection.create(**body)
        latency_ms = (time.perf_counter() - began) * 1000
        return Answer(_storable(connection.read(response)), latency_ms)
    except sdk.APIStatusError as error:
        raise _error_for(connection, body["model"], error) from None
    except sdk.APITimeoutError:
        raise Retryable(ModelUnavailable(f"{name} did not answer in time")) from None
    except sdk.APIConnectionError:
        raise Retryable(ModelUnavailable(f"{name} could not be reached at {connection.endpoint}")) from None
    except Exception as error:  # the SDKs check neither a parameter's type nor a reply's shape
        raise ModelError(f"{name}'s SDK could not send the request or read the reply: {type(error).__name__}") from None


def _storable(reply: Reply) -> Reply:
    """Makes a reply safe to store. A server may send anything as a count, or half of a surrogate pair."""
    tokens = [n if type(n) is int and 0 <= n < 2**31 else None for n in (reply.input_tokens, reply.output_tokens)]
    return reply._replace(
        text=reply.text.encode(errors="replace").decode(),
        model=reply.model if isinstance(reply.model, str) else None,
        input_tokens=tokens[0],
        output_tokens=tokens[1],
    )


def _error_for(connection: Connection, model: str, error: Any) -> Exception:
    status, headers = error.status_code, error.response.headers
    answered = f"{connection.name} answered {status}"
    if status == 401:
        return ModelUnusable(f"{answered}: the key was refused. Check {connection.key_variable}")
    if cause := " ".join(connection.without_secrets(_cause_in(error.body)).split()):
        answered += ": " + "".join(filter(str.isprintable, cause))[:300].rstrip(".")
    if status == 404:
        return ModelUnusable(f'there is no model "{model}" at {connection.endpoint}: {answered}')
    if status in (402, 403) or getattr(error, "code", None) == "insufficient_quota":
        return ModelUnusable(answered)
    if (status in (408, 409, 429) or status >= 500) and headers.get("x-should-retry") != "false":
        return Retryable(ModelUnavailable(answered), retry_after(headers))
    return ModelError(answered)


def _cause_in(body: object) -> str:
    if isinstance(body, dict):
        return _cause_in(body.get("error") or body.get("message") or body.get("detail"))
    return body if isinstance(body, str) and not body.startswith("<") else ""


def retry_after(headers: Mapping[str, str]) -> float | None:
    """Returns the seconds that a provider asks to wait. Its own `retry-after-ms` header takes precedence."""
    milliseconds = parse_retry_after(headers.get("retry-after-ms"))
    return parse_retry_after(headers.get("retry-after")) if milliseconds is None else milliseconds / 1000


def _attributes_of(reply: Reply) -> dict[str, str | int]:
    attributes = {
        "gen_ai.response.model": reply.model,
        "gen_ai.usage.input_tokens": reply.input_tokens,
        "gen_ai.usage.output_tokens": reply.output_tokens,
    }
    return {name: value for name, value in attributes.items() if value is not None}
