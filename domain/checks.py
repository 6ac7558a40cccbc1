"""What a case asks of a reply."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, Self

import re2
from pydantic import Discriminator, Field, Tag, field_validator

from domain.base import Text, Value
from promptramp._providers import Reply

Fill = Callable[[str], str]
"""Fills a case's variables into a check's text."""


class _Check(Value):
    @abstractmethod
    def passes(self, reply: Reply) -> bool: ...

    @abstractmethod
    def filled(self, fill: Fill) -> Self: ...

    @abstractmethod
    def __str__(self) -> str: ...


class _TextCheck(_Check):
    ignore_case: bool = False

    def _fold(self, text: str) -> str:
        return text.casefold() if self.ignore_case else text


class Equals(_TextCheck):
    equals: Text
    """The whole output, ignoring space around it."""

    def passes(self, reply: Reply) -> bool:
        return self._fold(reply.text.strip()) == self._fold(self.equals.strip())

    def filled(self, fill: Fill) -> Self:
        return self.but(equals=fill(self.equals))

    def __str__(self) -> str:
        return f'equals "{self.equals}"'


class Contains(_TextCheck):
    contains: Text = Field(min_length=1)

    def passes(self, reply: Reply) -> bool:
        return self._fold(self.contains) in self._fold(reply.text)

    def filled(self, fill: Fill) -> Self:
        return self.model_validate({"contains": fill(self.contains), "ignore_case": self.ignore_case})

    def __str__(self) -> str:
        return f'contains "{self.contains}"'


def _compile(pattern: str) -> Any:
    options = re2.Options()
    options.log_errors = False
    return re2.compile(pattern, options)


class Regex(_Check):
    regex: Text = Field(min_length=1)
    """Found anywhere in the output. RE2's syntax, which takes linear time whatever the pattern."""

    @field_validator("regex")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            _compile(pattern)
        except re2.error as error:
            cause = error.args[0].decode(errors="replace")
            raise ValueError(f"not a valid RE2 pattern ({cause}); RE2 has no look-around or back-references") from None
        return pattern

    def passes(self, reply: Reply) -> bool:
        return _compile(self.regex).search(reply.text) is not None

    def filled(self, fill: Fill) -> Self:
        return self.model_validate({"regex": fill(self.regex)})

    def __str__(self) -> str:
        return f"regex /{self.regex}/"


class Not(_Check):
    negated: "Check" = Field(alias="not")

    def passes(self, reply: Reply) -> bool:
        return not self.negated.passes(reply)

    def filled(self, fill: Fill) -> Self:
        return self.but(negated=self.negated.filled(fill))

    def __str__(self) -> str:
        return f"not {self.negated}"


KINDS: dict[str, type[_Check]] = {"equals": Equals, "contains": Contains, "regex": Regex, "not": Not}


def _kind_of(check: Any) -> str | None:
    for kind, model in KINDS.items():
        if kind in check if isinstance(check, dict) else isinstance(check, model):
            return f"[{kind}]"
    return None


Check = Annotated[
    Annotated[Equals, Tag("[equals]")]
    | Annotated[Contains, Tag("[contains]")]
    | Annotated[Regex, Tag("[regex]")]
    | Annotated[Not, Tag("[not]")],
    Discriminator(
        _kind_of,
        custom_error_type="unknown_check",
        custom_error_message=f"not a known check; write one of {', '.join(KINDS)}, as in {{equals: billing}}",
    ),
]
