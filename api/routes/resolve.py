"""Routes and renders prompts for apps that have no SDK, using the SDK's own router and renderer."""

import asyncio
import json
from collections.abc import Callable
from hashlib import sha256
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from fastapi.security.utils import get_authorization_scheme_param
from pydantic import BaseModel, Field, JsonValue, ValidationError
from pydantic_core import to_json

from api.authentication import authenticate
from api.dependencies import AsApp
from api.problems import MEDIA_TYPE, Problem, describe_all
from domain.common.errors import Invalid
from domain.common.names import Env, PromptName
from domain.common.value import Value
from domain.lifecycle.authorization import Caller
from domain.prompts.content import AnyTool, Example, JsonObject, OpenAiApi, Part, Provider, Variable
from promptramp import RenderError
from promptramp._core.capabilities import HEADER, SDK_FEATURES, Capabilities
from promptramp._core.capture_chance import capture_chance
from promptramp._core.routing import hash_of
from promptramp._core.snapshot import RenderableVersion, origin
from promptramp._core.text_hash import text_hash

router = APIRouter(prefix="/v1", tags=["apps"])

MAX_KEY = 1000
_SETTINGS = ("model", "provider", "parameters", "tools", "output_format", "output_schema", "output_strict", "api")


class CaptureAdvice(Value):
    chance: float
    """The chance with which to send this call to `/v1/captures`. Draw before the reply is known."""
    output: bool
    """Whether to send its output too."""


class _RoutedVersion(Value):
    name: str
    version: str
    hash: str
    reason: str
    """Why the key got this version."""
    call: dict[str, Any]
    """Add an `id` and the outcome, and send this to `/v1/calls`. A canary counts only calls that have these fields."""
    capture: CaptureAdvice | None = None
    """Left out if the policy captures nothing."""
    model: str | None
    provider: Provider | None
    parameters: JsonObject
    tools: list[AnyTool]
    output_format: str
    output_schema: JsonObject | None
    output_strict: bool = False
    api: OpenAiApi = "chat"


class Resolved(_RoutedVersion):
    messages: list[Part]
    variables: list[Variable]
    examples: list[Example]


class Rendered(_RoutedVersion):
    messages: list[dict[str, Any]]


class _ResolveRequest(BaseModel, use_attribute_docstrings=True):
    prompt: PromptName
    env: Env = "prod"
    key: Annotated[str, Field(max_length=MAX_KEY)] | Annotated[int, Field(strict=True)] | None = None
    """A user, tenant or conversation id."""
    major: int | None = Field(None, ge=0)
    """Take no version with a higher major number."""


class Rendering(_ResolveRequest, extra="forbid"):
    variables: dict[str, JsonValue] = Field(default_factory=dict)


_CAPABILITIES_HELP = (
    "The features that the caller can handle, such as `cache, strict`. Without it, the caller gets all."
)
_CAPABILITIES = {"name": HEADER, "in": "header", "description": _CAPABILITIES_HELP, "schema": {"type": "string"}}
_RESOLVE = {
    "security": [{"HTTPBearer": ["app"]}],
    "parameters": [
        {"name": name, "in": "query", "required": name == "prompt", "schema": schema}
        for name, schema in _ResolveRequest.model_json_schema()["properties"].items()
    ]
    + [_CAPABILITIES],
    "responses": {"304": {"description": "As `If-None-Match` has it"}},
}


class _DirectRoute(APIRoute):
    """Passes the request straight to the endpoint, since FastAPI's handling would take longer than the endpoint."""

    def get_route_handler(self) -> Callable[..., Any]:
        return self.endpoint


async def resolve(request: Request) -> Response:
    """The version that a key is to get, with its messages as templates."""
    scheme, secret = get_authorization_scheme_param(request.headers.get("authorization"))
    caller = await authenticate(request.app.state.database, secret if scheme.lower() == "bearer" else None)
    try:
        query = _ResolveRequest.model_validate(dict(request.query_params))
    except ValidationError as error:
        raise Invalid(describe_all(error.errors())) from None
    version, chosen = await _choose(caller, request, query)
    body = to_json(chosen | version.content)
    headers = {"ETag": f'"{sha256(body).hexdigest()[:32]}"', "Cache-Control": "private, no-cache"}
    known_etags = request.headers.get("if-none-match", "")
    if headers["ETag"] in known_etags or known_etags == "*":
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type="application/json")


router.add_api_route(
    "/resolve", resolve, response_model=Resolved, openapi_extra=_RESOLVE, route_class_override=_DirectRoute
)


@router.post("/render", response_model=Rendered, openapi_extra={"parameters": [_CAPABILITIES]})
async def render(context: AsApp, request: Request, body: Rendering) -> Response:
    """The version that a key is to get, rendered. If rendering fails, the 422 has a `call` to report."""
    version, chosen = await _choose(context.caller, request, body)
    try:
        # A template with loops can take a while.
        return await asyncio.to_thread(_rendered, version, chosen, body.variables)
    except RenderError as error:
        detail = f"{version.name} {version.version}: {error}"
        problem = dict(Problem(title="Unprocessable Entity", status=422, detail=detail))
        return Response(
            json.dumps(problem | {"call": chosen["call"] | {"error": "RenderError"}}), 422, None, MEDIA_TYPE
        )


async def _choose(caller: Caller, request: Request, query: _ResolveRequest) -> tuple[RenderableVersion, dict[str, Any]]:
    caller.require_prompt(prompt := query.prompt)
    caller.require_env(env := query.env)
    state, stated = request.app.state, request.headers.get(HEADER)
    # No SDK calls these routes, and a program that does would not expect to be held on an older version unasked.
    client = Capabilities(SDK_FEATURES) if stated is None else Capabilities.parse(stated)
    state.clients.note(caller, env, client._replace(outputs=client.outputs or "unstated"))
    key_hash, snapshot = hash_of(query.key), await state.feed_caches.of(env, client.features).current()
    version, route = snapshot.choose(prompt, key_hash, query.major, among=caller.prefix)
    about: dict[str, Any] = {"name": prompt, "version": version.version, "hash": version.hash, "reason": route.reason}
    if (pin := snapshot.prompts[prompt].pin)["capture"]:
        chance, _ = capture_chance(pin, key_hash, route)
        about["capture"] = {"chance": chance, "output": pin.get("capture_outputs", False)}
    return version, about | {"call": origin(prompt, env, key_hash, route) | {"model": version.content["model"]}}


def _rendered(version: RenderableVersion, chosen: dict[str, Any], variables: dict[str, Any]) -> Response:
    messages = version.render(variables)
    call = chosen["call"] | {"text_hash": text_hash(messages)}
    answer = chosen | {"call": call, "messages": messages}
    answer |= {name: version.content[name] for name in _SETTINGS if name in version.content}
    try:
        # As ASCII, since a variable may hold text that is not valid Unicode.
        return Response(json.dumps(answer, allow_nan=False), media_type="application/json")
    except ValueError:
        raise RenderError("a turn holds a number that JSON has no form for") from None
