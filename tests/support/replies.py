"""Bodies for `ModelServer`, for what a `Says` cannot script."""

import json

from tests.support.model_apis.openai_chat import completion

__all__ = ["completion", "failure", "function_call", "in_turn"]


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
