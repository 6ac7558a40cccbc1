"""Creates clients of the providers' SDKs. Addresses and keys come from the environment, never from a version.

Importing an SDK takes seconds, so call `connect` in a thread.
"""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from domain.prompts.content import Provider
from promptramp import PromptrampError


class ModelError(PromptrampError):
    """A request got no reply. The message holds no key, but may hold a provider's quote of the request."""


class ModelUnavailable(ModelError):
    """The provider was still busy or out of reach after every retry."""


class ReplyLost(ModelUnavailable):
    """The provider got the request, and may bill it, but no whole reply came back."""


class ModelUnusable(ModelError):
    """No request to this model can succeed until someone corrects a key, an address or the model's name."""


@dataclass(frozen=True)
class Connection:
    name: str
    key_variable: str
    sdk: ModuleType
    client: Any
    region: str = ""
    project: str = ""
    can_stream: bool = True

    @property
    def address(self) -> str:
        return str(self.client.base_url.copy_with(username=None, password=None, query=None))

    @property
    def endpoint(self) -> str:
        """Identifies where requests go, for the reply cache. A cloud's address need not name its region or project."""
        return " ".join(filter(None, (self.address, self.region, self.project)))

    def without_secrets(self, text: str) -> str:
        """Removes keys, regions and accounts from text, since a provider or a proxy may quote one, whole or in part."""
        for variable in _SECRETS:
            if secret := os.environ.get(variable, "").strip():
                edge = "" if len(secret) >= _SHORTEST_REAL_KEY else r"\b"
                text = re.sub(edge + re.escape(secret) + edge, "[key]", text)
        if "-" in self.region:  # `us` and `global` are also parts of models' names
            text = text.replace(self.region, "[region]")
        if self.project:
            text = re.sub(rf"\b{re.escape(self.project)}\b", "[project]", text)
        return _KEY_SHAPES.sub("[key]", _AWS_ACCOUNT.sub(r"\1[account]", text))


_SECRETS = (
    "ANTHROPIC_API_KEY",
    "ANTHROPIC_AUTH_TOKEN",
    "OPENAI_API_KEY",
    "AZURE_OPENAI_API_KEY",
    "AZURE_OPENAI_AD_TOKEN",
    "AWS_BEARER_TOKEN_BEDROCK",
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "CLOUDSDK_AUTH_ACCESS_TOKEN",
)
_SHORTEST_REAL_KEY = 8
"""A shorter key is a local server's placeholder, such as `x`, and is removed only where it is a whole word."""
_KEY_SHAPES = re.compile(r"\bsk-[\w*.-]{8,}|\bA[KS]IA[A-Z0-9]{16}\b|\bya29\.[\w.-]+|(?<=x-amz-security-token:)\S+")
"""Finds keys that came from a file or a role, and so are in no variable."""
_AWS_ACCOUNT = re.compile(r"(arn:aws[\w-]*:[\w-]+:[^:\s]*:)\d{12}")
_GOOGLE_SCOPE = "https://www.googleapis.com/auth/cloud-platform"


def connect(provider: Provider, timeout: float) -> Connection:
    # The SDKs' retries are off, since their waits would count as the model's latency.
    options = {"max_retries": 0, "timeout": timeout}
    connection = {"anthropic": _anthropic, "openai": _openai, "bedrock": _bedrock, "vertex": _vertex}[provider](options)
    if not re.fullmatch(r"([!-~]+( [!-~]+)*)?", os.environ.get(connection.key_variable, "")):
        raise ModelUnusable(f"{connection.key_variable} has a space, a line break or another character that no key has")
    if connection.client.base_url.scheme not in ("http", "https"):
        raise ModelUnusable(f"{connection.name}'s address must start with http:// or https://")
    return connection


def _anthropic(options: dict[str, Any]) -> Connection:
    import anthropic

    client = _claude_client("Anthropic", anthropic.AsyncAnthropic, options)
    if not (client.api_key or client.auth_token or client.credentials):
        raise ModelUnusable("there is no key for Anthropic: set ANTHROPIC_API_KEY")
    return Connection("Anthropic", "ANTHROPIC_API_KEY", anthropic, client)


def _bedrock(options: dict[str, Any]) -> Connection:
    variable, region = "AWS_BEARER_TOKEN_BEDROCK", os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not (token := os.environ.get(variable)):
        boto3 = _from_extra("boto3", "Bedrock", variable)
        session = _credentials("Bedrock", boto3.Session)
        region = region or session.region_name
    if not region:
        raise ModelUnusable("there is no region for Bedrock: set AWS_REGION")
    if not (token or _credentials("Bedrock", session.get_credentials)):
        raise ModelUnusable(f"there are no credentials for Bedrock: set {variable}, or AWS's usual variables")
    import anthropic

    client = _claude_client("Bedrock", anthropic.AsyncAnthropicBedrock, options | {"aws_region": region})
    client.api_key = token or None  # the SDK would send an empty variable as the token
    # Only botocore can decode Bedrock's streams.
    return Connection("Bedrock", variable, anthropic, client, region, can_stream=find_spec("botocore") is not None)


def _vertex(options: dict[str, Any]) -> Connection:
    variable, project = "CLOUDSDK_AUTH_ACCESS_TOKEN", os.environ.get("ANTHROPIC_VERTEX_PROJECT_ID")
    if not (region := os.environ.get("CLOUD_ML_REGION")):
        raise ModelUnusable("there is no region for Vertex: set CLOUD_ML_REGION")
    if token := os.environ.get(variable):
        options = options | {"access_token": token}
    else:
        auth = _from_extra("google.auth", "Vertex", variable)
        credentials, own_project = _credentials("Vertex", lambda: auth.default(scopes=[_GOOGLE_SCOPE]))
        options, project = options | {"credentials": credentials}, project or own_project
    if not project:
        raise ModelUnusable("there is no project for Vertex: set ANTHROPIC_VERTEX_PROJECT_ID")
    import anthropic

    client = _claude_client("Vertex", anthropic.AsyncAnthropicVertex, options | {"project_id": project})
    return Connection("Vertex", variable, anthropic, client, region, project)


def _openai(options: dict[str, Any]) -> Connection:
    azure = os.environ.get("AZURE_OPENAI_ENDPOINT") and not os.environ.get("OPENAI_BASE_URL")
    name, variable = ("Azure OpenAI", "AZURE_OPENAI_API_KEY") if azure else ("OpenAI", "OPENAI_API_KEY")
    if not (os.environ.get(variable) or (azure and os.environ.get("AZURE_OPENAI_AD_TOKEN"))):
        raise ModelUnusable(f"there is no key for {name}: set {variable}, to any value if the server needs none")
    import openai

    return Connection(
        name, variable, openai, _client(name, openai.AsyncAzureOpenAI if azure else openai.AsyncOpenAI, options)
    )


def _claude_client(name: str, kind: Callable[..., Any], options: dict[str, Any]) -> Any:
    # The SDK's own spans can be configured to hold the text of a request.
    return _client(name, kind, options | {"open_telemetry": False})


def _client(name: str, kind: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        return kind(**options)
    except Exception as error:  # each SDK has errors of its own, and lets through its HTTP library's
        raise ModelUnusable(f"the settings for {name} cannot be used: {error}") from None


def _from_extra(module: str, cloud: str, token_variable: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise ModelUnusable(
            f"signing in to {cloud} needs an extra: pip install 'promptramp[{cloud.lower()}]', or set {token_variable}"
        ) from None


def _credentials(cloud: str, load: Callable[[], Any]) -> Any:
    try:
        return load()
    except Exception as error:
        raise credentials_error(cloud, error) from None


def credentials_error(cloud: str, error: BaseException) -> ModelUnusable:
    """Names only the error's type, since its message may quote a credential or a file."""
    return ModelUnusable(f"the credentials for {cloud} are missing or cannot be used ({type(error).__name__})")
