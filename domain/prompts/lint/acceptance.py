"""Finds what a provider would refuse in a version's request."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from domain.prompts.content import About, Content, Message, ServerTool
from domain.prompts.lint.issues import Issue, Place, error, warning
from promptramp import RenderError
from promptramp._core.model_traits import (
    Api,
    api_of,
    claude_generation,
    gpt_generation,
    is_openai_model,
    is_openai_reasoning_model,
)
from promptramp._core.openai_schema import subschemas
from promptramp._core.render_budget import RenderBudget
from promptramp._core.requests import API_PARAMETERS, default_max_tokens, needs_streaming
from promptramp._core.templates import ABSENT, Template, as_text
from promptramp._core.tool_requests import SERVER_TOOLS, read_tool_choice

MAX_BREAKPOINTS = 4
MIN_THINKING_BUDGET = 1024
MIN_RESPONSES_LIMIT = 16

_NEUTRAL_SAMPLING = {"temperature": 1, "top_p": 1, "frequency_penalty": 0, "presence_penalty": 0, "logit_bias": None}


def refusals(content: Content, about: About) -> list[Issue]:
    found = [*_empty_turns(content), *_untyped_tools(content)]
    if content.model:
        api = api_of({"provider": content.provider, "api": content.api})
        limits = _claude if api == "anthropic" else _openai
        found += [*_tool_choice(content, api), *_server_tools(content, api), *limits(content, content.model)]
    if content.output_strict and content.output_schema is None:
        found.append(error(("output_strict",), "output_strict needs an output schema"))
    # An imported version was published in another registry.
    return [issue.once_published() for issue in found] if about.imported else found


def _refusal(place: Place, message: str) -> Issue:
    return error(place, message).but(unless_published=True)


def _untyped_tools(content: Content) -> Iterator[Issue]:
    for index, tool in content.own_tools().items():
        if "type" not in tool.input_schema:
            yield _refusal(("tools", index, "input_schema"), "a tool's input schema needs `type: object`")


def _empty_turns(content: Content) -> list[Issue]:
    """Renders each message with the optional variables left out, and the booleans and lists false."""
    least: dict[str, Any] = {"boolean": False, "list": []}
    values = {
        v.name: least.get(v.type, "x") if v.required else ABSENT if v.default is None else v.default
        for v in content.variables
    } | {"current_date": date.min.isoformat()}
    found, text = [], "this message is empty when a variable is left out or false, and Claude refuses an empty turn"
    with RenderBudget():
        for index, part in enumerate(content.messages):
            if isinstance(part, Message) and part.content.strip():
                try:
                    if not Template(part.content, part.syntax).render(values).strip():
                        found.append(warning(("messages", index, "content"), text))
                except (RenderError, KeyError):
                    continue  # it needs real values, or has a fault that another rule reports
    return found


def _tool_choice(content: Content, api: Api) -> Iterator[Issue]:
    if (written := content.parameters.get("tool_choice")) is None:
        return
    place, choice = ("parameters", "tool_choice"), read_tool_choice(written)
    callable_tools = content.tools if api == "anthropic" else content.own_tools().values()
    if choice is None:
        yield _refusal(place, "tool_choice must be auto, none, required or {type: tool, name: NAME}")
    elif choice.name and choice.name not in {tool.name for tool in callable_tools}:
        yield _refusal(place, f'tool_choice names "{choice.name}", which is not one of this version\'s own tools')
    elif not content.tools and (choice.mode == "required" or api != "anthropic"):
        yield _refusal(place, "tool_choice needs tools, and this version has none")
    elif choice.mode == "required" and api == "anthropic" and _thinking(content).get("type") == "enabled":
        yield _refusal(place, "tool_choice cannot force a tool while Claude has a thinking budget")


def _server_tools(content: Content, api: Api) -> Iterator[Issue]:
    options = {"max_uses", "blocked_domains"} if api == "anthropic" else {"search_context_size"}
    for index, tool in enumerate(content.tools):
        if not isinstance(tool, ServerTool):
            continue
        taken = options | {"allowed_domains", "user_location"} if tool.name == "web_search" else set()
        if SERVER_TOOLS[tool.type] != api:
            needs = "a Claude model" if SERVER_TOOLS[tool.type] == "anthropic" else "OpenAI with `api: responses`"
            yield error(("tools", index, "type"), f"the server tool {tool.type} needs {needs}")
        elif extra := sorted(tool.model_dump().keys() - taken - {"type", "name", "cache"}):
            yield error(("tools", index, extra[0]), f"the server tool {tool.type} does not take {extra[0]}")
        elif tool.allowed_domains and tool.blocked_domains:
            yield error(("tools", index), "give allowed_domains or blocked_domains, not both")


def _thinking(content: Content) -> dict[str, Any]:
    return thinking if isinstance(thinking := content.parameters.get("thinking"), dict) else {}


def _claude(content: Content, model: str) -> Iterator[Issue]:
    if content.api != "chat":
        yield error(("api",), f"`api: {content.api}` is for the provider openai")
    if sum(getattr(part, "cache", False) for part in (*content.messages, *content.tools)) > MAX_BREAKPOINTS:
        yield error(("messages",), f"Claude takes up to {MAX_BREAKPOINTS} messages and tools with `cache: true`")
    thinking, place = _thinking(content), ("parameters", "thinking")
    limit = content.parameters.get("max_tokens", default_max_tokens(model, thinking))
    if thinking.get("type") == "enabled":
        if not isinstance(budget := thinking.get("budget_tokens"), int) or budget < MIN_THINKING_BUDGET:
            yield _refusal(place, f"thinking.budget_tokens must be at least {MIN_THINKING_BUDGET}")
        if isinstance(budget, int) and isinstance(limit, int | float) and budget >= limit:
            yield _refusal(place, f"thinking.budget_tokens must be below max_tokens, which is {limit}")
    if generation := claude_generation(model):
        kind = thinking.get("type")
        if (kind == "enabled" and generation >= (4, 7)) or (kind == "adaptive" and generation < (4, 6)):
            yield warning(place, f"{model} is likely to refuse thinking of the type {kind}")
    for name in ("stop", "stop_sequences"):
        stops = content.parameters.get(name)
        if any(isinstance(stop, str) and stop.isspace() for stop in (stops if isinstance(stops, list) else [stops])):
            yield warning(("parameters", name), "Claude refuses a stop sequence of only white space")
    if needs_streaming({"model": model, "max_tokens": limit}):
        text = "with this max_tokens, Anthropic's SDK refuses `messages.create`. Use `prompt.send` or `messages.stream`"
        yield warning(("parameters", "max_tokens"), text)


def _openai_parameters(content: Content, model: str) -> Iterator[Issue]:
    sent = {name: value for name, value in content.parameters.items() if name in API_PARAMETERS[content.api]}
    # GPT-5.1 to 5.4 reason only when they are asked to.
    effort = content.parameters.get("reasoning_effort", "none" if (5, 1) <= gpt_generation(model) <= (5, 4) else None)
    if is_openai_reasoning_model(model) and effort != "none" and "-chat" not in model:
        for name, neutral in _NEUTRAL_SAMPLING.items():
            if sent.get(name, neutral) != neutral:
                yield _refusal(("parameters", name), f"{model} is a reasoning model, and refuses {name}")
        for name in (name for name in ("stop", "stop_sequences") if sent.get(name)):
            yield warning(("parameters", name), f"{model} is a reasoning model, and is likely to refuse {name}")
        if content.api == "chat" and content.own_tools() and gpt_generation(model) >= (5, 4):
            text = f"{model} is likely to refuse tools while it reasons in the chat API. Use `api: responses`"
            yield warning(("tools",), text)
    if (0, 0) < gpt_generation(model) < (5, 0):
        if "reasoning_effort" in sent:
            yield warning(("parameters", "reasoning_effort"), f"{model} does not reason, and refuses reasoning_effort")
        if content.api == "chat" and {"max_tokens", "max_completion_tokens"} <= sent.keys():
            yield warning(("parameters", "max_tokens"), "OpenAI refuses max_tokens beside max_completion_tokens")
    if content.api == "chat" and "parallel_tool_calls" in sent and not content.tools:
        yield warning(("parameters", "parallel_tool_calls"), "OpenAI refuses parallel_tool_calls without tools")
    for name in ("max_tokens", "max_completion_tokens", "max_output_tokens") if content.api == "responses" else ():
        if isinstance(limit := sent.get(name), int | float) and limit < MIN_RESPONSES_LIMIT:
            yield error(("parameters", name), f"{name} must be at least {MIN_RESPONSES_LIMIT} in the Responses API")


def _openai(content: Content, model: str) -> Iterator[Issue]:
    yield from _openai_parameters(content, model)
    texts = [part.content for part in content.messages if isinstance(part, Message)]
    texts += [as_text(example.input) + as_text(example.output) for example in content.examples]
    is_json_mode = content.output_format == "json" and content.output_schema is None
    if is_openai_model(model) and is_json_mode and "json" not in " ".join(texts).lower():
        yield _refusal(("output_format",), 'OpenAI refuses JSON output unless a message has the word "JSON"')
    strict: dict[Place, Any] = {
        ("tools", n, "input_schema"): t.input_schema for n, t in content.own_tools().items() if t.strict
    }
    for at, schema in (strict | ({("output_schema",): content.output_schema} if content.output_strict else {})).items():
        for place, inner in subschemas(schema):
            fields, required = inner.get("properties"), inner.get("required")
            for name in fields if isinstance(fields, dict) else ():
                if not isinstance(required, list) or name not in required:
                    yield error(
                        (*at, *place), f'OpenAI\'s strict mode needs "{name}" under required. It may allow null'
                    )
