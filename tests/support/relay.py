"""A TCP relay in front of a service, which delays, drops or answers requests as networks and proxies do."""

import json
import re
import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit

from tests.support.model_server import message
from tests.support.replies import completion

HOLD, LOSE_ANSWER = "hold", "lose the answer"


def answer(status, body=b"", **headers):
    lines = [f"HTTP/1.1 {status} Status", f"Content-Length: {len(body)}", "Connection: close"]
    lines += [f"{name.replace('_', '-')}: {value}" for name, value in headers.items()]
    return "\r\n".join([*lines, "", ""]).encode() + body


def streamed(text, stop_reason="end_turn"):
    """A reply in Anthropic's streaming format."""
    events = [
        {"type": "message_start", "message": message("", content=[], stop_reason=None)},
        {"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": ""}},
        {"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": text}},
        {"type": "content_block_stop", "index": 0},
        {"type": "message_delta", "delta": {"stop_reason": stop_reason}, "usage": {"output_tokens": 9}},
        {"type": "message_stop"},
    ]
    return event_stream(events)


def streamed_completion(text, finish_reason="stop", with_usage=True):
    """A reply in the streaming format of OpenAI's chat completions."""
    whole = completion(text)
    chunk = whole | {"object": "chat.completion.chunk", "usage": None}
    deltas = [({"role": "assistant", "content": ""}, None), ({"content": text}, None), ({}, finish_reason)]
    chunks = [chunk | {"choices": [{"index": 0, "delta": delta, "finish_reason": end}]} for delta, end in deltas]
    return event_stream(chunks + [chunk | {"choices": [], "usage": whole["usage"]}] * with_usage)


def event_stream(events):
    body = "".join(f"event: {event.get('type', 'message')}\ndata: {json.dumps(event)}\n\n" for event in events)
    return answer(200, body.encode(), Content_Type="text/event-stream")


class Relay:
    """`rule("GET /v1/feed")` gives None to pass a request on, `HOLD`, `LOSE_ANSWER`, or an `answer` of its own."""

    def __init__(self, url):
        self.target, self.rule, self.requests, self.sent = url, lambda _: None, [], b""
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets, self._fates = [self._listener], {}
        _in_thread(self._accept)

    def reported(self, part):
        """Returns the `calls` or the `starts` of every batch of calls that passed, repeats included."""
        text = self.sent.decode(errors="replace")
        batches = [json.JSONDecoder().raw_decode(text, found.start())[0] for found in re.finditer(r'\{"calls":', text)]
        return [report for batch in batches for report in batch.get(part, [])]

    def go_silent(self):
        """Keep the open streams open, but pass no more data on them."""
        for client, (request, _) in list(self._fates.items()):
            if request.endswith("/stream"):
                self._fates[client] = request, HOLD

    def close(self):
        for connection in self._sockets:
            _end(connection)
            connection.close()

    def _accept(self):
        while True:
            client, target = self._listener.accept()[0], urlsplit(self.target)
            self._sockets.append(client)
            try:
                server = socket.create_connection((target.hostname, target.port))
            except OSError:
                _end(client)
                continue
            self._sockets.append(server)
            _in_thread(self._upward, client, server)
            _in_thread(self._downward, client, server)

    def _upward(self, client, server):
        while data := client.recv(65536):
            self.sent += data
            if data.startswith((b"GET /", b"POST /")):
                request = data.partition(b" HTTP/")[0].partition(b"?")[0].decode()
                self._fates[client] = request, (fate := self.rule(request))
                self.requests.append(request)
                if isinstance(fate, bytes):
                    client.sendall(fate)
            if not isinstance(self._fates[client][1], bytes):
                server.sendall(data)
        _end(server)

    def _downward(self, client, server):
        while (data := server.recv(65536)) and self._fates[client][1] != LOSE_ANSWER:
            if self._fates[client][1] is None:
                client.sendall(data)
        _end(client)


def _end(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _in_thread(work, *arguments):
    def until_closed():
        with suppress(OSError):
            work(*arguments)

    threading.Thread(target=until_closed, daemon=True).start()
