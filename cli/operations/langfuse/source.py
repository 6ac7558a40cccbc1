"""Reads every version of every prompt from Langfuse's API."""

import os
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import httpx2
from pydantic import BaseModel, Field, ValidationError

from cli.core.http import segment
from domain.interop.langfuse.prompts import SourcePrompt
from domain.prompts.content import MAX_BYTES
from formats.parsing.diagnostics import FileError, describe
from formats.parsing.document import parse_document
from formats.parsing.encoding import decode
from promptramp import PromptrampError
from promptramp._core.retries import Backoff, Retryable, parse_retry_after, retry

PATH = "/api/public/v2/prompts"
BACKOFF = Backoff((0.5, 1, 2, 4, 8, 15, 30))
MAX_RETRY_AFTER = 120
MAX_ANSWER_BYTES = 20 * MAX_BYTES


class _Row(BaseModel):
    name: str
    versions: list[int]


class _Meta(BaseModel):
    pages: int = Field(alias="totalPages")


class _Page(BaseModel):
    data: list[_Row]
    meta: _Meta


class Langfuse:
    def __init__(self) -> None:
        """Reads the host and keys from the environment. There is no default host, so keys go only where told."""
        self._url = (os.environ.get("LANGFUSE_BASE_URL") or os.environ.get("LANGFUSE_HOST") or "").strip()
        public, secret = (os.environ.get(f"LANGFUSE_{key}_KEY", "").strip() for key in ("PUBLIC", "SECRET"))
        if not (self._url and public and secret):
            raise PromptrampError("Set LANGFUSE_BASE_URL, LANGFUSE_PUBLIC_KEY and LANGFUSE_SECRET_KEY.")
        try:
            if (url := httpx2.URL(self._url)).scheme not in ("http", "https") or url.userinfo:
                raise httpx2.InvalidURL("it must start with http:// or https://, and hold no key")
            self._http = httpx2.Client(base_url=url, auth=(public, secret), timeout=httpx2.Timeout(60, connect=10))
        except (httpx2.InvalidURL, ValueError) as error:
            raise PromptrampError(f"LANGFUSE_BASE_URL is not the URL of Langfuse: {error}.") from None

    def close(self) -> None:
        self._http.close()

    def listed(self) -> list[tuple[str, int]]:
        return sorted({(row.name, version) for row in self._rows() for version in row.versions})

    def prompt(self, name: str, version: int) -> SourcePrompt | str:
        """Returns a version, or the reason that it is unavailable. Includes stay as tags, which keep their names."""
        try:
            found = self._get(f"{PATH}/{segment(name)}", version=version, resolve="false")
            prompt = None if found is None else SourcePrompt.model_validate(found)
        except FileError as error:
            return f"Langfuse's answer {error.findings[0].message}"
        except ValidationError as error:
            return f"Langfuse's answer is not a prompt: {describe(error.errors()[0])}"
        if prompt is None or (prompt.name, prompt.version) != (name, version):
            return "Langfuse lists it, but does not give it"
        return prompt

    def _rows(self) -> Iterator[_Row]:
        for number in count(1):
            try:
                page = _Page.model_validate(self._get(PATH, page=number, limit=100))
            except (ValidationError, FileError):
                raise PromptrampError(f"{self._url} does not list prompts as Langfuse does.") from None
            yield from page.data
            if number >= page.meta.pages or not page.data:
                return

    def _get(self, path: str, **query: Any) -> Any:
        """Returns the parsed body, or None for a 404.

        An outage that outlasts the retries ends the import, since continuing would leave a gap in a prompt's history.
        """
        return retry(partial(self._get_once, path, query), BACKOFF)

    def _get_once(self, path: str, query: dict[str, Any]) -> Any:
        try:
            with self._http.stream("GET", path, params=query) as response:
                if response.is_success:
                    return _json(response)
        except httpx2.HTTPError as error:
            raise Retryable(self._outage(str(error) or type(error).__name__)) from None
        if response.status_code == 404:
            return None
        cause = f"it answered {response.status_code}"
        if response.status_code not in (408, 429) and response.status_code < 500:
            advice = "Check LANGFUSE_BASE_URL, and that the keys are of a project there."
            raise PromptrampError(f"Cannot read from {self._url}: {cause}. {advice}")
        wait = parse_retry_after(response.headers.get("retry-after"), integer_only=True)
        raise Retryable(self._outage(cause), None if wait is None else min(wait, MAX_RETRY_AFTER))

    def _outage(self, cause: str) -> PromptrampError:
        attempts = len(BACKOFF.waits) + 1
        return PromptrampError(f"Cannot read from {self._url}: {cause}, {attempts} times. Nothing was imported.")


def _json(response: httpx2.Response) -> Any:
    body, label = bytearray(), Path("answer.json")
    for chunk in response.iter_bytes():
        body += chunk
        if len(body) > MAX_ANSWER_BYTES:
            break
    return parse_document(decode(bytes(body), label, MAX_ANSWER_BYTES), label, MAX_ANSWER_BYTES).data
