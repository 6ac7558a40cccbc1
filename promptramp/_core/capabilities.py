"""Names the features of a version that an SDK must know in order to serve the version correctly."""

from collections.abc import Callable, Mapping
from typing import Any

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
