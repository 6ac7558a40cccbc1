"""Sends requests to model providers, with bounded retries."""

import asyncio
import os
import re
import time
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import httpx2
from opentelemetry import trace
from pydantic import Field

from adapters.providers import (
    Connection,
    ModelError,
    ModelUnavailable,
    ModelUnusable,
    ReplyLost,
    connect,
    credentials_error,
)
from adapters.settings import FromEnvironment
from domain.prompts.content import Content, Provider
from promptramp._core.model_traits import Api, api_of
from promptramp._core.rendering import Message
from promptramp._core.replies import Reply, read_anthropic, read_openai, read_responses, reply_in_exception
from promptramp._core.requests import anthropic_request, needs_streaming, openai_request, responses_request
from promptramp._core.retries import Backoff, Retryable, parse_retry_after

__all__ = ["Answer", "ModelError", "ModelUnavailable", "ModelUnusable", "Models", "ReplyLost", "Request"]

FIRST_WAIT = 0.5
LONGEST_WAIT = 60
"""In seconds. If a provider asks for a longer wait than this, the request fails without a retry."""

_BUILDERS = {"anthropic": anthropic_request, "chat": openai_request, "responses": responses_request}
_READERS = {"anthropic": read_anthropic, "chat": read_openai, "responses": read_responses}
_TRACED_AS = {"bedrock": "aws.bedrock", "vertex": "gcp.vertex_ai"}
"""OpenTelemetry's names for the providers, where they differ."""
_NO_SUCH_MODEL_ON_BEDROCK = re.compile("model identifier is invalid|with on-demand throughput")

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
        body = _BUILDERS[api := api_of(plain)](plain, messages)
        if api == "responses":
            body.setdefault("store", False)  # OpenAI keeps responses by default, and shadow runs send users' inputs
        return cls(content.provider or "openai", body)

    @property
    def api(self) -> Api:
        """Derived from the body, since a request's fields make its cache key, and those of 0.1.0 must not change."""
        return api_of({"provider": self.provider, "api": "responses" if "input" in self.body else "chat"})

    @property
    def model(self) -> str:
        return str(self.body["model"])


class Answer(NamedTuple):
    reply: Reply
    latency_ms: float
    """The duration of the successful attempt, without the waits between retries."""


class Models:
    def __init__(self) -> None:
        self._settings = ModelSettings.read()
        self._connections: dict[Provider, Connection] = {}
        self._connecting = asyncio.Lock()

    async def send(self, request: Request, pay_once: bool = False) -> Answer:
        """With `pay_once`, a request that may have been billed raises ReplyLost instead of being sent again."""
        connection, model = await self._connection(request.provider), request.model
        with _tracer.start_as_current_span(
            f"chat {model}",
            kind=trace.SpanKind.CLIENT,
            attributes={
                "gen_ai.operation.name": "chat",
                "gen_ai.provider.name": _TRACED_AS.get(request.provider, request.provider),
                "gen_ai.request.model": model,
            },
            # An error's message may quote the request.
            record_exception=False,
            set_status_on_exception=False,
        ) as span:
            try:
                answer = await self._send_until_answered(connection, request, pay_once)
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

    async def _send_until_answered(self, connection: Connection, request: Request, pay_once: bool) -> Answer:
        backoff = Backoff.doubling(FIRST_WAIT, LONGEST_WAIT, jitter=0.25)
        for retries in count():
            try:
                return await _attempt(connection, request, self._settings.model_timeout)
            except Retryable as failure:
                error, wait = failure.error, failure.retry_after
                if pay_once and isinstance(error, ReplyLost):
                    raise error from None
                if retries == self._settings.model_retries:
                    raise ModelUnavailable(f"{error}" + (f", after {retries + 1} tries" if retries else "")) from None
                if wait is not None and wait > LONGEST_WAIT:
                    raise ModelUnavailable(f"{error}, and asked for a wait of {wait:,.0f} s") from None
                await asyncio.sleep(backoff.wait(retries) if wait is None else wait)
        raise AssertionError("count() has no end")


async def _attempt(connection: Connection, request: Request, timeout: float) -> Answer:
    began = time.perf_counter()
    try:
        async with asyncio.timeout(timeout):  # the SDKs' own timeout starts again with each chunk
            response = await _response(connection, request)
        latency_ms = (time.perf_counter() - began) * 1000
        reply = _READERS[request.api](response)
    except connection.sdk.APIStatusError as error:
        if refusal := reply_in_exception(error):
            return Answer(refusal, (time.perf_counter() - began) * 1000)
        raise _error_for(connection, request.model, error) from None
    except Exception as error:
        raise _failure_for(connection, error) from None
    if reply.error is not None:
        raise ModelError(_answered(connection, "with an error", reply.error))
    return Answer(_storable(reply), latency_ms)


async def _response(connection: Connection, request: Request) -> Any:
    client, body = connection.client, request.body
    if request.api != "anthropic":
        return await (client.responses if request.api == "responses" else client.chat.completions).create(**body)
    if not (connection.can_stream and needs_streaming(body)):
        return await client.messages.create(**body)
    async with client.messages.stream(**body) as stream:
        message = await stream.get_final_message()
    if message.stop_reason is None:
        raise EOFError
    return message


def _storable(reply: Reply) -> Reply:
    """Makes a reply safe to store. A server may send anything as a count, or half of a surrogate pair."""

    def stored(tokens: object) -> int | None:
        return tokens if type(tokens) is int and 0 <= tokens < 2**31 else None

    return reply._replace(
        text=reply.text.encode(errors="replace").decode(),
        input_tokens=stored(reply.input_tokens),
        output_tokens=stored(reply.output_tokens),
        cache_read_tokens=stored(reply.cache_read_tokens) or 0,
        cache_write_tokens=stored(reply.cache_write_tokens) or 0,
    )


def _failure_for(connection: Connection, error: Exception) -> Exception:
    """Classifies a failure that has no HTTP status."""
    name, sdk, cause = connection.name, connection.sdk, error.__cause__ or error
    was_sent = not isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout | httpx2.PoolTimeout)
    unavailable = ReplyLost if was_sent else ModelUnavailable
    if isinstance(error, TimeoutError | sdk.APITimeoutError | httpx2.TimeoutException):
        return Retryable(unavailable(f"{name} did not answer in time"))
    for failure in (error, cause):
        if type(failure).__module__.startswith(("botocore.exceptions", "google.auth")):
            unusable = credentials_error(name, failure)
            is_transient = type(failure).__name__.endswith(("TransportError", "ConnectionError", "TimeoutError"))
            return Retryable(ModelUnavailable(str(unusable))) if is_transient else unusable
    if isinstance(error, sdk.APIConnectionError):
        address = connection.without_secrets(connection.address)
        return Retryable(unavailable(f"{name} could not be reached at {address}"))
    if isinstance(error, EOFError | httpx2.TransportError):
        return Retryable(unavailable(f"{name}'s stream ended before the reply did"))
    # The SDKs check neither a parameter's type nor a reply's shape.
    return ModelError(f"{name}'s SDK could not send the request or read the reply: {type(error).__name__}")


def _error_for(connection: Connection, model: str, error: Any) -> Exception:
    status, headers, cause = error.status_code, error.response.headers, _cause_in(error.body)
    if status == 401:
        key = connection.key_variable if os.environ.get(connection.key_variable) or not connection.region else None
        return ModelUnusable(f"{connection.name} answered 401: the key was refused. Check {key or 'the credentials'}")
    is_in_stream = status == 200
    answered = _answered(connection, "with an error" if is_in_stream else status, cause)
    if status == 404 or (status == 400 and _NO_SUCH_MODEL_ON_BEDROCK.search(cause)):
        address = connection.without_secrets(connection.address)
        return ModelUnusable(f'there is no model "{model}" at {address}: {answered}')
    if status in (402, 403) or getattr(error, "code", None) == "insufficient_quota":
        return ModelUnusable(answered)
    if (is_in_stream or status in (408, 409, 429) or status >= 500) and headers.get("x-should-retry") != "false":
        return Retryable((ReplyLost if is_in_stream else ModelUnavailable)(answered), retry_after(headers))
    return ModelError(answered)


def _answered(connection: Connection, how: object, cause: str) -> str:
    words = " ".join(connection.without_secrets(cause).split())
    shown = "".join(filter(str.isprintable, words))[:300].rstrip(".")
    return f"{connection.name} answered {how}" + (f": {shown}" if shown else "")


def _cause_in(body: object) -> str:
    if isinstance(body, list) and body:  # Vertex wraps an error in a list
        return _cause_in(body[0])
    if isinstance(body, dict):
        return _cause_in(body.get("error") or body.get("message") or body.get("Message") or body.get("detail"))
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
