"""Makes an evaluation run's model calls, with caching and a spending cap, and gives up on unusable models."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple
from weakref import WeakValueDictionary

from adapters.models import Answer, ModelError, Models, ModelUnavailable, ModelUnusable, Request
from adapters.prices import cost_of_reply, is_priced, suggest_priced_model
from domain.evals.case_results import TokenUsage
from domain.evals.checks import TimedReply
from domain.prompts.content import Content, Provider
from domain.prompts.lint.models import corrected_model_name
from evaluation import watchdog
from evaluation.budget import Budget
from evaluation.cache import ReplyCache, key_of, packed, unpacked
from promptramp._core.replies import Reply

FIRST_CALL_ALONE_SECONDS = 1.0
"""How many seconds the first call to a model runs alone, so that a bad API key is tried only once."""
MAX_CONSECUTIVE_FAILURES = 20
"""How many calls in a row may exhaust their retries before the run gives up on the model."""

Accept = Callable[[Reply], bool]
_Target = tuple[Provider, str]
"""A provider and a model, since Anthropic and Vertex have models of the same name."""


class ModelResponse(NamedTuple):
    seen: TimedReply
    usage: TokenUsage


class ModelCaller:
    def __init__(self, models: Models, cache: ReplyCache | None, budget: Budget) -> None:
        self._models, self._cache, self._budget = models, cache, budget
        self._unpriced: set[str] = set()
        self._given_up: dict[_Target, ModelError] = {}
        self._consecutive_failures = Counter[_Target]()
        self._tried: dict[_Target, asyncio.Event] = {}
        self._request_locks = WeakValueDictionary[str, asyncio.Lock]()
        self._prices: asyncio.Future[bool] | None = None

    async def ask(self, request: Request, repeat: int = 0, worth_keeping: Accept = lambda _: True) -> ModelResponse:
        """Returns the model's reply, from the cache if possible. Raises ModelError."""
        model, target = request.model, (request.provider, request.model)
        self._require_usable(target)
        await self._load_prices(model)  # now, since the import would slow the calls that are being timed
        try:
            answer, cached = await self._answer(request, repeat, worth_keeping)
        except ModelUnusable as error:
            cause = self._given_up.setdefault(target, ModelUnusable(_with_advice(str(error), model)))
            raise ModelUnusable(str(cause)) from None
        reply, cost = answer.reply, cost_of_reply(model, answer.reply)
        if cost is None and not is_priced(model):
            self._unpriced.add(model)
        usage = TokenUsage(
            calls=1,
            cached=cached,
            input_tokens=reply.input_tokens or 0,
            output_tokens=reply.output_tokens or 0,
            cost=cost,
            spent=0 if cached else cost,
        )
        return ModelResponse(TimedReply(reply, answer.latency_ms, cost), usage)

    def obstacle(self, *versions: Content | None) -> str | None:
        """Returns why the run gave up on the model of one of these versions, if it did."""
        targets = [(version.provider, version.model) for version in versions if version]
        return next((str(cause) for target, cause in self._given_up.items() if target in targets), None)

    def notes(self) -> Iterator[str]:
        for model in sorted(self._unpriced):
            yield _with_advice(f'the price list has no model "{model}", so its cost is unknown', model)

    async def _answer(self, request: Request, repeat: int, worth_keeping: Accept) -> tuple[Answer, bool]:
        if self._cache is None:
            return await self._call_provider(request), False
        key = key_of(await self._models.endpoint(request.provider), request, repeat)
        # Identical requests share a lock, so that this run sees the same replies as its retry will.
        async with self._request_locks.setdefault(key, asyncio.Lock()):
            if (kept := await self._cache.get(key)) is not None:
                answer = unpacked(kept)
                # Version 0.1.0 cached tool calls without the turns that a tool loop sends back.
                if answer.reply.turns or not answer.reply.tool_calls:
                    return answer, True
            answer = await self._call_provider(request)
            if worth_keeping(answer.reply):
                await self._cache.put(key, packed(answer))
            return answer, False

    async def _call_provider(self, request: Request) -> Answer:
        model, target = request.model, (request.provider, request.model)
        await self._models.endpoint(request.provider)  # so that connecting takes none of the head start
        tried = await self._wait_for_first_call(target)
        try:
            async with self._budget.room_for(model):
                self._require_usable(target)
                with watchdog.allowing_a_model_call():
                    answer = await self._models.send(request)
                self._budget.charge(model, cost_of_reply(model, answer.reply))
        except ModelUnavailable as error:
            self._consecutive_failures[target] += 1
            if self._consecutive_failures[target] >= MAX_CONSECUTIVE_FAILURES:
                self._given_up[target] = ModelError(str(error))
            raise
        finally:
            tried.set()
        self._consecutive_failures[target] = 0
        return answer

    async def _wait_for_first_call(self, target: _Target) -> asyncio.Event:
        if (tried := self._tried.get(target)) is None:
            self._tried[target] = tried = asyncio.Event()
            asyncio.get_running_loop().call_later(FIRST_CALL_ALONE_SECONDS, tried.set)
        else:
            await tried.wait()
        return tried

    async def _load_prices(self, model: str) -> None:
        self._prices = self._prices or asyncio.ensure_future(asyncio.to_thread(is_priced, model))
        if not self._prices.done():
            await asyncio.shield(self._prices)

    def _require_usable(self, target: _Target) -> None:
        if cause := self._given_up.get(target):
            raise type(cause)(str(cause))


def _with_advice(message: str, model: str) -> str:
    meant = corrected_model_name(model) or suggest_priced_model(model)
    return f'{message}. Is "{model}" meant to be "{meant}"?' if meant else message
