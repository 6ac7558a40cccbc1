"""Computes the cost of a model call from an offline price list."""

import re
import time
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from promptramp._core.replies import Reply

_FINE_TUNE = re.compile(r"(^|/)ft:|\.ft-")
_BEDROCK = re.compile(r"([a-z-]+\.)?(anthropic|amazon|meta|mistral|cohere|deepseek|openai|qwen)\.[a-z]")
_HOSTED = re.compile(r"openai/(?!gpt-oss)|anthropic/|google/gemini|x-ai/|bedrock/|vertex_ai/")
"""Prefixes from gateways such as OpenRouter and LiteLLM. Open weights are left out, since they may be self-hosted."""


class _Rates(NamedTuple):
    """US dollars."""

    request: float
    input_token: float
    output_token: float
    cache_read_token: float
    cache_write_token: float


def cost_of(
    model: str | None,
    input_tokens: int | None,
    output_tokens: int | None,
    cache_read_tokens: int | None = 0,
    cache_write_tokens: int | None = 0,
) -> float | None:
    """Returns the cost in US dollars. An unknown cost is None, not zero. `input_tokens` includes the cached tokens."""
    if model is None or input_tokens is None or output_tokens is None:
        return None
    read, written = cache_read_tokens or 0, cache_write_tokens or 0
    # Anthropic's own count leaves the cached tokens out, and an app may pass that count on.
    uncached = input_tokens - read - written if input_tokens >= read + written else input_tokens
    for longest_input, rates in _tiers(model, int(time.time() // 3600)):
        if uncached + read + written <= longest_input:
            cached = rates.cache_read_token * read + rates.cache_write_token * written
            return round(rates.request + rates.input_token * uncached + cached + rates.output_token * output_tokens, 12)
    return None


def cost_of_reply(model: str | None, reply: Reply) -> float | None:
    """Returns a reply's cost. If `model` has no price, as with an Azure deployment, uses the model in the reply."""
    priced_as = model if model and (is_priced(model) or _FINE_TUNE.search(model)) else reply.model
    return cost_of(
        priced_as, reply.input_tokens, reply.output_tokens, reply.cache_read_tokens, reply.cache_write_tokens
    )


def is_priced(model: str) -> bool:
    """Returns whether the model has a price. The first call loads the price list, which takes most of a second."""
    return cost_of(model, 0, 0) is not None


def suggest_priced_model(model: str) -> str | None:
    """Suggests a priced model for a misspelt name. A name with a publisher or tag (vLLM, Ollama) is not a typo."""
    from genai_prices.data import providers

    if is_priced(model) or "/" in model or ":" in model:
        return None
    names = [known.id for provider in providers if provider.id in ("anthropic", "openai") for known in provider.models]
    return next(iter(get_close_matches(model, names, n=1, cutoff=0.85)), None)


@lru_cache(maxsize=4096)
def _tiers(model: str, hour: int) -> tuple[tuple[float, _Rates], ...]:
    """Returns a model's price tiers. They are cached, since the library takes half a millisecond for each price.

    Some rates change with the date or hour. A call's input picks its tier, and within a tier the price is linear.
    """
    from genai_prices import Usage

    if (prices := _listed_prices(model)) is None:
        return ()

    def price(input_tokens: int, output_tokens: int = 0, **cached: int) -> Any:
        return prices.calc_price(Usage(input_tokens=input_tokens, output_tokens=output_tokens, **cached))["total_price"]

    def rates_from(shortest: int) -> _Rates:
        base = price(shortest)
        per_input = price(shortest + 1) - base
        return _Rates(
            request=float(base - per_input * shortest),
            input_token=float(per_input),
            output_token=float(price(shortest, 1) - base),
            cache_read_token=float(price(shortest + 1, cache_read_tokens=1) - base),
            cache_write_token=float(price(shortest + 1, cache_write_tokens=1) - base),
        )

    ends = sorted({tier.start for rate in vars(prices).values() for tier in getattr(rate, "tiers", ())})
    starts = [0, *(end + 1 for end in ends)]
    return tuple(zip([*ends, float("inf")], map(rates_from, starts), strict=True))


def _listed_prices(model: str) -> Any:
    from genai_prices import Usage, calc_price

    for name, provider in _listings(model):
        try:
            found = calc_price(Usage(input_tokens=0, output_tokens=0), name, provider_id=provider)
        except (LookupError, ValueError):
            continue
        # The list matches some fine-tunes to their base model, which costs less.
        if not _FINE_TUNE.search(model) or _FINE_TUNE.search(found.model.id):
            return found.model_price
    return None


def _listings(model: str) -> list[tuple[str, str | None]]:
    """Returns the names and providers under which the list may have a model, best first."""
    if _HOSTED.match(model):
        return [(model, "openrouter"), *_listings(model.partition("/")[2])]
    if _FINE_TUNE.search(model):
        return [(model, "openai")]
    if _BEDROCK.match(profile := model.rpartition("/")[2] if model.startswith("arn:") else model):
        return [(profile, "aws"), (model, None)]
    return [(model, "google"), (model, None)] if "@" in model else [(model, None)]
