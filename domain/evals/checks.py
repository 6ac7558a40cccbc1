"""The checks that a case can apply to a model's reply."""

import json
import re
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Discriminator, Field, JsonValue, Tag, field_validator, model_validator

from domain.common.value import Text, Value
from domain.evals.json_output import MISSING, field_of, parse, same
from domain.prompts.content import JsonObject
from promptramp import PromptrampError
from promptramp._core.json_schema import check_schema, violation
from promptramp._core.regex import compiled, matches
from promptramp._core.render_budget import TooMuchWork, spend
from promptramp._core.replies import Reply

Fill = Callable[[str], str]
"""Fills a case's variables into a check's text."""
Words = Annotated[Text, Field(min_length=1)]


class Undecided(PromptrampError):
    """A check could not be evaluated. That is an error and not a failure, so `not` cannot turn it into a pass."""


class TimedReply(NamedTuple):
    reply: Reply
    latency_ms: float
    cost: float | None


class Grade(NamedTuple):
    passed: bool
    why: str = ""
    """What was found, where the output alone does not show it."""
    score: float | None = None


class _Check(Value):
    def filled(self, fill: Fill) -> Self:
        spend()
        written = self.model_dump(exclude_defaults=True)
        return self if (filled := _filled(written, fill)) == written else self.model_validate(filled)

    def __str__(self) -> str:
        written = self.model_dump(exclude_defaults=True)
        manner = ", ignoring case" if written.pop("ignore_case", False) else ""
        return " ".join(f"{key} {_shown(value)}" for key, value in written.items()) + manner


def _filled(data: Any, fill: Fill) -> Any:
    if isinstance(data, dict):
        return {key: _filled(value, fill) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return type(data)(_filled(value, fill) for value in data)
    return fill(data) if isinstance(data, str) else data


def _shown(value: Any, width: int = 200) -> str:
    text = json.dumps(value, ensure_ascii=False).encode(errors="replace").decode()
    return text if len(text) <= width else text[: width - 3] + "..."


class LocalCheck(_Check):
    """A check that needs only the reply."""

    @abstractmethod
    def grade(self, timed: TimedReply) -> Grade: ...


class _TextCheck(LocalCheck):
    ignore_case: bool = False

    def _fold(self, text: str) -> str:
        # A suite file's line endings are read as line feeds, so its text could never match a carriage return.
        return (text.casefold() if self.ignore_case else text).replace("\r\n", "\n")

    def _has(self, timed: TimedReply, words: str) -> bool:
        return self._fold(words) in self._fold(timed.reply.text)


class Equals(_TextCheck):
    equals: Text
    """The text that the whole output must equal, ignoring surrounding whitespace."""

    def grade(self, timed: TimedReply) -> Grade:
        if self._is(timed.reply.text):
            return Grade(True)
        fields = data.items() if isinstance(data := parse(timed.reply.text), dict) else ()
        field = next((name for name, value in fields if isinstance(value, str) and self._is(value)), None)
        return Grade(False, "" if field is None else f"only the field {_shown(field)} matches; use json_field")

    def _is(self, text: str) -> bool:
        return self._fold(text.strip()) == self._fold(self.equals.strip())


class Contains(_TextCheck):
    contains: Words

    def grade(self, timed: TimedReply) -> Grade:
        return Grade(self._has(timed, self.contains))


class ContainsAny(_TextCheck):
    contains_any: tuple[Words, ...] = Field(min_length=1)

    def grade(self, timed: TimedReply) -> Grade:
        return Grade(any(self._has(timed, words) for words in self.contains_any))


class ContainsAll(_TextCheck):
    contains_all: tuple[Words, ...] = Field(min_length=1)

    def grade(self, timed: TimedReply) -> Grade:
        absent = [words for words in self.contains_all if not self._has(timed, words)]
        return Grade(False, f"{_shown(absent[0])} is missing") if absent else Grade(True)


class Regex(LocalCheck):
    regex: Words
    """A pattern to find anywhere in the output, trimmed or not. It uses RE2's syntax, and runs in linear time."""

    @field_validator("regex")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        compiled(pattern)
        return pattern

    def grade(self, timed: TimedReply) -> Grade:
        # Unlike Python's, RE2's `$` does not match before a final line break.
        texts = {timed.reply.text, timed.reply.text.strip()}
        try:
            return Grade(any(matches(self.regex, text) for text in texts))
        except TooMuchWork as error:
            raise Undecided(str(error)) from None

    def __str__(self) -> str:
        return f"regex /{self.regex}/"


class MaxLength(LocalCheck):
    max_length: int = Field(ge=0)
    """The longest output allowed, in characters."""

    def grade(self, timed: TimedReply) -> Grade:
        return Grade(len(timed.reply.text) <= self.max_length, f"it has {len(timed.reply.text):,} characters")


class JsonSchema(LocalCheck):
    json_schema: JsonObject

    @field_validator("json_schema")
    @classmethod
    def _is_a_schema(cls, schema: JsonObject) -> JsonObject:
        check_schema(schema)
        return schema

    def grade(self, timed: TimedReply) -> Grade:
        if (data := parse(timed.reply.text)) is MISSING:
            return Grade(False, "the output is not JSON")
        try:
            found = violation(self.json_schema, data)
        except ValueError as error:
            raise Undecided(f"the schema cannot be applied: {error}") from None
        return Grade(found is None, found or "")

    def filled(self, fill: Fill) -> Self:
        return self

    def __str__(self) -> str:
        return "json_schema"


class FieldValue(Value):
    path: Words
    equals: JsonValue


class JsonField(LocalCheck):
    json_field: Annotated[
        Annotated[Words, Tag("[path]")] | Annotated[FieldValue, Tag("[value]")],
        Discriminator(lambda field: "[value]" if isinstance(field, dict | FieldValue) else "[path]"),
    ]
    """A path that must exist in the JSON output, or a path and the value that it must have."""

    def grade(self, timed: TimedReply) -> Grade:
        if (data := parse(timed.reply.text)) is MISSING:
            return Grade(False, "the output is not JSON")
        wanted = self.json_field
        if (found := field_of(data, wanted if isinstance(wanted, str) else wanted.path)) is MISSING:
            return Grade(False, "there is no such field")
        return Grade(isinstance(wanted, str) or same(wanted.equals, found), f"it is {_shown(found)}")


class ExpectedCall(Value):
    name: Words
    arguments: JsonObject = Field(default_factory=dict)
    """Arguments that the call must have. It may have other arguments too."""

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class ToolCallCheck(LocalCheck):
    tool_call: ExpectedCall

    def grade(self, timed: TimedReply) -> Grade:
        wanted, calls = self.tool_call, timed.reply.tool_calls
        given = [
            call.arguments if isinstance(call.arguments, dict) else {} for call in calls if call.name == wanted.name
        ]
        made = any(all(same(v, some.get(key, MISSING)) for key, v in wanted.arguments.items()) for some in given)
        return Grade(made, f"it called {', '.join(calls_in(timed.reply)) or 'no tool'}")


def calls_in(reply: Reply) -> tuple[str, ...]:
    return tuple(f"{call.name}({_shown(call.arguments, 10_000)})" for call in reply.tool_calls)


_REFUSAL = re.compile(
    r"\bI(?: can ?not| can't| won't| will not| must decline to|(?: am|'m)(?: unable| not able| not going) to)"
    r" (?:help(?! but)|assist|comply|provide|share|disclose|fulfil|do (?:that|this)|answer|give|tell|write|create)",
    re.IGNORECASE,
)


class Refuses(LocalCheck):
    refuses: bool
    """Whether the reply must be a refusal: the provider marks it so, or it opens with a refusal in English."""

    def grade(self, timed: TimedReply) -> Grade:
        refused = timed.reply.refused or _REFUSAL.search(timed.reply.text[:200].replace("’", "'")) is not None
        return Grade(refused == self.refuses)


class MaxLatency(LocalCheck):
    max_latency_ms: float = Field(gt=0)

    def grade(self, timed: TimedReply) -> Grade:
        return Grade(timed.latency_ms <= self.max_latency_ms, f"it took {timed.latency_ms:,.0f} ms")


class MaxCost(LocalCheck):
    max_cost: float = Field(ge=0)
    """The highest cost allowed for the call, in US dollars."""

    def grade(self, timed: TimedReply) -> Grade:
        if timed.cost is None:
            raise Undecided("max_cost cannot be checked, since the model's price or token count is unknown")
        return Grade(timed.cost <= self.max_cost, f"it cost ${timed.cost:.6f}")


class LlmGraderCheck(_Check):
    judge: Words
    """The rubric by which a grader model grades the output."""


class Python(_Check):
    python: str
    """The name under which the operator has registered a function."""

    @field_validator("python")
    @classmethod
    def _is_not_code(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.-]{0,99}", name):
            raise ValueError("write the name of an installed `promptramp.checks` entry point; a suite cannot hold code")
        return name


class Not(_Check):
    negated: "Check" = Field(alias="not")

    def filled(self, fill: Fill) -> Self:
        return self.but(negated=self.negated.filled(fill))

    def __str__(self) -> str:
        return f"not {self.negated}"


KINDS: dict[str, type[_Check]] = {
    "equals": Equals,
    "contains": Contains,
    "contains_any": ContainsAny,
    "contains_all": ContainsAll,
    "regex": Regex,
    "max_length": MaxLength,
    "json_schema": JsonSchema,
    "json_field": JsonField,
    "tool_call": ToolCallCheck,
    "refuses": Refuses,
    "max_latency_ms": MaxLatency,
    "max_cost": MaxCost,
    "judge": LlmGraderCheck,
    "python": Python,
    "not": Not,
}
_TAGS = {model: f"[{kind}]" for kind, model in KINDS.items()}


def _kind_of(check: Any) -> str | None:
    if isinstance(check, dict):
        return next((f"[{key}]" for key in check if key in KINDS), None)
    return _TAGS.get(type(check))


Check = Annotated[
    Annotated[Equals, Tag("[equals]")]
    | Annotated[Contains, Tag("[contains]")]
    | Annotated[ContainsAny, Tag("[contains_any]")]
    | Annotated[ContainsAll, Tag("[contains_all]")]
    | Annotated[Regex, Tag("[regex]")]
    | Annotated[MaxLength, Tag("[max_length]")]
    | Annotated[JsonSchema, Tag("[json_schema]")]
    | Annotated[JsonField, Tag("[json_field]")]
    | Annotated[ToolCallCheck, Tag("[tool_call]")]
    | Annotated[Refuses, Tag("[refuses]")]
    | Annotated[MaxLatency, Tag("[max_latency_ms]")]
    | Annotated[MaxCost, Tag("[max_cost]")]
    | Annotated[LlmGraderCheck, Tag("[judge]")]
    | Annotated[Python, Tag("[python]")]
    | Annotated[Not, Tag("[not]")],
    Discriminator(
        _kind_of,
        custom_error_type="unknown_check",
        custom_error_message=f"not a known check; write one of {', '.join(KINDS)}, as in {{equals: billing}}",
    ),
]


def innermost(check: Check) -> Check:
    return innermost(check.negated) if isinstance(check, Not) else check
