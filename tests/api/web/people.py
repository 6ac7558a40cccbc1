"""Test clients for the pages: a browser, and a plain HTTP client that reads the HTML."""

from datetime import UTC, datetime
from html.parser import HTMLParser
from uuid import uuid4

import httpx2

from domain.common.names import WORKFLOW
from domain.lifecycle.commands import Advance, ConcludeGate
from store.eventlog import command_handler
from tests.support.story import NAME, PASSED


class Person:
    def __init__(self, browser, url, token, refusals=(), **options):
        """`refusals` are the statuses that the test asks for. Chromium logs them as errors."""
        self._expected = [f"status of {status}" for status in refusals]
        self._context, self._errors = browser.new_context(base_url=url, **options), []
        self._context.set_default_timeout(60_000)
        self.page = self._context.new_page()
        self.page.on("pageerror", lambda error: self._errors.append(str(error)))
        self.page.on("console", self._note)
        self.page.goto("/")
        self.page.get_by_label("Token").fill(token)
        self.page.keyboard.press("Enter")
        self.page.wait_for_url("/")

    def _note(self, message):
        if message.type == "error" and not any(expected in message.text for expected in self._expected):
            self._errors.append(message.text)

    def leave(self):
        self._context.close()
        return self._errors


class Page(HTMLParser):
    """A parsed page. `text` is its visible text, and `fields` are its form fields as a browser would send them."""

    def __init__(self, response):
        super().__init__()
        self.status, self.path, self.response = response.status_code, response.url.path, response
        self.fields, self.links, self._words, self._field = {}, [], [], None
        self.feed(response.text.replace("\r\n", "\n"))
        self.text = " ".join("".join(self._words).split())

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self._words += [" "] if tag not in ("a", "code", "ins", "del", "strong", "time") else []
        if tag == "a":
            self.links.append(attrs["href"])
        elif tag == "input" and "name" in attrs:
            self.fields[attrs["name"]] = attrs.get("value", "")
        elif tag in ("textarea", "select"):
            self._field = (tag, attrs["name"])
            self.fields.pop(attrs["name"], None)
        elif tag == "option" and ("selected" in attrs or self._field[1] not in self.fields):
            self.fields[self._field[1]] = attrs["value"]

    def handle_endtag(self, tag):
        self._field = None if tag in ("textarea", "select") else self._field

    def handle_data(self, data):
        if self._field and self._field[0] == "textarea":
            self.fields[self._field[1]] = data.removeprefix("\n").replace("\n", "\r\n")
        self._words.append(data)


class Reader:
    def __init__(self, url):
        self.http = httpx2.Client(
            base_url=url, follow_redirects=True, timeout=60, verify=False, headers={"Accept": "text/html"}
        )

    def sign_in(self, token):
        assert self.post("/sign-in", token=token).path == "/"
        return self

    def get(self, path, **query):
        return Page(self.http.get(path, params=query or None))

    def post(self, path, headers=None, **fields):
        return Page(self.http.post(path, data=fields, headers=headers))

    def submit(self, page, to=None, /, **changes):
        """Opens a page, and sends its fields with some changed."""
        return self.post(to or page, **self.get(page).fields | changes)


def in_review(api, version="1.0.0", name=NAME, **publishing):
    """A release past its gate, which needs no worker."""
    release = api.release(version, name, **publishing)
    stamp = {"by": WORKFLOW, "at": datetime.now(UTC), "release": release}
    for command in (
        Advance(**stamp, leaving="draft"),
        ConcludeGate(**stamp, gate=PASSED),
        Advance(**stamp, leaving="eval"),
    ):
        api.run(api.database.append(command_handler.execute, name, command, uuid4().hex))
    return release
