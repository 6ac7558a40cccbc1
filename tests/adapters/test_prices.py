"""Tests the prices of cached tokens, and of models as gateways and clouds name them."""

import pytest
from genai_prices import Usage, calc_price

from adapters.prices import cost_of, cost_of_reply
from promptramp._core.replies import Reply

SONNET = "claude-sonnet-4-5"


def test_cached_tokens_have_their_own_price():
    reply = Reply("", input_tokens=10_050, output_tokens=200, cache_read_tokens=10_000)

    assert cost_of(SONNET, 10_050, 200, 10_000) == cost_of_reply(SONNET, reply) == 0.00615
    assert cost_of(SONNET, 10_050, 200, 0, 10_000) == 0.04065


def test_an_input_count_that_leaves_the_cache_out_is_priced_as_the_uncached_part():
    assert cost_of(SONNET, 50, 200, 10_000) == 0.00615


@pytest.mark.parametrize("model", [SONNET, "gpt-4o", "gpt-4", "gemini-2.5-pro"])
@pytest.mark.parametrize("tokens", [5000, 200_000, 200_001])
def test_cached_calls_cost_what_the_list_says_in_every_tier(model, tokens):
    usage = Usage(input_tokens=tokens, output_tokens=7, cache_read_tokens=3000, cache_write_tokens=1000)

    assert cost_of(model, tokens, 7, 3000, 1000) == pytest.approx(float(calc_price(usage, model).total_price))


@pytest.mark.parametrize(
    ("model", "cost"),
    [
        ("openai/gpt-4o", 0.0025),
        ("anthropic/claude-sonnet-4-5-20250929", 0.003),
        ("us.anthropic.claude-sonnet-4-5-20250929-v1:0", 0.0033),
        ("bedrock/global.anthropic.claude-sonnet-4-5-20250929-v1:0", 0.003),
        ("arn:aws:bedrock:us-east-1:1:inference-profile/us.anthropic.claude-sonnet-4-5-20250929-v1:0", 0.0033),
        ("claude-sonnet-4-5@20250929", 0.003),
        ("ft:gpt-4o-2024-08-06:acme::abc", 0.00375),
        ("openai/ft:gpt-4o-2024-08-06:acme::abc", 0.00375),
        ("ft:gpt-4-0613:acme::abc", None),
        ("ft:gpt-4.1-2025-04-14:acme::abc", None),
        ("openai/gpt-oss-20b", None),
    ],
)
def test_a_model_is_priced_as_its_host_lists_it_and_a_fine_tune_never_as_its_base(model, cost):
    assert cost_of(model, 1000, 0) == cost


def test_an_unlisted_fine_tune_does_not_take_the_price_of_the_model_in_its_reply():
    assert cost_of_reply("ft:gpt-4.1:acme::abc", Reply("", "gpt-4.1", input_tokens=9, output_tokens=9)) is None
