"""Defines a manifest's keys. The docstrings become the descriptions in the JSON Schema that editors show."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from domain.common.names import Actor, PromptName, Ref
from domain.common.value import Text, Value
from domain.common.version_numbers import Number
from domain.prompts.content import (
    MAX_LAYERS,
    Example,
    Imported,
    JsonObject,
    Message,
    OpenAiApi,
    Placeholder,
    Provider,
    Sensitive,
    ServerTool,
    Tool,
    Variable,
    kind_of_tool,
)
from promptramp._core.templates import Syntax


def _with_selector(text: str) -> str:
    return str(Ref.parse(text if "@" in text else f"{text}@latest"))


IncludeRef = Annotated[str, AfterValidator(_with_selector)]


class Include(Value):
    include: IncludeRef
    """A prompt whose messages go here."""


def _kind_of_part(part: Any) -> str:
    return next(
        (f"[{key}]" for key in ("include", "placeholder") if isinstance(part, dict) and key in part), "[message]"
    )


def _not_a_typed_placeholder(part: Any) -> Any:
    if isinstance(part, dict) and part.get("type") == "placeholder":
        raise ValueError(f"write a placeholder as {{placeholder: {part.get('name', 'NAME')}}}")
    return part


def _kind_of_tool(tool: Any) -> str:
    return "[tool]" if isinstance(tool, dict) and tool.keys() & {"function", "parameters"} else kind_of_tool(tool)


def _not_a_function(tool: Any) -> Any:
    if isinstance(tool, dict) and tool.keys() & {"function", "parameters"}:
        raise ValueError("write a tool as {name, description, input_schema}; it is sent in each provider's own shape")
    return tool


Part = Annotated[
    Annotated[Message, BeforeValidator(_not_a_typed_placeholder), Tag("[message]")]
    | Annotated[Placeholder, Tag("[placeholder]")]
    | Annotated[Include, Tag("[include]")],
    Discriminator(_kind_of_part),
]

AnyTool = Annotated[
    Annotated[Tool, BeforeValidator(_not_a_function), Tag("[tool]")] | Annotated[ServerTool, Tag("[server tool]")],
    Discriminator(_kind_of_tool),
]

NameOrVariable = Annotated[
    Variable,
    BeforeValidator(lambda data: {"name": data} if isinstance(data, str) else data, str | Variable),
]


class EvaluationSection(Value):
    suite: Text | None = Field(None, min_length=1, max_length=1000)
    """A file beside this one. Its ending may be left out."""
    must_pass: tuple[Text, ...] = ()
    """Tags of the cases that must pass, whatever the policy's pass rate."""


class ManifestFile(Value):
    """One version of a prompt."""

    name: PromptName
    """Such as support/router."""
    version: Number | None = None
    """A semver number. Left out, publish takes the next one that the change requires."""
    description: Text = ""
    changelog: Text = ""
    """What changed. Every version after the first needs it."""
    owner: Text | None = None
    author: Text | None = None
    """Only a label: the author is the actor who publishes."""
    tags: tuple[Text, ...] = ()
    approvers: tuple[Actor, ...] = ()
    """Actors who must approve a release, on top of the policy."""
    model: Text | None = Field(None, min_length=1, max_length=200)
    provider: Provider | None = None
    """The default is anthropic for claude-* models, and otherwise openai."""
    api: OpenAiApi = "chat"
    """Which of OpenAI's APIs is asked."""
    parameters: JsonObject = Field(default_factory=dict)
    syntax: Syntax = "jinja"
    """jinja for {{ name }}, or format for {name}."""
    includes: tuple[IncludeRef, ...] = Field((), max_length=MAX_LAYERS)
    """Other prompts, as NAME@1.2.0, NAME@prod or NAME. Their messages come first, unless `include` places them."""
    variables: tuple[NameOrVariable, ...] | None = None
    """Left out, every variable in the messages is required."""
    template: Text | None = None
    """Short for one system message."""
    messages: tuple[Part, ...] = ()
    examples: tuple[Example, ...] = ()
    tools: tuple[AnyTool, ...] = ()
    output_format: Literal["text", "json"] | None = None
    """The default is json with an output schema, and otherwise text."""
    output_schema: JsonObject | None = None
    output_strict: bool = False
    """Has OpenAI enforce the output schema. Claude always does."""
    token_budget: int | None = Field(None, ge=1, le=10**9)
    """For the version's own text, by an offline estimate with 10% slack."""
    allow_in_text: tuple[Sensitive, ...] = ()
    """Kinds of sensitive text that lint allows, such as a test card's number in an example."""
    evaluation: EvaluationSection = EvaluationSection()
    imported: Imported | None = None
    """Written by `export`, for a version that came from Langfuse. Remove it when you make a new version of the file."""
