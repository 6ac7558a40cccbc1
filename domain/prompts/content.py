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
from promptramp._core.tool_requests import SERVER_TOOLS

Provider = Literal["anthropic", "openai", "bedrock", "vertex"]
OpenAiApi = Literal["chat", "responses"]
VariableType = Literal["string", "integer", "number", "boolean", "list", "object", "any", "content"]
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


def _is_unset(value: object) -> bool:
    """Keeps a field out of the JSON while it has its default, since the 0.1.0 CLI refuses unknown keys."""
    return not value


class Message(Value):
    role: Literal["system", "user", "assistant"]
    content: Text
    syntax: Syntax = "jinja"
    cache: bool = Field(False, exclude_if=_is_unset)
    """Asks the provider to cache the request up to the end of this message."""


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
        if self.type == "content" and (self.choices or not isinstance(self.default, str | None)):
            raise ValueError(f'"{self.name}" is of the type content, so it has no choices, and its default is text')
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
    strict: bool = Field(False, exclude_if=_is_unset)
    """Has the provider enforce the input schema."""
    cache: bool = Field(False, exclude_if=_is_unset)
    """Asks Claude to cache the tools up to this one."""


_Domain = Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*$", max_length=253)]


class ServerTool(Value):
    """A tool that the provider runs. Its types and options are allow-lists, so none names a server or a credential."""

    type: str = Field(json_schema_extra={"enum": list(SERVER_TOOLS)})
    name: str
    """Follows from the type, so a manifest may leave it out."""
    max_uses: int | None = Field(None, ge=1, le=1000, exclude_if=_is_unset)
    allowed_domains: tuple[_Domain, ...] = Field((), exclude_if=_is_unset)
    blocked_domains: tuple[_Domain, ...] = Field((), exclude_if=_is_unset)
    search_context_size: Literal["low", "medium", "high"] | None = Field(None, exclude_if=_is_unset)
    user_location: dict[Literal["type", "city", "region", "country", "timezone"], Text] | None = Field(
        None, exclude_if=_is_unset
    )
    cache: bool = Field(False, exclude_if=_is_unset)

    @model_validator(mode="before")
    @classmethod
    def _is_allowed_and_named(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if not isinstance(kind := data.get("type"), str) or kind not in SERVER_TOOLS:
            raise ValueError(f"a server tool's type is one of {', '.join(SERVER_TOOLS)}. Your own tool has no type")
        if data.get("name", name := kind.rstrip("_0123456789")) != name:
            raise ValueError(f'the name of this server tool is "{name}"')
        if isinstance(place := data.get("user_location"), dict):
            data = data | {"user_location": place | {"type": "approximate"}}
        return data | {"name": name}


def kind_of_tool(tool: Any) -> str:
    is_server_tool = "type" in tool if isinstance(tool, dict) else isinstance(tool, ServerTool)
    return "[server tool]" if is_server_tool else "[tool]"


AnyTool = Annotated[
    Annotated[Tool, Tag("[tool]")] | Annotated[ServerTool, Tag("[server tool]")], Discriminator(kind_of_tool)
]


class Content(Value):
    """Everything that can change what a model is sent."""

    messages: tuple[Part, ...] = ()
    """Empty in a layer that holds only examples or tools."""
    variables: tuple[Variable, ...] = ()
    examples: tuple[Example, ...] = ()
    model: Text | None = Field(None, min_length=1, max_length=200)
    provider: Provider | None = None
    parameters: JsonObject = Field(default_factory=dict)
    tools: tuple[AnyTool, ...] = ()
    output_format: Literal["text", "json"] = "text"
    output_schema: JsonObject | None = None
    output_strict: bool = Field(False, exclude_if=_is_unset)
    """Has OpenAI enforce the output schema. Claude always does."""
    api: OpenAiApi = Field("chat", exclude_if=lambda api: api == "chat")
    """Which of OpenAI's APIs is asked."""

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

    def own_tools(self) -> dict[int, Tool]:
        """Returns the tools that the app runs, by their index among all tools."""
        return {index: tool for index, tool in enumerate(self.tools) if isinstance(tool, Tool)}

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
