"""Names the features that an SDK must know in order to serve a version correctly, and the header that lists them."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Literal, NamedTuple, get_args

HEADER = "Promptramp-Capabilities"

Features = frozenset[str]
OutputStance = Literal["sent", "redact", "off", "unstated"]
"""Whether a client sends outputs where a policy asks, or why it does not. The CLI and HTTP callers are `unstated`."""

_USES: dict[str, Callable[[Mapping[str, Any]], bool]] = {
    "bedrock": lambda content: content.get("provider") == "bedrock",
    "vertex": lambda content: content.get("provider") == "vertex",
    "responses": lambda content: content.get("api") == "responses",
    "cache": lambda content: any(part.get("cache") for part in (*content["messages"], *content["tools"])),
    "content": lambda content: any(variable["type"] == "content" for variable in content["variables"]),
    "server_tools": lambda content: any("type" in tool for tool in content["tools"]),
    "strict": lambda content: content.get("output_strict") or any(tool.get("strict") for tool in content["tools"]),
}

SDK_FEATURES = frozenset(_USES)
"""The features that this SDK serves. The 0.1.0 SDK serves none of them."""


def features_of(content: Mapping[str, Any]) -> frozenset[str]:
    """Returns the features that a version's content, as JSON, uses."""
    return frozenset(name for name, is_used in _USES.items() if is_used(content))


class Capabilities(NamedTuple):
    """What a client says that it can serve. A client that sends no header has no features."""

    features: Features = frozenset()
    version: str | None = None
    outputs: OutputStance | None = None
    """None for an SDK that is too old to send outputs."""

    @classmethod
    def parse(cls, header: str) -> "Capabilities":
        """Reads a header such as `version=0.2.0, cache, strict`, and ignores what this program does not know."""
        items = [item.strip() for item in header.split(",")]
        versions = (found[1] for item in items if (found := re.fullmatch(r"version=([0-9A-Za-z.+-]{1,40})", item)))
        stances = (stance for stance in get_args(OutputStance) if f"outputs={stance}" in items)
        return cls(SDK_FEATURES.intersection(items), next(versions, None), next(stances, None))


@cache
def own_header(outputs: OutputStance = "unstated") -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        stated = [f"version={version('promptramp')}"]
    except PackageNotFoundError:  # An app may have been frozen or vendored without its packages' metadata.
        stated = []
    return ", ".join([*stated, *sorted(SDK_FEATURES), f"outputs={outputs}"])
