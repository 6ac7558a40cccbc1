"""Replies as the providers' own SDKs parse them."""

import pytest
from openai.types.chat import ChatCompletion

from promptramp._providers import Reply, ToolCall, read_openai


def completion(ending="stop", **message):
    choice = {"index": 0, "finish_reason": ending, "message": {"role": "assistant"} | message}
    usage = {"prompt_tokens": 20, "completion_tokens": 3, "total_tokens": 23}
    return {"id": "c", "object": "chat.completion", "created": 0, "model": "m", "choices": [choice], "usage": usage}


def tool(arguments):
    return [{"id": "t", "type": "function", "function": {"name": "look_up", "arguments": arguments}}]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (completion(content="billing"), {"text": "billing"}),
        (completion(content=None), {}),
        (completion(refusal="No."), {"text": "No.", "refused": True}),
        (completion("content_filter"), {"refused": True}),
        (completion("length", content="bil"), {"text": "bil", "cut_off": True}),
        (completion("tool_calls", tool_calls=tool('{"id": 7}')), {"tool_calls": (ToolCall("look_up", {"id": 7}),)}),
        (completion("tool_calls", tool_calls=tool('{"id')), {"tool_calls": (ToolCall("look_up", '{"id'),)}),
        (completion() | {"choices": [], "usage": None}, {"input_tokens": None, "output_tokens": None}),
    ],
)
def test_every_shape_of_an_openai_reply_is_read(body, expected):
    assert read_openai(ChatCompletion.model_validate(body)) == Reply("", "m", 20, 3)._replace(**expected)
