"""Langfuse's two reading routes on loopback, and its real client."""

import json
import secrets
from base64 import b64encode
from math import ceil
from urllib.parse import parse_qsl, unquote, urlsplit

from tests.support.loopback import LoopbackServer

KEYS = {"LANGFUSE_PUBLIC_KEY": "pk-stub", "LANGFUSE_SECRET_KEY": "sk-stub"}


def real_client(url, secret_key):
    """The package keeps one client for each public key, so each gets its own."""
    from langfuse import Langfuse

    return Langfuse(public_key=f"pk-{secrets.token_hex(4)}", secret_key=secret_key, base_url=url, tracing_enabled=False)


def compiled(row, **values):
    """What Langfuse's own SDK makes of a stored prompt, as messages."""
    from langfuse.api import Prompt_Chat, Prompt_Text
    from langfuse.model import ChatPromptClient, TextPromptClient

    if row["type"] == "text":
        return [{"role": "system", "content": TextPromptClient(Prompt_Text(**row)).compile(**values)}]
    return ChatPromptClient(Prompt_Chat(**row)).compile(**values)


def stored(name, prompt, version=1, **fields):
    kind = "text" if isinstance(prompt, str) else "chat"
    return {
        "name": name,
        "version": version,
        "type": kind,
        "prompt": prompt,
        "config": {},
        "labels": [],
        "tags": [],
    } | fields


class LangfuseStub(LoopbackServer):
    """`failures` are statuses to answer with first. None among them lets a request through."""

    def __init__(self, page_size=2):
        self.prompts, self.failures, self.page_size = [], [], page_size
        super().__init__()

    def add(self, name, prompt, **fields):
        last = max((row["version"] for row in self.prompts if row["name"] == name), default=0)
        self.prompts.append(stored(name, prompt, **{"version": last + 1} | fields))
        return self.prompts[-1]

    def respond(self, request):
        url = urlsplit(request.path)
        if request.headers.get("authorization") != "Basic " + b64encode(":".join(KEYS.values()).encode()).decode():
            status, body = 401, {}
        elif failure := self.failures and self.failures.pop(0):
            status, body = failure, {}
        else:
            name = unquote(url.path.removeprefix("/api/public/v2/prompts").removeprefix("/"))
            status, body = self.answer(name, dict(parse_qsl(url.query)))
        return status, {"Retry-After": "0"}, json.dumps(body).encode()

    def answer(self, name, query):
        if name:
            found = [row for row in self.prompts if (row["name"], str(row["version"])) == (name, query["version"])]
            return (200, found[0]) if found and query["resolve"] == "false" else (404, {})
        names, page = sorted({row["name"] for row in self.prompts}), int(query["page"])
        data = [
            {"name": name, "versions": [row["version"] for row in self.prompts if row["name"] == name]}
            for name in names[(page - 1) * self.page_size : page * self.page_size]
        ]
        return 200, {"data": data, "meta": {"page": page, "totalPages": ceil(len(names) / self.page_size)}}
