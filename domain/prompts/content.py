"""A version's hashed content (`Content`), and the metadata kept outside the hash (`About`)."""

import json
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    Discriminator,
    Field,
    JsonValue,
    Tag,
    field_validator,
    model_validator,
)

from domain.common.names import Actor, PromptName
from domain.common.value import Text, Value, fingerprint
from domain.common.version_numbers import Number
from promptramp._core.rendering import CURRENT_DATE, fits
from promptramp._core.templates import Syntax

Provider = Literal["anthropic", "openai"]
VariableType = Literal["string", "integer", "number", "boolean", "list", "object", "any"]
JsonObject = dict[str, JsonValue]
Sensitive = Literal["card_number", "social_security_number", "api_key"]

MAX_BYTES = 1_000_000
MAX_DEPTH = 64
MAX_LAYERS = 100

_NUMERIC = {"temperature", "top_p", "top_k", "seed", "frequency_penalty", "presence_penalty"}
_NUMERIC |= {"max_tokens", "max_completion_tokens"}
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,18})(\.[0-9]+)?")


def _identifier(name: str) -> str:
    if not name.isidentifier():
        raise ValueError(f'"{name}" cannot name a variable: use letters, digits and "_", and no digit first')
    return name


VariableName = Annotated[Text, AfterValidator(_identifier)]


class Message(Value):
    role: Literal["system", "user", "assistant"]
    content: Text
    syntax: Syntax = "jinja"


class Placeholder(Value):
    """Marks where the caller's earlier turns are inserted, unchanged."""

    placeholder: VariableName


def _kind_of_part(part: Any) -> str:
    is_placeholder = "placeholder" in part if isinstance(part, dict) else isinstance(part, Placeholder)
    return "[placeholder]" if is_placeholder else "[message]"


Part = Annotated[
    Annotated[Message, Tag("[message]")] | Annotated[Placeholder, Tag("[placeholder]")], Discriminator(_kind_of_part)
]


class Variable(Value):
    name: VariableName
    type: VariableType = "any"
    required: bool = True
    """A variable with a default is never required."""
    default: JsonValue = None
    choices: tuple[JsonValue, ...] | None = Field(None, min_length=1)
    description: Text = ""
    alias: Text | None = Field(None, min_length=1, max_length=200)
    """Another name that callers may pass the variable under, such as `order-id`, which a template cannot use."""

    @model_validator(mode="before")
    @classmethod
    def _is_optional_if_it_fills_itself(cls, data: Any) -> Any:
        if isinstance(data, dict) and (data.get("default") is not None or data.get("name") == CURRENT_DATE):
            return data | {"required": False}
        return data

    @model_validator(mode="after")
    def _values_fit(self) -> Self:
        if not all(fits(value, self.type) for value in (self.default, *(self.choices or ())) if value is not None):
            raise ValueError(f'the default and choices of "{self.name}" must be of its type, {self.type}')
        if self.choices and self.default is not None and self.default not in self.choices:
            raise ValueError(f'the default of "{self.name}" is not among its choices')
        return self


class Example(Value):
    input: Text | JsonObject
    """A user turn, or variables for the last user message."""
    output: JsonValue


class Tool(Value):
    name: str = Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")
    description: Text = ""
    input_schema: JsonObject = Field(default_factory=lambda: dict[str, JsonValue](type="object"))


class Content(Value):
    """Everything that can change what a model is sent."""

    messages: tuple[Part, ...] = ()
    """Empty in a layer that holds only examples or tools."""
    variables: tuple[Variable, ...] = ()
    examples: tuple[Example, ...] = ()
    model: Text | None = Field(None, min_length=1, max_length=200)
    provider: Provider | None = None
    parameters: JsonObject = Field(default_factory=dict)
    tools: tuple[Tool, ...] = ()
    output_format: Literal["text", "json"] = "text"
    output_schema: JsonObject | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_what_follows(cls, data: Any) -> Any:
        """Fills in the implied provider and output format, so that writing them out does not change the hash."""
        if not isinstance(data, dict):
            return data
        if isinstance(data.get("model"), str) and data.get("provider") is None:
            data = data | {"provider": "anthropic" if data["model"].startswith("claude-") else "openai"}
        if data.get("output_schema") is not None:
            data = data | {"output_format": "json"}
        return data

    @field_validator("parameters")
    @classmethod
    def _with_numbers_unquoted(cls, parameters: JsonObject) -> JsonObject:
        quoted = {name: value for name, value in parameters.items() if name in _NUMERIC and isinstance(value, str)}
        return parameters | {name: json.loads(text) for name, text in quoted.items() if _NUMBER.fullmatch(text)}

    @field_validator("variables")
    @classmethod
    def _in_order(cls, variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(sorted(variables, key=lambda variable: variable.name))

    @model_validator(mode="after")
    def _has_something_to_send(self) -> Self:
        if not (self.messages or self.examples or self.tools):
            raise ValueError("a prompt needs `messages`, or a `template`")
        return self

    def hash(self) -> str:
        # Defaults are left out, so that a field added later changes no existing hash.
        return fingerprint(self.model_dump(mode="json", exclude_defaults=True))


class Layer(Value):
    """An included version, and the parts of the content that came from it. Not part of the hash."""

    name: PromptName
    version: Number
    owner: Text | None = None
    via: PromptName | None = None
    """The layer that included this layer. Null if the version included it directly."""
    messages: tuple[int, ...] = ()
    """The indexes of the content's messages that came from this layer. `examples` and `tools` are indexes too."""
    examples: tuple[int, ...] = ()
    tools: tuple[int, ...] = ()
    inline: bool = False
    """Whether the layer's text is part of a message, as with a prompt imported from another registry."""


class Imported(Value):
    """The Langfuse details of an imported version."""

    name: Text = Field(min_length=1, max_length=1000)
    version: int = Field(ge=1, le=10**9)
    """The version number in Langfuse, which is kept as the version's serial."""
    type: Literal["text", "chat"]
    created_at: AwareDatetime | None = None
    config: JsonValue = None
    labels: tuple[Text, ...] = ()
    """The labels that the version had when it was imported. They do not affect what is served."""


class About(Value):
    """A version's metadata, which is not part of its hash."""

    description: Text = ""
    changelog: Text = ""
    owner: Text | None = None
    tags: tuple[Text, ...] = ()
    approvers: tuple[Actor, ...] = ()
    must_pass: tuple[Text, ...] = ()
    """Tags of the cases that must pass, whatever the policy's pass rate."""
    commit: str | None = Field(None, pattern=r"^[0-9a-f]{7,64}$")
    written_by: Text | None = None
    """The `author` in the prompt's file. It is only a label: the recorded author is the actor who published."""
    token_budget: int | None = Field(None, ge=1, le=10**9)
    allow_in_text: tuple[Sensitive, ...] = ()
    """The kinds of sensitive text that lint allows, such as a test card's number in an example."""
    layers: tuple[Layer, ...] = Field((), max_length=MAX_LAYERS)
    """The included versions. To publish, give each name and version; the service checks them and fills in the rest."""
    imported: Imported | None = None
