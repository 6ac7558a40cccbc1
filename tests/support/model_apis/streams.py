"""Encodes a reply's events as the body of a streamed response."""

import base64
import json
import struct
from zlib import crc32


def server_sent(events):
    def lines(event):
        if isinstance(event, str):
            return f"data: {event}\n\n"
        return (f"event: {event['type']}\n" if "type" in event else "") + f"data: {json.dumps(event)}\n\n"

    return "text/event-stream", "".join(map(lines, events)).encode()


def aws_frames(events):
    return "application/vnd.amazon.eventstream", b"".join(map(_frame, events))


def _frame(event):
    named = {b":message-type": b"event", b":event-type": b"chunk", b":content-type": b"application/json"}
    text_type = 7
    headers = b"".join(bytes([len(k)]) + k + struct.pack(">BH", text_type, len(v)) + v for k, v in named.items())
    payload = json.dumps({"bytes": base64.b64encode(json.dumps(event).encode()).decode()}).encode()
    return _with_checksum(
        _with_checksum(struct.pack(">II", 16 + len(headers) + len(payload), len(headers))) + headers + payload
    )


def _with_checksum(data):
    return data + struct.pack(">I", crc32(data))
