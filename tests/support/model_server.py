"""A scriptable server behind Anthropic's Messages format, for the real SDK to talk to."""

import json

from tests.support.loopback import LoopbackServer


def echo(request):
    """The last word of the last turn."""
    return request["messages"][-1]["content"].split()[-1]


class ModelServer(LoopbackServer):
    """`answer(request)` gives the reply's text, or `(status, body)`, or `(status, body, headers)`."""

    def __init__(self):
        self.answer, self.requests = echo, []
        super().__init__(keep_alive=True)

    def respond(self, request):
        self.requests.append(body := request.json)
        answer = self.answer(body)
        status, reply, headers, *_ = (200, message(answer), {}) if isinstance(answer, str) else (*answer, {})
        return status, {"Content-Type": "application/json", **headers}, json.dumps(reply).encode()


def message(text, **fields):
    return {
        "id": "msg_1",
        "type": "message",
        "role": "assistant",
        "model": "claude-haiku-4-5",
        "content": [{"type": "text", "text": text}],
        "stop_reason": "end_turn",
        "usage": {"input_tokens": 20, "output_tokens": 3},
    } | fields
