"""Computes the cost of a model call from an offline price list."""

import time
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from promptramp._core.replies import Reply


class _Rates(NamedTuple):
    """US dollars."""

    request: float
    input_token: float
    output_token: float


def cost_of(model: str | None, input_tokens: int | None, output_tokens: int | None) -> float | None:
    """Returns the cost in US dollars. An unknown cost is None, not zero."""
    if model is None or input_tokens is None or output_tokens is None:
        return None
    for longest_input, rates in _tiers(model, int(time.time() // 3600)):
        if input_tokens <= longest_input:
            return round(rates.request + rates.input_token * input_tokens + rates.output_token * output_tokens, 12)
    return None


def cost_of_reply(model: str | None, reply: Reply) -> float | None:
    """Returns a reply's cost. If `model` has no price, as with an Azure deployment, uses the model in the reply."""
    return cost_of(model if model and is_priced(model) else reply.model, reply.input_tokens, reply.output_tokens)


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
    from genai_prices import Usage, calc_price

    try:
        prices = calc_price(Usage(input_tokens=0, output_tokens=0), model).model_price
    except (LookupError, ValueError):
        return ()

    def price(input_tokens: int, output_tokens: int) -> Any:
        return prices.calc_price(Usage(input_tokens=input_tokens, output_tokens=output_tokens))["total_price"]

    def rates_from(shortest: int) -> _Rates:
        base = price(shortest, 0)
        per_input = price(shortest + 1, 0) - base
        return _Rates(float(base - per_input * shortest), float(per_input), float(price(shortest, 1) - base))

    ends = sorted({tier.start for rate in vars(prices).values() for tier in getattr(rate, "tiers", ())})
    starts = [0, *(end + 1 for end in ends)]
    return tuple(zip([*ends, float("inf")], map(rates_from, starts), strict=True))
