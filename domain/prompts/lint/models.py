"""Warns about a missing or misspelt model name. Any name is allowed, since a self-hosted model can have any."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

from domain.prompts.content import Content
from domain.prompts.lint.issues import Issue, warning

# Words and not whole names, so that a model released later is not mistaken for a typo.
_FAMILIES = {"claude": ("haiku", "sonnet", "opus", "latest"), "gpt": ("mini", "nano", "turbo", "latest")}
_WORD = re.compile(r"[a-z]+")


def misnamed(content: Content) -> Iterator[Issue]:
    if content.model is None:
        yield warning(("model",), "there is no model, so this version can be rendered and included, but not evaluated")
    elif meant := corrected_model_name(content.model):
        yield warning(("model",), f'the model "{content.model}" looks misspelt. Did you mean "{meant}"?')


def corrected_model_name(model: str) -> str | None:
    """Returns the corrected name if `model` is nearly an Anthropic or OpenAI name, and otherwise None."""
    name = "-".join(model.lower().split())
    first = re.match(r"(?!gptq|gpt4all)[a-z]+(?=[-3-9])", name)
    if first is None or (family := _nearest(first[0], tuple(_FAMILIES))) not in _FAMILIES:
        return None
    rest = _WORD.sub(lambda word: _nearest(word[0], _FAMILIES[family]), name[first.end() :].removeprefix("-"))
    if family == "claude":
        rest = re.sub(r"\b([3-9])\.?([0-9])\b", r"\1-\2", rest)  # 4-5, where people write 4.5 or 45
    return None if f"{family}-{rest}" == model else f"{family}-{rest}"


def _nearest(word: str, known: tuple[str, ...]) -> str:
    close = (one for one in known if sorted(one) == sorted(word) or SequenceMatcher(None, one, word).ratio() >= 0.8)
    return next(close, word)
