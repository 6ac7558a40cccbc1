"""Tests reading replies, as the providers' own SDKs parse them."""

import pytest
from openai.types.chat import ChatCompletion
from openai.types.responses import Response

from adapters.models import Answer
from evaluation.cache import packed, unpacked
from promptramp._core.output_validation import validity_of
from promptramp._core.replies import Reply, ToolCall, read_openai, read_reply
from tests.support.model_server import message
from tests.support.replies import completion, response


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


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (completion([{"type": "thinking", "thinking": "Hm."}, {"type": "text", "text": "billing"}]), None),
        ({"choices": [{"message": {"content": "billing"}}]}, None),
        ({"choices": [{"text": "billing"}]}, None),
        ({"type": "message", "content": "billing"}, None),
        (response("billing"), None),
        (completion(None, tool_calls=[{"function": {"name": "look_up", "arguments": {"id": 7}}}]), None),
        (response("", output=[{"type": "image_generation_call", "result": "aGk="}]), None),
        (message("", stop_reason="pause_turn"), None),
        (completion(" \n"), "empty"),
        ({"choices": [{"message": None}]}, "empty"),
        (message("", content=[{"type": "thinking", "thinking": "Hm."}]), "empty"),
        (message("billing", stop_reason="max_tokens"), "cut_off"),
        (response("billing", status="incomplete", incomplete_details={"reason": "max_output_tokens"}), "cut_off"),
    ],
)
def test_a_reply_is_invalid_if_it_is_empty_or_cut_off(body, reason):
    reply = read_reply(body)

    assert validity_of({"output_format": "text"}, reply) == (reason is not None, reason)
    assert (reply.text == "billing") is ("billing" in str(body))


@pytest.mark.parametrize(
    "body",
    [
        {"error": {"message": "Overloaded."}},
        {"error": "Overloaded.", "choices": []},
        {"object": "error", "message": "Overloaded."},
        {"choices": [{"finish_reason": "error", "error": {"message": "Overloaded."}}]},
        response("", status="failed", error={"message": "Overloaded."}),
    ],
)
def test_an_error_body_is_read_as_an_error(body):
    assert read_reply(body).error == "Overloaded."


def test_a_responses_tool_call_keeps_its_turns_through_the_cache():
    items = [
        {"type": "reasoning", "id": "rs_1", "summary": []},
        {"type": "function_call", "call_id": "c", "name": "look_up", "arguments": "{}"},
    ]
    usage = {"input_tokens": 20, "output_tokens": 3, "input_tokens_details": {"cached_tokens": 15}}
    reply = read_reply(Response.construct(**response("", output=items, usage=usage)))

    assert (reply.tool_calls, reply.turns, reply.cache_read_tokens) == ((("look_up", {}, "c"),), tuple(items), 15)
    assert unpacked(packed(Answer(reply, 1))).reply == reply


def test_a_reply_that_0_1_0_cached_is_unpacked():
    cached = (
        '{"text": "", "model": "m", "input_tokens": 20, "output_tokens": 3, "refused": false, "cut_off": false,'
        ' "tool_calls": [["look_up", {}]], "latency_ms": 1}'
    )

    assert unpacked(cached).reply == Reply("", "m", 20, 3, tool_calls=(ToolCall("look_up", {}),))
