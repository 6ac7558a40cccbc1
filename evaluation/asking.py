"""One run's calls: none is paid for twice, and they stop at the spending cap or when they cannot succeed."""

import asyncio
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakValueDictionary

from adapters.models import Answer, ModelError, Models, ModelUnavailable, ModelUnusable, Request
from adapters.prices import cost_of, is_priced
from domain.checks import Seen
from domain.trials import Usage
from evaluation.cache import Cache, key_of, packed, unpacked
from promptramp._providers import Reply

HEAD_START = 1.0
"""Seconds that the first call to a model goes alone, so that a bad key is tried once."""
PATIENCE = 20
"""Calls in a row that may use up their retries before a model is given up on."""

Accept = Callable[[Reply], bool]


class Asked(NamedTuple):
    seen: Seen
    usage: Usage


class Asker:
    def __init__(self, models: Models, cache: Cache | None, max_spend: float | None, spent: float = 0) -> None:
        self._models, self._cache, self._max_spend, self._spent = models, cache, max_spend, spent
        self._given_up: dict[str, str] = {}
        self._unanswered = Counter[str]()
        self._tried: dict[str, asyncio.Event] = {}
        self._asking = WeakValueDictionary[str, asyncio.Lock]()
        self._prices: asyncio.Future[bool] | None = None

    async def ask(self, request: Request, repeat: int = 0, worth_keeping: Accept = lambda _: True) -> Asked:
        """Raises ModelError."""
        model = request.body["model"]
        self._require_usable(model)
        try:
            answer, cached = await self._answer(request, repeat, worth_keeping)
        except ModelUnusable as error:
            self._given_up[model] = str(error)
            raise
        await self._load_prices(model)
        reply, cost = answer.reply, _cost(model, answer.reply)
        usage = Usage(
            calls=1,
            cached=cached,
            input_tokens=reply.input_tokens or 0,
            output_tokens=reply.output_tokens or 0,
            cost=cost,
            spent=0 if cached else cost,
        )
        return Asked(Seen(reply, answer.latency_ms, cost), usage)

    def obstacle(self, *models: str | None) -> str | None:
        """Why one of these models has been given up on."""
        return next((cause for model, cause in self._given_up.items() if model in models), None)

    async def _answer(self, request: Request, repeat: int, worth_keeping: Accept) -> tuple[Answer, bool]:
        if self._cache is None:
            return await self._buy(request), False
        key = key_of(await self._models.endpoint(request.provider), request, repeat)
        # Twins wait for each other, so that this run sees the same replies as its retry will.
        async with self._asking.setdefault(key, asyncio.Lock()):
            if (kept := await self._cache.get(key)) is not None:
                return unpacked(kept), True
            answer = await self._buy(request)
            if worth_keeping(answer.reply):
                await self._cache.put(key, packed(answer))
            return answer, False

    async def _buy(self, request: Request) -> Answer:
        model = request.body["model"]
        await self._models.endpoint(request.provider)  # so that connecting takes none of the head start
        await self._load_prices(model)  # now, since the import would slow the calls that are being timed
        tried = await self._wait_for_first_call(model)
        try:
            self._require_usable(model)
            if self._max_spend is not None and self._spent >= self._max_spend:
                raise ModelError(f"not asked, since the run has spent its max_spend of ${self._max_spend:g}")
            answer = await self._models.send(request)
        except ModelUnavailable as error:
            self._unanswered[model] += 1
            if self._unanswered[model] >= PATIENCE:
                self._given_up[model] = str(error)
            raise
        finally:
            tried.set()
        self._unanswered[model] = 0
        if (cost := _cost(model, answer.reply)) is None and self._max_spend is not None:
            raise ModelUnusable(f"max_spend cannot be kept, since the price or token count of {model} is unknown")
        self._spent += cost or 0
        return answer

    async def _wait_for_first_call(self, model: str) -> asyncio.Event:
        if (tried := self._tried.get(model)) is None:
            self._tried[model] = tried = asyncio.Event()
            asyncio.get_running_loop().call_later(HEAD_START, tried.set)
        else:
            await tried.wait()
        return tried

    async def _load_prices(self, model: str) -> None:
        self._prices = self._prices or asyncio.ensure_future(asyncio.to_thread(is_priced, model))
        if not self._prices.done():
            await asyncio.shield(self._prices)

    def _require_usable(self, model: str) -> None:
        if model in self._given_up:
            raise ModelError(self._given_up[model])


def _cost(model: str, reply: Reply) -> float | None:
    """An Azure deployment has a name of its own, but its replies name the model."""
    return cost_of(model if is_priced(model) else reply.model, reply.input_tokens, reply.output_tokens)
