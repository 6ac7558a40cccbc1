"""Lints a version's size, token budget and model parameters."""

import math
import re
from collections.abc import Iterator
from typing import Any

from domain.common.value import did_you_mean
from domain.prompts.content import MAX_BYTES, MAX_DEPTH, Content, Message
from domain.prompts.lint.issues import Issue, error, walk, warning
from promptramp._core.model_traits import api_of
from promptramp._core.requests import API_PARAMETERS
from promptramp._core.templates import as_text

SLACK = 0.1

_TAG = re.compile(r"\{\{[^{}]*\}\}|\{%[^{}]*%\}|\{#[^{}]*#\}")
_SURROGATE = re.compile("[\ud800-\udfff]")
_RANGES = {"temperature": (0, 2), "top_p": (0, 1), "frequency_penalty": (-2, 2), "presence_penalty": (-2, 2)}
_COUNTS = {"max_tokens", "max_completion_tokens", "max_output_tokens"}


def unstorable(content: Content) -> Iterator[Issue]:
    """Checks that the content can be stored: its size, depth and characters.

    Files are checked as they are read. This applies the same limits to includes, and to content sent by HTTP.
    """
    size = 0
    for place, value in walk(content.model_dump(exclude_defaults=True)):
        text = (value if isinstance(value, str) else "") + (place[-1] if place and isinstance(place[-1], str) else "")
        if _SURROGATE.search(text) or (isinstance(value, float) and not math.isfinite(value)):
            yield error(place[:1], "this holds half of a surrogate pair, or a number that is not finite")
            return
        if len(place) > MAX_DEPTH:
            yield error(place[:1], f"this is nested deeper than the limit of {MAX_DEPTH} levels")
            return
        if (size := size + max(len(text), 1)) > MAX_BYTES:
            yield error(
                (), f"the version is larger than the limit of {MAX_BYTES / 1e6:g} MB, with all that it includes"
            )
            return


def estimate_tokens(content: Content) -> int:
    """Estimates the tokens in the version's own text, without the values of its variables.

    It assumes four characters per token, and fewer outside ASCII.
    """
    messages = (part for part in content.messages if isinstance(part, Message))
    texts = [_TAG.sub("", part.content) if part.syntax == "jinja" else part.content for part in messages]
    texts += [as_text(example.input) + as_text(example.output) for example in content.examples]
    texts += [as_text(tool.model_dump()) for tool in content.tools] + [as_text(content.output_schema)]
    text = "".join(texts)
    return math.ceil((len(text) + 1.5 * (len(text.encode()) - len(text))) / 4)


def over_budget(content: Content, budget: int | None) -> Iterator[Issue]:
    if budget is not None and (estimate := estimate_tokens(content)) > budget * (1 + SLACK):
        text = f"the text has about {estimate:,} tokens, by an offline estimate. That is more than {SLACK:.0%} over"
        yield error(("token_budget",), f"{text} the token budget of {budget:,}")


def parameters(content: Content) -> Iterator[Issue]:
    api = api_of({"provider": content.provider, "api": content.api})
    taken = API_PARAMETERS[api] if content.provider else frozenset().union(*API_PARAMETERS.values())
    for name, value in content.parameters.items():
        if name not in taken:
            is_known = any(name in known for known in API_PARAMETERS.values())
            text = f'"{name}" stays in the version, but is not sent to {content.provider or "any provider"}.'
            yield warning(("parameters", name), text + ("" if is_known else did_you_mean(name, taken)))
        elif wanted := _wanted(name, value):
            yield error(("parameters", name), f"{name} must be {wanted}")


def _wanted(name: str, value: Any) -> str | None:
    if name in _COUNTS and not (type(value) in (int, float) and value == int(value) > 0):
        return "a whole number above 0"
    if name in _RANGES and not (type(value) in (int, float) and _RANGES[name][0] <= value <= _RANGES[name][1]):
        return "a number from {} to {}".format(*_RANGES[name])
    return None
