"""Serves a small fake model in Anthropic's Messages format.

The model knows nothing of versions. It reads the prompt for lines such as `- billing: invoice, refund`, picks the line
that shares most words with the question, and answers in a sentence if the prompt asks it to explain.
"""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

_OPTION = re.compile(r"^\s*[-*] *([\w -]+?) *:(.*)$", re.MULTILINE)
_STEM_LENGTH = 5


def answer(instructions: str, question: str) -> str:
    options = {name: _stems(f"{name} {words}") for name, words in _OPTION.findall(instructions)}
    if not options:
        return "I am a stand-in, and I need lines such as `- billing: invoice, refund` to choose from."
    asked = _stems(question)
    # With nothing in common, the last option is the catch-all.
    choice = max(reversed(options), key=lambda name: len(options[name] & asked))
    return f"This one belongs with our {choice} team." if "explain" in instructions.lower() else choice


def _stems(text: str) -> set[str]:
    return {word[:_STEM_LENGTH] for word in re.findall(r"\w{4,}", text.lower())}


def _reply(request: dict[str, Any]) -> dict[str, Any]:
    question = str(request["messages"][-1]["content"])
    instructions = str(request.get("system") or question)
    text = answer(instructions, question)
    return {
        "id": "msg_stand_in",
        "type": "message",
        "role": "assistant",
        "model": request["model"],
        "content": [{"type": "text", "text": text}],
        "stop_reason": "end_turn",
        "usage": {"input_tokens": len(instructions + question) // 4, "output_tokens": len(text) // 4 + 1},
    }


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self) -> None:
        body = json.dumps(_reply(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


class _FakeModelServer(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, *_: object) -> None:
        """Print nothing, since a client that disconnects is normal."""


@contextmanager
def serving() -> Iterator[str]:
    """Run the fake model on loopback, and yield its URL."""
    with _FakeModelServer(("127.0.0.1", 0), _Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
