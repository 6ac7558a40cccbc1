"""Finds personal data and secrets in a version before it is published, since a version can never be deleted.

An issue never quotes the text that it found, since issues end up in CI logs.
"""

import re
from collections.abc import Callable, Iterator
from itertools import islice

from domain.prompts.content import About, Content, Sensitive
from domain.prompts.lint.issues import Issue, error, line_at, walk

MAX_IN_A_TEXT = 20

_CARD = re.compile(
    r"(?<![\w.-])(?=4|5[1-5]|2[2-7]|3[04-8]|6)"
    r"(\d{13,19}|\d{4}([ -])\d{4}\2\d{4}\2\d{4}|\d{4}([ -])\d{6}\3\d{4,5})(?!\w|[.-]\d)",
    re.ASCII,
)
_SOCIAL_SECURITY = re.compile(r"(?<![\w-])(?!000|666|9)\d{3}-(?!00)\d{2}-(?!0000)\d{4}(?!\w|-\d)", re.ASCII)
_KEYS = (
    r"sk-ant-[\w-]{20,}",
    r"sk-(?=[\w-]{0,200}[A-Z0-9])[\w-]{20,}",  # OpenAI and Langfuse
    r"[sr]k_(live|test)_\w{16,}",  # Stripe
    r"(AKIA|ASIA)[A-Z0-9]{16}\b",  # AWS
    r"AIza[\w-]{35}",  # Google
    r"gh[pousr]_\w{30,}|github_pat_\w{30,}|glpat-[\w-]{20,}",
    r"xox[abeprs]-[\w-]{10,}",  # Slack
    r"hf_[A-Za-z0-9]{30,}",
    r"eyJ[\w-]{10,}\.eyJ[\w-]{10,}\.[\w-]{10,}",  # a signed JSON web token
    r"-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----",
)
_KEY = re.compile(rf"(?<![\w-])({'|'.join(_KEYS)})", re.ASCII)


def _passes_luhn(number: str) -> bool:
    digits = [int(digit) for digit in reversed(number) if digit.isdigit()]
    return (sum(digits[::2]) + sum(sum(divmod(2 * digit, 10)) for digit in digits[1::2])) % 10 == 0


def _is_not_a_placeholder(key: str) -> bool:
    """Returns False for an obvious placeholder, such as sk-xxxxxxxxxxxxxxxxxxxxxxxx."""
    return len(set(key[-16:].lower())) > 1


_KINDS: dict[Sensitive, tuple[str, re.Pattern[str], Callable[[str], bool]]] = {
    "card_number": ("a card number", _CARD, _passes_luhn),
    "social_security_number": ("a US social security number", _SOCIAL_SECURITY, bool),
    "api_key": ("an API key or another secret", _KEY, _is_not_a_placeholder),
}


def in_text(content: Content, about: About) -> Iterator[Issue]:
    beside = about.model_dump(include={"description": True, "changelog": True, "imported": {"config"}})
    written = content.model_dump(exclude_defaults=True) | beside
    kinds = {kind: rule for kind, rule in _KINDS.items() if kind not in about.allow_in_text}
    for place, value in walk(written):
        text = str(value) if isinstance(value, str | int) else ""
        for kind, (name, pattern, is_real) in kinds.items():
            for found in islice((found for found in pattern.finditer(text) if is_real(found[0])), MAX_IN_A_TEXT):
                advice = f"Remove it, or if it is made up, add `allow_in_text: [{kind}]`"
                yield error(place, f"this looks like {name}. {advice}", line_at(text, found.start()))


def kinds_in(data: object) -> list[str]:
    """Returns the name of each kind of personal data or secret that the data's text and numbers seem to hold."""
    texts = [str(value) for _, value in walk(data) if isinstance(value, str | int)]
    return [
        name
        for name, pattern, is_real in _KINDS.values()
        if any(is_real(found[0]) for text in texts for found in pattern.finditer(text))
    ]
