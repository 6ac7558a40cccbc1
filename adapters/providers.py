"""Creates clients of the providers' SDKs. Addresses and keys come from the environment, never from a version.

Importing an SDK takes seconds, so call `connect` in a thread.
"""

import os
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from domain.prompts.content import Provider
from promptramp import PromptrampError
from promptramp._core.replies import Reply, read_anthropic, read_openai


class ModelError(PromptrampError):
    """A request got no reply. The message holds no key, but may hold a provider's quote of the request."""


class ModelUnavailable(ModelError):
    """The provider was still busy or out of reach after every retry."""


class ModelUnusable(ModelError):
    """No request to this model can succeed until someone corrects a key, an address or the model's name."""


@dataclass(frozen=True)
class Connection:
    name: str
    key_variable: str
    sdk: ModuleType
    client: Any
    create: Callable[..., Awaitable[Any]]
    read: Callable[[Any], Reply]

    @property
    def endpoint(self) -> str:
        return str(self.client.base_url.copy_with(username=None, password=None, query=None))

    def without_secrets(self, text: str) -> str:
        """Removes API keys from text, since a provider or a proxy may quote a key, whole or in part."""
        for variable in _SECRETS:
            if secret := os.environ.get(variable, "").strip():
                edge = "" if len(secret) >= _SHORTEST_REAL_KEY else r"\b"
                text = re.sub(edge + re.escape(secret) + edge, "[key]", text)
        return re.sub(r"\bsk-[\w*.-]{8,}", "[key]", text)


_SECRETS = (
    "ANTHROPIC_API_KEY",
    "ANTHROPIC_AUTH_TOKEN",
    "OPENAI_API_KEY",
    "AZURE_OPENAI_API_KEY",
    "AZURE_OPENAI_AD_TOKEN",
)
_SHORTEST_REAL_KEY = 8
"""A shorter key is a local server's placeholder, such as `x`, and is removed only where it is a whole word."""


def connect(provider: Provider, timeout: float) -> Connection:
    # The SDKs' retries are off, since their waits would count as the model's latency.
    options = {"max_retries": 0, "timeout": timeout}
    connection = _anthropic(options) if provider == "anthropic" else _openai(options)
    if not re.fullmatch(r"([!-~]+( [!-~]+)*)?", os.environ.get(connection.key_variable, "")):
        raise ModelUnusable(f"{connection.key_variable} has a space, a line break or another character that no key has")
    if connection.client.base_url.scheme not in ("http", "https"):
        raise ModelUnusable(f"{connection.name}'s address must start with http:// or https://")
    return connection


def _anthropic(options: dict[str, Any]) -> Connection:
    import anthropic

    # The SDK's own spans can be configured to hold the text of a request.
    client = _client("Anthropic", anthropic.AsyncAnthropic, options | {"open_telemetry": False})
    if not (client.api_key or client.auth_token or client.credentials):
        raise ModelUnusable("there is no key for Anthropic: set ANTHROPIC_API_KEY")
    return Connection("Anthropic", "ANTHROPIC_API_KEY", anthropic, client, client.messages.create, read_anthropic)


def _openai(options: dict[str, Any]) -> Connection:
    azure = os.environ.get("AZURE_OPENAI_ENDPOINT") and not os.environ.get("OPENAI_BASE_URL")
    name, variable = ("Azure OpenAI", "AZURE_OPENAI_API_KEY") if azure else ("OpenAI", "OPENAI_API_KEY")
    if not (os.environ.get(variable) or (azure and os.environ.get("AZURE_OPENAI_AD_TOKEN"))):
        raise ModelUnusable(f"there is no key for {name}: set {variable}, to any value if the server needs none")
    import openai

    client = _client(name, openai.AsyncAzureOpenAI if azure else openai.AsyncOpenAI, options)
    return Connection(name, variable, openai, client, client.chat.completions.create, read_openai)


def _client(name: str, kind: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        return kind(**options)
    except Exception as error:  # each SDK has errors of its own, and lets through its HTTP library's
        raise ModelUnusable(f"the settings for {name} cannot be used: {error}") from None
