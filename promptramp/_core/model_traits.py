"""Tells which API a version is written for, and what a model's name implies about the requests that it takes."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal

Api = Literal["anthropic", "chat", "responses"]

CLAUDE_PROVIDERS = ("anthropic", "bedrock", "vertex")

# A gateway or a fine-tune puts a prefix before the name. Azure writes GPT-3.5 as gpt-35.
_GPT = re.compile(r"(?:^|[/:.])gpt-(?!35)(\d{1,2})(?:\.(\d{1,2}))?")
_O_SERIES = re.compile(r"(?:^|[/:])(?:o\d(?:$|[-:])|codex-mini)")
_CLAUDE = re.compile(r"claude-[a-z]+-(\d{1,2}|preview)\b")
_OTHER_VENDORS = re.compile(
    r"[/.]claude-|^anthropic[/:]|(^|/)(gemini|grok)-|(^|/)([a-z-]+\.)?(amazon|meta|mistral|cohere)\."
)


def api_of(content: Mapping[str, Any]) -> Api:
    if content.get("provider") in CLAUDE_PROVIDERS:
        return "anthropic"
    return "responses" if content.get("api") == "responses" else "chat"


def gpt_generation(model: str | None) -> tuple[int, int]:
    """Returns (5, 4) for gpt-5.4-mini, and (0, 0) for a model that is not a GPT."""
    found = _GPT.search(model or "")
    return (int(found[1]), int(found[2] or 0)) if found else (0, 0)


def claude_generation(model: str) -> tuple[int, int] | None:
    """Returns (4, 5) for claude-haiku-4-5-20251001, and None for a name that has no generation after its family."""
    found = re.search(r"claude-[a-z]+-(\d{1,2})(?:-(\d{1,2}))?\b", model)
    return (int(found[1]), int(found[2] or 0)) if found else None


def is_openai_reasoning_model(model: str) -> bool:
    return gpt_generation(model) >= (5, 0) or bool(_O_SERIES.search(model))


def is_openai_model(model: str) -> bool:
    """Whether the name is one of OpenAI's own, and not of another model behind a compatible server."""
    return "gpt-" in model or is_openai_reasoning_model(model)


@lru_cache(256)
def thinks_by_default(model: str) -> bool:
    """Whether the model may spend output tokens on reasoning without being asked to."""
    claude = _CLAUDE.search(model)
    return (claude[1] == "preview" or int(claude[1]) >= 5) if claude else is_openai_reasoning_model(model)


def cache_marker(api: Api, model: str | None) -> dict[str, Any]:
    """Returns the keys that make a block a cache breakpoint. Before GPT-5.6, OpenAI caches by itself and takes none."""
    if api == "anthropic":
        return {"cache_control": {"type": "ephemeral"}}
    return {"prompt_cache_breakpoint": {"mode": "explicit"}} if gpt_generation(model) >= (5, 6) else {}


def other_vendor(model: str) -> str | None:
    """Returns the likely provider of an id that the default, `anthropic` for claude-* or else `openai`, gets wrong."""
    if re.match(r"arn:aws[\w-]*:bedrock:|([a-z-]+\.)?anthropic\.claude", model):
        return "bedrock"
    if re.match(r"claude-.*@|(.*/)?publishers/anthropic/", model):
        return "vertex"
    if _OTHER_VENDORS.search(model):
        return "openai"  # behind an OpenAI-compatible server, if that is what the author means
    return None
