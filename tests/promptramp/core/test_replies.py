"""Tests reading replies, as the providers' own SDKs parse them."""

import pytest
from openai.types.chat import ChatCompletion

from promptramp._core.replies import Reply, ToolCall, read_openai
from tests.support.replies import completion


def tool(arguments):
    return [{"id": "t", "type": "function", "function": {"name": "look_up", "arguments": arguments}}]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (completion("billing"), {"text": "billing"}),
        (completion(None), {}),
        (completion(None, refusal="No."), {"text": "No.", "refused": True}),
        (completion(None, "content_filter"), {"refused": True}),
        (completion("bil", "length"), {"text": "bil", "cut_off": True}),
        (
            completion(None, "tool_calls", tool_calls=tool('{"id": 7}')),
            {"tool_calls": (ToolCall("look_up", {"id": 7}, "t"),)},
        ),
        (completion(None, "tool_calls", tool_calls=tool('{"id')), {"tool_calls": (ToolCall("look_up", '{"id', "t"),)}),
        (completion(None) | {"choices": [], "usage": None}, {"input_tokens": None, "output_tokens": None}),
    ],
)
def test_every_shape_of_an_openai_reply_is_read(body, expected):
    for reply in (ChatCompletion.model_validate(body), body):
        assert read_openai(reply)._replace(turns=()) == Reply("", "gpt-4o-mini", 20, 3)._replace(**expected)
