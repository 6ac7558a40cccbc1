"""Bodies for `ModelServer`, beyond plain text from Anthropic."""

import json


def completion(text, finish_reason="stop", **message):
    """In OpenAI's format."""
    return {
        "id": "chatcmpl-1",
        "object": "chat.completion",
        "created": 1,
        "model": "gpt-4o-mini",
        "choices": [
            {"index": 0, "finish_reason": finish_reason, "message": {"role": "assistant", "content": text} | message}
        ],
        "usage": {"prompt_tokens": 20, "completion_tokens": 3, "total_tokens": 23},
    }


def response(text, **fields):
    """In the format of OpenAI's Responses API."""
    part = {"type": "output_text", "text": text, "annotations": []}
    return {
        "id": "resp_1",
        "object": "response",
        "model": "gpt-4o-mini",
        "status": "completed",
        "output": [{"type": "message", "id": "msg_1", "role": "assistant", "status": "completed", "content": [part]}],
        "usage": {"input_tokens": 20, "output_tokens": 3, "total_tokens": 23},
    } | fields


def function_call(name, **arguments):
    return {"id": "call_1", "type": "function", "function": {"name": name, "arguments": json.dumps(arguments)}}


def failure(status, text="no", **headers):
    return status, {"error": {"message": text}}, {name.replace("_", "-"): value for name, value in headers.items()}


def in_turn(*answers):
    """Gives each answer once, and the last one from then on."""
    waiting = list(answers)
    return lambda _: waiting.pop(0) if len(waiting) > 1 else waiting[0]
