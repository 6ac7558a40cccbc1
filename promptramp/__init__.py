"""Get prompts from a promptramp service, and report how they did."""

from importlib import import_module
from typing import TYPE_CHECKING

from promptramp._core.errors import PromptNotFound, PromptrampError, RenderError, ServiceError

if TYPE_CHECKING:
    from promptramp._call import Call
    from promptramp._client import Client
    from promptramp._prompt import Prompt

__all__ = ["Call", "Client", "Prompt", "PromptNotFound", "PromptrampError", "RenderError", "ServiceError"]

# Loaded on first use: the CLI and Temporal's workflow sandbox import this package too, and need none of them.
_LAZY = {"Call": "_call", "Client": "_client", "Prompt": "_prompt"}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'promptramp' has no attribute {name!r}")
    return getattr(import_module(f"promptramp.{_LAZY[name]}"), name)
