"""Serves a small fake model in Anthropic's Messages format.

The model knows nothing of versions. It reads the prompt for lines such as `- billing: invoice, refund`, picks the line
that shares most words with the question, and answers in a sentence if the prompt asks it to explain. As a grader,
it makes the same choice from a rubric's sentences, such as `Billing handles refunds.`, and compares the reply with it.
"""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

_OPTION = re.compile(r"^\s*[-*] *([\w -]+?) *:(.*)$", re.MULTILINE)
_RUBRIC = re.compile(r"<rubric>(.*)</rubric>", re.DOTALL)
_RULE = re.compile(r"(?:^|\.)\s*(\w+) handles ([^.]*)")
_STEM_LENGTH = 5


def answer(instructions: str, question: str) -> str:
    if rubric := _RUBRIC.search(instructions):
        return _grade(rubric[1], json.loads(question))
    if not (options := _OPTION.findall(instructions)):
        return "I am a fake model, and I need lines such as `- billing: invoice, refund` to choose from."
    choice = _best_match(options, question)
    return f"This one belongs with our {choice} team." if "explain" in instructions.lower() else choice


def _grade(rubric: str, sample: dict[str, Any]) -> str:
    if not (rules := _RULE.findall(rubric.lower())):
        return "I am a fake model, and I need sentences such as `Billing handles refunds.` to grade by."
    right, given = _best_match(rules, str(sample["conversation"][-1:])), sample["output"].strip()
    reason = f"By the rubric, {right} handles this ticket, and the reply says {given}."
    return json.dumps({"reason": reason, "pass": given == right})


def _best_match(options: list[tuple[str, str]], question: str) -> str:
    asked = _stems(question)
    # With nothing in common, the last option is the catch-all.
    return max(reversed(options), key=lambda option: len(_stems(" ".join(option)) & asked))[0]


def _stems(text: str) -> set[str]:
    return {word[:_STEM_LENGTH] for word in re.findall(r"\w{4,}", text.lower())}


def _reply(request: dict[str, Any]) -> dict[str, Any]:
    question = str(request["messages"][-1]["content"])
    instructions = str(request.get("system") or question)
    text = answer(instructions, question)
    return {
        "id": "msg_fake",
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
