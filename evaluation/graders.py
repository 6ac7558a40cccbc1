"""Chooses the grader model, for the gate, shadow runs and every other use of one."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar, get_args

from pydantic import Field
from pydantic_core import to_json

from adapters.models import ModelUnusable, Request
from adapters.prices import cost_of
from adapters.settings import FromEnvironment
from domain.analysis.grading_plan import PricedGrader
from domain.prompts.content import Content, Provider
from domain.rollout.policy import Policy
from promptramp._core.model_traits import is_openai_reasoning_model, other_vendor
from promptramp._core.rendering import Message
from promptramp._core.requests import DEFAULT_MAX_TOKENS, THINKING_MAX_TOKENS

DEFAULT_FOR_CLAUDE = "claude-haiku-4-5"

_OUTPUT_LIMITS = ("max_tokens", "max_completion_tokens", "max_output_tokens")

_Result = TypeVar("_Result")


class GraderSettings(FromEnvironment):
    judge_model: str | None = Field(None, max_length=200)
    judge_max_tokens: int | None = Field(None, ge=16, le=128_000)


class Grader:
    """The one model that grades both versions. A fallback replaces it if it proves unusable before its first answer."""

    def __init__(self, content: Content, fallback: Content | None = None) -> None:
        self.content, self.fallback = content, fallback
        self._replaced: str | None = None

    async def ask(self, messages: Sequence[Message], send: Callable[[Request], Awaitable[_Result]]) -> _Result:
        """Returns what `send` gives for the grader's request. Raises ModelError."""
        while True:
            asked = self.content
            try:
                result = await send(Request.of(asked, messages))
            except ModelUnusable:
                if asked is self.content:
                    if self.fallback is None:
                        raise
                    self.content, self.fallback, self._replaced = self.fallback, None, asked.model
            else:
                if asked is self.content:  # otherwise a concurrent call replaced the model that answered
                    self.fallback = None
                    return result

    def note(self) -> str:
        why = f", the version's own model, since stable's {self._replaced} cannot be used" if self._replaced else ""
        return f"the grader is {self.content.model}{why}"


def choose_grader(named: str | None, version: Content, stable: Content | None, is_pairwise: bool = False) -> Grader:
    """Returns the grader: the policy's (`named`), the setting's, the default for Claude, or else stable's model.

    A pairwise grader skips the setting and the default, since a policy that names no model for it means stable's.
    An author chooses the version's own model, so it grades only when there is no stable whose model works.
    """
    settings = GraderSettings.read()

    def content_for(fields: dict[str, Any]) -> Content:
        content = Content.model_validate({"messages": [{"placeholder": "question"}], **fields})
        limit = "max_completion_tokens" if content.provider == "openai" else "max_tokens"
        return content.but(parameters={limit: settings.judge_max_tokens}) if settings.judge_max_tokens else content

    if name := named or (None if is_pairwise else settings.judge_model):
        return Grader(content_for(_model_called(name, {content.provider for content in (version, stable) if content})))
    if version.provider == "anthropic" and not is_pairwise:
        return Grader(content_for({"model": DEFAULT_FOR_CLAUDE}))
    own = content_for(_model_of(version))
    if stable is None or stable.model is None or _model_of(stable) == _model_of(version):
        return Grader(own)
    return Grader(content_for(_model_of(stable)), fallback=own)


def choose_live_grader(policy: Policy, version: Content, stable: Content | None) -> Content:
    """Returns the grader of live replies. It always has a limit on its output, which bounds the cost of a call."""
    content = choose_grader(policy.grading.model or policy.gate.judge_model, version, stable).content
    if content.provider != "openai" or content.parameters:
        return content
    limit = THINKING_MAX_TOKENS if is_openai_reasoning_model(content.model or "") else DEFAULT_MAX_TOKENS
    return content.but(parameters={"max_completion_tokens": limit})


def likely_live_grader(policy: Policy, stable: Content | None) -> PricedGrader:
    """Returns the grader that a release would probably get, for a forecast. With no version, it assumes Claude."""
    version = stable or Content.model_validate({"messages": [{"placeholder": "any"}], "model": DEFAULT_FOR_CLAUDE})
    model = choose_live_grader(policy, version, stable).model or DEFAULT_FOR_CLAUDE
    return PricedGrader(model, cost_of(model, 1000, 100))


def most_it_can_cost(request: Request, input_tokens: int | None = None) -> float | None:
    """Returns a bound on a grader's call in US dollars, or None if it has no price. A token is a byte or more."""
    limit = next(request.body[name] for name in _OUTPUT_LIMITS if name in request.body)
    return cost_of(request.model, len(to_json(request.body)) if input_tokens is None else input_tokens, limit)


def _model_of(content: Content) -> dict[str, Any]:
    return content.model_dump(include={"model", "provider", "api"})


def _model_called(name: str, providers_in_use: set[Provider | None]) -> dict[str, Any]:
    """Reads `MODEL` or `PROVIDER:MODEL`.

    A bare Bedrock or Vertex id goes to that cloud only if a version runs there, since a gateway may serve it too.
    """
    provider, _, model = name.partition(":")
    if model and provider in get_args(Provider):
        return {"model": model, "provider": provider}
    vendor = other_vendor(name)
    return {"model": name, "provider": vendor if vendor in providers_in_use else None}
