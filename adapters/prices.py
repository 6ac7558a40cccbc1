"""What a call costs, from an offline price list."""

from functools import lru_cache


@lru_cache(maxsize=4096)
def cost_of(model: str | None, input_tokens: int | None, output_tokens: int | None) -> float | None:
    """In US dollars. An unknown model's cost is unknown, not zero."""
    if model is None or input_tokens is None or output_tokens is None:
        return None
    from genai_prices import Usage, calc_price

    try:
        return float(calc_price(Usage(input_tokens=input_tokens, output_tokens=output_tokens), model).total_price)
    except LookupError:
        return None
